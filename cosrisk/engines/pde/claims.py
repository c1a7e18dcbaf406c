"""Options that end at their expiry: FX options, and European swaptions settled in cash."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cosrisk.engines.job import NettingSet
from cosrisk.engines.pde import linear
from cosrisk.engines.pde.linear import linear_at
from cosrisk.engines.pde.noise import MOST_DIMENSIONS, Factor, Noise, Term
from cosrisk.engines.pde.submodel import State, SubModel
from cosrisk.market.market import SAME_TIME
from cosrisk.numerics.adi import Field
from cosrisk.products.flows import Coupons, Flows, FxSettlements, Payments
from cosrisk.valuation.black import bachelier

_NUDGE = 1e-4  # of an x or a Y


class Claim:
    """At `expiry` it pays `position` times the flows' value, if that is positive."""

    def __init__(self, expiry: float, position: float, flows: Flows, noise: Noise) -> None:
        self.expiry, self.position, self.flows = expiry, position, flows
        self.currencies = [flows.currencies[code] for code in flows.used_currencies()]
        self.underlying = linear_at(flows, noise, expiry, expiry - SAME_TIME)
        self.factors = noise.factors([noise.model.base_currency, *self.currencies])
        # One grid can hold three factors. But not two FX rates both together and each alone.
        fx_rates = sum(factor.kind == "fx" for factor in self.factors)
        self.solved_once = len(self.factors) <= MOST_DIMENSIONS and fx_rates <= 1

    def priced_in(self, term: Term) -> Term:
        """The factors that move when a term values it: all its own, or those that the term has."""
        return tuple(factor for factor in self.factors if self.solved_once or factor in term)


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


@dataclass(frozen=True, slots=True, eq=False)
class RoughClaim:
    """A claim at one time, by Bachelier's formula. It serves where any close function will do."""

    claim: Claim
    t: float
    underlying: linear.Linear
    _deviations: dict[Term, float] = field(default_factory=dict)

    def value(self, pricing: SubModel, state: State) -> Field:
        if pricing.factors not in self._deviations:
            self._deviations[pricing.factors] = self._deviation(pricing)
        # To the backward equation, an FX rate that is held is at its forward, whatever its drift.
        held = (c for c in self.underlying if Factor("fx", c) not in pricing.factors)
        fx = {**state.fx, **{c: pricing.fx_level(c, self.t) for c in held}}
        forward = linear.value(self.underlying, State(state.x, fx))
        return self.claim.position * bachelier(forward, 0.0, self._deviations[pricing.factors])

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
