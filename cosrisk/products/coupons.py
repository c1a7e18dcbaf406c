"""The fixed and floating coupons of a set of periods."""

import numpy as np

from cosrisk.numerics.arrays import BoolArray, FloatArray
from cosrisk.products import observations
from cosrisk.products.context import Context
from cosrisk.products.flows import Coupons
from cosrisk.products.legs import Legs
from cosrisk.products.lines import Lines, Periods, payments
from cosrisk.products.observations import Observations


def coupon_lines(legs: Legs, periods: Periods, context: Context) -> list[Lines]:
    periods = periods.unpaid()

    def of(chosen: BoolArray) -> Periods:
        return periods.take(np.flatnonzero(chosen[periods.leg]))

    lines = [_fixed(legs, of(~legs.floating))]
    overnight = context.overnight[legs.index]
    for chosen, observe in (
        (legs.floating & ~overnight, observations.of_term_rates),
        (overnight, observations.of_overnight_rates),
    ):
        if chosen.any():
            p = of(chosen)
            seen = (observe if legs.dated.any() else observations.in_year_fractions)(
                legs, p, context
            )
            lines.append(_floating(legs, p, seen, context))
    return lines


def _fixed(legs: Legs, p: Periods) -> Lines:
    rate = legs.rate[p.leg]
    known = payments(legs, p.leg, p.pay, p.notional * rate * p.accrual)
    return Lines("fixed", legs.row[p.leg], known, periods=p, rate=rate)


def _floating(legs: Legs, p: Periods, seen: Observations, context: Context) -> Lines:
    """N tau (L + s), with L = (accrued G - 1) / span."""
    weight = p.notional * (p.accrual / seen.span)
    certain = p.notional * p.accrual * legs.spread[p.leg] - weight
    return growth_lines("floating", legs, p, seen, certain, weight * seen.accrued, context)


def growth_lines(
    kind: str,
    legs: Legs,
    p: Periods,
    seen: Observations,
    certain: FloatArray,
    weight: FloatArray,
    context: Context,
) -> Lines:
    """Flows of `certain` + `weight` G."""
    known = payments(legs, p.leg, p.pay, certain + weight * seen.known)
    index = legs.index[p.leg]
    unknown = Coupons(
        known.trade,
        known.currency,
        p.pay,
        weight,
        context.index_curve[index],
        seen.fixing,
        seen.start,
        seen.end,
        context.overnight[index],
    )
    is_open = ~seen.known
    unknown = unknown if is_open.all() else unknown.take(is_open)
    return Lines(kind, legs.row[p.leg], known, unknown, is_open, p, seen.fixing)
