"""A netting set's value net of its collateral. `Agreement` has the formula."""

from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.cos.features import Features
from cosrisk.engines.cos.surface import JUMPS, KINKS, Surface, sampled_moments
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.agreement import Agreement


@dataclass(frozen=True, slots=True, eq=False)
class Collateralised:
    value: Surface
    earlier: Surface | None  # the value at the last call; None while today's balance stands
    agreement: Agreement
    mirrored: bool = False  # for ENE

    @property
    def dimension(self) -> int:
        return self.value.dimension

    @property
    def roughness(self) -> int:
        if self.earlier is self.value:  # it is flat wherever collateral is called
            return JUMPS
        return max(self.value.roughness, KINKS, self.earlier.roughness if self.earlier else KINKS)

    @property
    def features(self) -> tuple[Features, ...]:
        if self.earlier is None or self.earlier is self.value:
            return self.value.features
        return self.value.features + self.earlier.features

    def _band(self) -> tuple[float, float]:
        """Values between these call for nothing."""
        terms = self.agreement
        transfer = -terms.minimum_transfer if self.mirrored else terms.minimum_transfer
        return transfer - terms.own_threshold, transfer + terms.threshold

    def _net(self, value: FloatArray, earlier: FloatArray | None) -> FloatArray:
        if earlier is None:
            return value - (self.agreement.balance or 0.0) - self.agreement.independent_amount
        # C is the earlier value less its clipped self. In this order a full call cancels exactly.
        return (
            (value - earlier) + np.clip(earlier, *self._band()) - self.agreement.independent_amount
        )

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        value = self.value.on_lines(origins, axis, grid)
        if self.earlier is self.value:
            return self._net(value, value)
        if self.earlier is None:
            return self._net(value, None)
        return self._net(value, self.earlier.on_lines(origins, axis, grid))

    def calling(self, earlier: FloatArray) -> FloatArray:
        """dC / dV(t - m): 1 where the balance follows the earlier value, and else 0."""
        low, high = self._band()
        return np.where((earlier >= high) | (earlier <= low), 1.0, 0.0)

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        value, gradients = self.value.at(points)
        if self.earlier is None:
            return self._net(value, None), gradients
        earlier, moves = self.earlier.at(points)
        return self._net(value, earlier), gradients - self.calling(earlier)[:, None] * moves

    def growth(self, axis: FloatArray) -> float:
        return self.value.growth(axis)


def net_moments(net: Surface) -> tuple[float, float]:
    """As `sampled_moments`, but the deviation is zero only if ENE's value is certain too."""
    mean, deviation = sampled_moments(net)
    if isinstance(net, Collateralised) and not deviation:
        deviation = sampled_moments(replace(net, mirrored=True))[1]
    return mean, deviation
