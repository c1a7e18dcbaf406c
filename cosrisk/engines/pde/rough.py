"""Options at one date, by formulas that serve where any close function will do.

They rank the factors, size up what the decomposition leaves out, and make control variates.
"""

import math

import numpy as np

from cosrisk.engines.pde.claims import Claim, FxClaim
from cosrisk.engines.pde.linear import Linear
from cosrisk.engines.pde.submodel import State, SubModel
from cosrisk.models.hull_white import bond_loading
from cosrisk.numerics.adi import Field
from cosrisk.valuation.black import bachelier, black
from cosrisk.valuation.fx_options import forward_variance

_NUDGE = 1e-4  # of an x
_MOST_MEMORY = 0.95  # keeps the value smooth where the variance dies


class RoughFxOption:
    """Black's formula, with the variance to come that the Heston variance now suggests."""

    def __init__(self, claim: FxClaim, t: float, underlying: Linear, pricing: SubModel) -> None:
        self.claim, self.underlying = claim, underlying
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
    """Bachelier's formula in its own currency, for a swap that is linear in x."""

    def __init__(self, claim: Claim, t: float, underlying: Linear, pricing: SubModel) -> None:
        self.claim, self.underlying = claim, underlying

        def variance(swap: Linear, at: float) -> float:
            change = sum(own.value(_NUDGE) - own.value(-_NUDGE) for own in swap.values())
            return float(
                (change / (2.0 * _NUDGE)) ** 2 * pricing.covariance(at, claim.factors).sum()
            )

        # The swap is a martingale, so its variance to come is the whole less that so far.
        curve = pricing.market.curves[claim.numeraire]
        discount = float(curve.discount(claim.expiry) / curve.discount(t))
        whole = discount**2 * variance(claim.underlying, claim.expiry)
        self._deviation = math.sqrt(max(whole - variance(self.underlying, t), 0.0))

    def value(self, state: State) -> Field:
        currency = self.claim.numeraire
        swap = sum(own.value(state.x.get(currency)) for own in self.underlying.values())
        return self.claim.position * state.fx[currency] * bachelier(swap, 0.0, self._deviation)


RoughOption = RoughFxOption | RoughSwaption


def rough_option(claim: Claim, t: float, underlying: Linear, pricing: SubModel) -> RoughOption:
    """`pricing` is the risk-neutral model of the claim's factors."""
    if isinstance(claim, FxClaim):
        return RoughFxOption(claim, t, underlying, pricing)
    return RoughSwaption(claim, t, underlying, pricing)
