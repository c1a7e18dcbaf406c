"""Options that end at their expiry: FX options, and European swaptions settled in cash.

Their values come from Kolmogorov's backward equation, under the risk-neutral measure. That is
linear, so one sweep from the last expiry values all of a netting set's.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.job import NettingSet
from cosrisk.engines.pde import linear
from cosrisk.engines.pde.lattice import Lattice
from cosrisk.engines.pde.linear import linear_at
from cosrisk.engines.pde.noise import Factor, Noise
from cosrisk.engines.pde.submodel import State, SubModel
from cosrisk.market.market import SAME_TIME
from cosrisk.numerics.adi import Field
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.smoothing import positive_part
from cosrisk.products.flows import Coupons, Flows, FxSettlements, Payments
from cosrisk.valuation.black import bachelier

_NUDGE = 1e-4  # of an x or a Y


class Claim:
    """At `expiry` it pays `position` times the flows' value, if that is positive."""

    def __init__(self, expiry: float, position: float, flows: Flows, noise: Noise) -> None:
        self.expiry, self.position, self.flows = expiry, position, flows
        self.currencies = [flows.currencies[code] for code in flows.used_currencies()]
        self.underlying = linear_at(flows, noise, expiry, expiry - SAME_TIME)


def claims_of(held: NettingSet, noise: Noise) -> Iterator[Claim]:
    """Any European swaption is taken as settled in cash."""
    empty = replace(held.flows, coupons=Coupons.join([]), fx_settlements=FxSettlements.join([]))
    options = held.options.fx_options
    for k, (expiry, position) in enumerate(zip(options.pay, options.position, strict=True)):
        currencies = np.array([options.currency[k], options.cost_currency[k]])
        amounts = np.array([options.amount[k], -options.cost[k]])
        exchange = Payments(options.trade[[k, k]], currencies, options.pay[[k, k]], amounts)
        yield Claim(float(expiry), float(position), replace(empty, payments=exchange), noise)
    for option in held.options.swaptions:
        payments, coupons = option.underlying(0)
        swap = replace(empty, payments=payments, coupons=coupons)
        yield Claim(float(option.exercises[0]), option.position, swap, noise)


def backward_values(
    claims: Sequence[Claim], lattice: Lattice, stops: Collection[int]
) -> dict[int, FloatArray]:
    """On a risk-neutral grid: at each of `stops`, the value of the claims that expire later."""
    clock, found = lattice.clock, {}
    expiring: dict[int, list[Claim]] = {}
    for claim in claims:
        expiring.setdefault(clock.place(claim.expiry), []).append(claim)
    values = np.zeros(lattice.shape)  # times the known part of the discount factor
    for stop in range(max(expiring) - 1, min(stops) - 1, -1):
        for claim in expiring.get(stop + 1, ()):
            worth = lattice.spread(linear.value(claim.underlying, lattice.state(stop + 1)))
            payoff = claim.position * positive_part(worth, lattice.widths(worth, stop + 1))
            values = values + payoff * lattice.sub.bank_discount(claim.expiry)
        for step, rate in lattice.steps(stop, backward=True) if lattice.shape else ():
            values = step.backward(values, rate)
        if stop in stops:
            found[stop] = values / lattice.sub.bank_discount(float(clock.stops[stop]))
    return found


def carried_over(values: FloatArray, source: Lattice, target: Lattice, stop: int) -> FloatArray:
    """Values on one grid, read at another's states. Past its ends, which hold no mass, flat."""
    from scipy.interpolate import CubicSpline

    given, wanted = source.point(stop), target.point(stop)
    for axis, factor in enumerate(source.sub.factors):
        nodes = np.ravel(given[factor])
        states = np.ravel(wanted[factor]) + source.offsets(target, factor)[stop]
        values = CubicSpline(nodes, values, axis=axis)(states.clip(nodes[0], nodes[-1]))
    return values


@dataclass(frozen=True, slots=True, eq=False)
class RoughClaim:
    """A claim at one time, by Bachelier's formula. It serves where any close function will do."""

    claim: Claim
    t: float
    underlying: linear.Linear

    def value(self, pricing: SubModel, state: State) -> Field:
        forward = linear.value(self.underlying, state)
        return self.claim.position * bachelier(forward, 0.0, self._deviation(pricing))

    def _deviation(self, pricing: SubModel) -> float:
        """The underlying is a martingale, so its variance to come is the whole less that so far."""
        claim, curve = self.claim, pricing.market.curves[pricing.model.base_currency]
        discount = float(curve.discount(claim.expiry) / curve.discount(self.t))
        whole = discount**2 * _variance(claim.underlying, pricing, claim.expiry)
        return math.sqrt(max(whole - _variance(self.underlying, pricing, self.t), 0.0))


def _variance(underlying: linear.Linear, sub: SubModel, t: float) -> float:
    """To first order in the factors."""
    factors, slopes = [], []
    for currency, bonds in underlying.items():
        change = float(bonds.value(_NUDGE) - bonds.value(-_NUDGE)) / (2.0 * _NUDGE)
        for factor, slope in (
            (Factor("fx", currency), bonds.forward),
            (Factor("rate", currency), change),
        ):
            if factor in sub.factors:
                factors.append(factor)
                slopes.append(slope * sub.fx_level(currency, t))
    return float(slopes @ sub.covariance(t, factors) @ slopes)
