"""From netting sets' values on paths to exposure profiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosrisk.engines.job import Profile
from cosrisk.engines.mc.statistics import Figure, as_estimate, mean, quantiles, upward_reach
from cosrisk.engines.mc.timeline import is_before
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.agreement import Agreement

_ROUNDING = 1e-13  # a value whose paths differ by less than this share of it is certain


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """One entity at one date."""

    expected_value: Figure
    ee: Figure
    ene: Figure
    pfe: list[Figure]
    discounted_ee: Figure | None
    discounted_ene: Figure | None
    deviation: float


def net_of_collateral(
    value: FloatArray, called_on: FloatArray, agreement: Agreement | None, t: float
) -> tuple[FloatArray, FloatArray]:
    """The value less the collateral held: as we stand to lose it, and as they do."""
    if (a := agreement) is None:
        return value, value
    if a.balance is not None and not is_before(a.margin_period, t):
        net = value - a.balance - a.independent_amount
        return net, net

    def less_balance(transfer: float) -> FloatArray:
        held = np.maximum(called_on - a.threshold - transfer, 0.0)
        posted = np.maximum(-called_on - a.own_threshold + transfer, 0.0)
        return value - held + posted - a.independent_amount

    ours = less_balance(a.minimum_transfer)
    return ours, less_balance(-a.minimum_transfer) if a.minimum_transfer else ours


def _is_certain(sample: FloatArray) -> bool:
    return bool(np.ptp(sample) <= _ROUNDING * abs(sample[0]))


@dataclass(slots=True, eq=False)
class Exposure:
    """One entity at one date, path by path: a netting set, or the sum of several."""

    value: FloatArray  # before collateral
    positive: FloatArray
    negative: FloatArray
    discount: FloatArray | None
    reach: FloatArray  # how far a missed path could lift EE and ENE, plain and then discounted
    certain: bool

    @classmethod
    def of_set(
        cls, value: FloatArray, ours: FloatArray, theirs: FloatArray, discount: FloatArray | None
    ) -> "Exposure":
        """`ours` and `theirs` are as `net_of_collateral` gives them."""
        sides = (ours, -theirs)
        reach = [upward_reach(side) for side in sides]
        reach += [0.0 if discount is None else upward_reach(discount * side) for side in sides]
        positive, negative = (np.maximum(side, 0.0) for side in sides)
        return cls(value, positive, negative, discount, np.array(reach), _is_certain(ours))

    def add(self, other: "Exposure") -> None:
        self.value += other.value
        self.positive += other.positive
        self.negative += other.negative
        self.reach = np.maximum(self.reach, other.reach)
        self.certain &= other.certain

    def measure(self, levels: Sequence[float], scramblings: int | None) -> Snapshot:
        value, discounted_ee, discounted_ene = self.value, None, None
        if self.discount is not None:
            discounted_ee = mean(self.discount * self.positive, scramblings, self.reach[2])
            discounted_ene = mean(self.discount * self.negative, scramblings, self.reach[3])
        return Snapshot(
            expected_value=mean(value, scramblings),
            ee=mean(self.positive, scramblings, self.reach[0]),
            ene=mean(self.negative, scramblings, self.reach[1]),
            pfe=quantiles(self.positive, levels, scramblings, self.certain),
            discounted_ee=discounted_ee,
            discounted_ene=discounted_ene,
            deviation=0.0 if _is_certain(value) else float(value.std(ddof=1)),
        )


def as_profile(snapshots: Sequence[Snapshot]) -> Profile:
    """One snapshot per date."""
    dates, levels = len(snapshots), len(snapshots[0].pfe)
    discounted = [s.discounted_ee for s in snapshots if s.discounted_ee is not None]
    owed = [s.discounted_ene for s in snapshots if s.discounted_ene is not None]
    return Profile(
        expected_value=as_estimate([s.expected_value for s in snapshots], (dates,)),
        ee=as_estimate([s.ee for s in snapshots], (dates,)),
        ene=as_estimate([s.ene for s in snapshots], (dates,)),
        pfe=as_estimate([s.pfe[k] for k in range(levels) for s in snapshots], (levels, dates)),
        discounted_ee=as_estimate(discounted, (dates,)) if discounted else None,
        deviation=np.array([s.deviation for s in snapshots]),
        discounted_ene=as_estimate(owed, (dates,)) if owed else None,
    )
