"""Caplets and floorlets: options to exchange a fixed amount for a coupon's growth."""

from dataclasses import replace

import numpy as np

from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_terms import OptionTerms, Ridge, Steps
from cosrisk.engines.cos.rate_dates import RateDates
from cosrisk.market.market import SAME_TIME
from cosrisk.models.hull_white import moments
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.options import Caplets


def add_caplets(caplets: Caplets, now: Moment, into: OptionTerms) -> dict[int, list[Steps]]:
    """Adds those that have fixed or are accruing. The rest come back, as functions of each x."""
    rows, growth = now.coupons(replace(caplets, amount=np.ones(len(caplets))), always_fixed=True)
    c = caplets.take(rows)
    order, strike = now.payments(replace(c, amount=c.strike))
    strike = strike.take(np.argsort(order))
    decided = np.where(c.compounded, c.end, c.fixing) <= now.time + SAME_TIME
    started = np.isin(np.arange(len(c)), growth.paths)

    known = np.flatnonzero(decided)
    gates, legs = into.new_gates(known.size), (growth.take(known), strike.take(known))
    into.require(gates, *legs, c.side[known])
    for sign, leg in zip((1.0, -1.0), legs, strict=True):
        into.add_gated(gates, replace(leg, weight=sign * leg.weight * (c.amount * c.side)[known]))

    waiting: dict[int, list[Steps]] = {}
    for code in np.unique(c.currency[~decided]).tolist():
        deviation = _deviation_left(c, now[code], now.time)
        own = (c.currency == code) & ~decided
        for row in np.flatnonzero(own & started):  # each depends on its own accrual so far
            one, unit = np.array([row]), np.ones((2, 1))
            shape = Steps.black(
                c.amount[one], c.side[one], unit, unit * [[1.0], [0.0]], deviation[one]
            )
            into.ridges.append(Ridge(growth.take(one), strike.take(one), shape))
        free, level = own & ~started, now[code].fx_level[0]
        first, second = (
            np.array([t.weight[free] / level, -t.loading[free]]) for t in (growth, strike)
        )
        waiting[code] = [Steps.black(c.amount[free], c.side[free], first, second, deviation[free])]
    return waiting


def _deviation_left(caplets: Caplets, rate: RateDates, t: float) -> FloatArray:
    """Of ln G, given all that is known at t."""
    u = np.maximum(caplets.fixing, t)
    at_u, at_end = moments(rate.model, u), moments(rate.model, np.maximum(caplets.end, u))
    to_end = rate.loading(u, caplets.end)
    state = at_u.xx - np.exp(-2.0 * rate.a * (u - t)) * rate.moments.xx[0]
    accrual = at_end.ii - at_u.ii - to_end * (2.0 * at_u.xi + to_end * at_u.xx)
    variance = (to_end - rate.loading(u, caplets.start)) ** 2 * state + caplets.compounded * accrual
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))
