"""Options at one date, by formulas that serve where any close function will do.

They rank the factors, size up what the decomposition leaves out, and make control variates.
"""

import math

import numpy as np

from cosrisk.engines.pde import linear
from cosrisk.engines.pde.claims import Claim, FxClaim
from cosrisk.engines.pde.linear import linear_at
from cosrisk.engines.pde.noise import Factor
from cosrisk.engines.pde.submodel import State, SubModel
from cosrisk.models.hull_white import bond_loading
from cosrisk.numerics.adi import Field
from cosrisk.valuation.black import bachelier, black
from cosrisk.valuation.fx_options import forward_variance

_NUDGE = 1e-4  # of an x
_MOST_MEMORY = 0.95  # keeps the value smooth where the variance dies


class RoughFxOption:
    """Black's formula, with the variance to come that the Heston variance now suggests."""

    def __init__(self, claim: FxClaim, t: float, pricing: SubModel) -> None:
        self.claim, self.underlying = claim, linear_at(claim.flows, pricing.noise, t, t)
        twin = pricing.model.twin()
        variance = forward_variance(twin, claim.currency, claim.expiry, t, claim.against)
        self.t, self.deviation = t, math.sqrt(max(variance, 0.0))
        self._memory = 0.0  # the share of that variance which is in proportion to v(t)
        if claim.has_variance and variance > 0.0:
            heston = pricing.model.heston[claim.currency]
            lasting = heston.mean(t) * bond_loading(heston.mean_reversion, claim.expiry - t)
            self._memory = min(float(lasting) / variance, _MOST_MEMORY)

    def value(self, state: State) -> Field:
        claim = self.claim
        w = state.w.get(claim.currency, 1.0)
        deviation = self.deviation * np.sqrt(1.0 + self._memory * (w - 1.0))
        return claim.position * black(*claim.legs(self.underlying, state), deviation, claim.side)


class RoughSwaption:
    """Bachelier's formula. The swap is a martingale: the variance to come is all less the past."""

    def __init__(self, claim: Claim, t: float, pricing: SubModel) -> None:
        self.claim, self.underlying = claim, linear_at(claim.flows, pricing.noise, t, t)
        curve = pricing.market.curves[pricing.model.base_currency]
        discount = float(curve.discount(claim.expiry) / curve.discount(t))
        whole = discount**2 * _variance(claim.underlying, pricing, claim.expiry)
        self._deviation = math.sqrt(max(whole - _variance(self.underlying, pricing, t), 0.0))

    def value(self, state: State) -> Field:
        forward = linear.value(self.underlying, state)
        return self.claim.position * bachelier(forward, 0.0, self._deviation)


RoughOption = RoughFxOption | RoughSwaption


def rough_option(claim: Claim, t: float, pricing: SubModel) -> RoughOption:
    """`pricing` is the risk-neutral model of the claim's factors."""
    if isinstance(claim, FxClaim):
        return RoughFxOption(claim, t, pricing)
    return RoughSwaption(claim, t, pricing)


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
