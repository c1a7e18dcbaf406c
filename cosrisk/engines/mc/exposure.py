"""From netting sets' values on paths to exposure profiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosrisk.engines.job import Profile
from cosrisk.engines.mc.statistics import Figure, as_estimate, mean, quantiles, upward_reach
from cosrisk.numerics.arrays import FloatArray

_ROUNDING = 1e-13  # a value whose paths differ by less than this share of it is certain


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """One entity at one date."""

    expected_value: Figure
    ee: Figure
    ene: Figure
    pfe: list[Figure]
    discounted_ee: Figure | None
    deviation: float


@dataclass(slots=True, eq=False)
class Exposure:
    """One entity at one date, path by path: a netting set, or the sum of several."""

    positive: FloatArray
    negative: FloatArray
    discount: FloatArray | None
    reach: FloatArray  # how far a missed path could lift EE's, ENE's and discounted EE's sample
    certain: bool

    @classmethod
    def of_set(cls, value: FloatArray, discount: FloatArray | None) -> "Exposure":
        discounted = 0.0 if discount is None else upward_reach(discount * value)
        reach = np.array([upward_reach(value), upward_reach(-value), discounted])
        certain = bool(reach[0] + reach[1] <= _ROUNDING * abs(value[0]))
        positive = np.maximum(value, 0.0)
        return cls(positive, positive - value, discount, reach, certain)

    def add(self, other: "Exposure") -> None:
        self.positive += other.positive
        self.negative += other.negative
        self.reach = np.maximum(self.reach, other.reach)
        self.certain &= other.certain

    def measure(self, levels: Sequence[float], scramblings: int | None) -> Snapshot:
        value = self.positive - self.negative
        discounted = None
        if self.discount is not None:
            discounted = mean(self.discount * self.positive, scramblings, self.reach[2])
        return Snapshot(
            expected_value=mean(value, scramblings),
            ee=mean(self.positive, scramblings, self.reach[0]),
            ene=mean(self.negative, scramblings, self.reach[1]),
            pfe=quantiles(self.positive, levels, scramblings, self.certain),
            discounted_ee=discounted,
            deviation=0.0 if self.certain else float(value.std(ddof=1)),
        )


def as_profile(snapshots: Sequence[Snapshot]) -> Profile:
    """One snapshot per date."""
    dates, levels = len(snapshots), len(snapshots[0].pfe)
    discounted = [s.discounted_ee for s in snapshots if s.discounted_ee is not None]
    return Profile(
        expected_value=as_estimate([s.expected_value for s in snapshots], (dates,)),
        ee=as_estimate([s.ee for s in snapshots], (dates,)),
        ene=as_estimate([s.ene for s in snapshots], (dates,)),
        pfe=as_estimate([s.pfe[k] for k in range(levels) for s in snapshots], (levels, dates)),
        discounted_ee=as_estimate(discounted, (dates,)) if discounted else None,
        deviation=np.array([s.deviation for s in snapshots]),
    )
