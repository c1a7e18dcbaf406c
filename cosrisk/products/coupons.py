"""The fixed and floating coupons of a set of periods."""

import numpy as np

from cosrisk.market.market import SAME_TIME
from cosrisk.products.context import Context
from cosrisk.products.flows import Coupons
from cosrisk.products.legs import Legs
from cosrisk.products.lines import Lines, Periods, payments


def coupon_lines(legs: Legs, periods: Periods, context: Context) -> list[Lines]:
    periods = periods.unpaid()
    floating = legs.floating[periods.leg]
    return [
        _fixed(legs, periods.take(np.flatnonzero(~floating))),
        _floating(legs, periods.take(np.flatnonzero(floating)), context),
    ]


def _fixed(legs: Legs, p: Periods) -> Lines:
    amount = p.notional * legs.rate[p.leg] * p.accrual
    return Lines("fixed", legs.row[p.leg], payments(legs, p.leg, p.pay, amount), periods=p)


def _floating(legs: Legs, p: Periods, context: Context) -> Lines:
    running = np.isin(np.arange(len(legs)), p.leg[p.start < -SAME_TIME])
    cause = "has a floating period that began before time 0, whose fixing has no date"
    context.reject(legs, running, "StartDate", cause, "Give the trade in dates, with its fixing")
    spread = np.nan_to_num(legs.spread)[p.leg]
    known = payments(legs, p.leg, p.pay, p.notional * (spread * p.accrual - 1.0))
    start = np.maximum(p.start, 0.0)
    curve = context.index_curve[legs.index[p.leg]]
    compounded = np.zeros(start.size, dtype=bool)
    unknown = Coupons(
        known.trade, known.currency, p.pay, p.notional, curve, start, start, p.end, compounded
    )
    return Lines("floating", legs.row[p.leg], known, unknown, p, start)
