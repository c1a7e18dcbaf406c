"""The COS engine: from a job to profiles that meet a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosrisk.engines.cos.entity import KINKED_LEVEL, Effort, Entity
from cosrisk.engines.cos.position import joint_surfaces
from cosrisk.engines.cos.reduction import REDUCTION_SHARE, reduced
from cosrisk.engines.cos.set_profile import SetProfile
from cosrisk.engines.cos.set_values import SetValues, job_law, set_values
from cosrisk.engines.cos.surface import FlooredSum, LognormalSum, Surface, sampled_moments
from cosrisk.engines.job import NOTIONAL_FLOOR, Estimate, Job, NettingSet, Profile, Result
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

LINEAR_TOLERANCE, KINKED_TOLERANCE = 1e-4, 1e-3
MOST_EXACT_TERMS = 1500  # the exact deviation costs the square of their number


def default_tolerance(sets: Sequence[NettingSet]) -> float:
    kinked = any(len(s.options) or s.agreement for s in sets)
    return KINKED_TOLERANCE if kinked else LINEAR_TOLERANCE


@dataclass(frozen=True, slots=True)
class CosEngine:
    """Deterministic: the same job always gives the same digits."""

    tolerance: float | None = None  # None: each entity's default
    effort: Effort = Effort()  # noqa: RUF009 (it is frozen)

    def entity(self, sets: Sequence[NettingSet]) -> Entity:
        floor = NOTIONAL_FLOOR * sum(s.gross_notional for s in sets)
        usual = default_tolerance(sets)
        return Entity(self.tolerance or usual, floor, self.effort, 0.0, usual == LINEAR_TOLERANCE)

    def run(self, job: Job) -> Result:
        law, entities = job_law(job), [self.entity([s]) for s in job.sets]
        values = [
            set_values(s, law, job.times, e.tolerance)
            for s, e in zip(job.sets, entities, strict=True)
        ]
        parts = [SetProfile(job, law, v, e) for v, e in zip(values, entities, strict=True)]
        if len(parts) == 1:
            profile = parts[0].compute(np.inf)
            return Result(profile, (profile,))

        whole = self.entity(job.sets)
        pfe, deviation = _joint_pfe(job, law, values, parts, whole)
        # The sets' errors in EE add up, so together they must fit the counterparty's allowance.
        sizes = np.array([e.scale + e.floor + 1e-300 for e in entities])
        sets = tuple(map(SetProfile.compute, parts, whole.allowed() * sizes / sizes.sum()))

        def total(name: str) -> Estimate:
            found = [getattr(s, name) for s in sets]
            return Estimate(
                np.sum([e.value for e in found], 0), np.sum([e.error for e in found], 0)
            )

        counterparty = Profile(
            total("expected_value"),
            total("ee"),
            total("ene"),
            pfe,
            total("discounted_ee") if law.risk_neutral else None,
            deviation,
            whole.allowed(),
            total("discounted_ene") if law.risk_neutral else None,
        )
        return Result(counterparty, sets)


def _joint_pfe(
    job: Job, law: GaussianLaw, values: list[SetValues], sets: list[SetProfile], entity: Entity
) -> tuple[Estimate, FloatArray]:
    """Quantiles of the sum of the sets' exposures, and the deviation of their values' sum."""
    pfe, deviation = np.zeros((2, len(job.quantiles), job.times.size)), np.zeros(job.times.size)
    rough = np.sum([np.maximum(s.mean + 2.0 * s.deviation, 0.1 * s.deviation) for s in sets], 0)
    if not job.quantiles:  # only means are wanted, so the sets' own sizes give the scale
        entity.scale = float(rough.max())
        return Estimate(*pfe), np.sum([s.deviation for s in sets], 0)
    for k in np.argsort(-rough).tolist():
        live = [n for n, v in enumerate(values) if not v.positions[k].is_empty]
        if not live:
            continue
        positions = [values[n].positions[k] for n in live]
        surfaces, built = joint_surfaces(positions, law, job.sets[0].flows.currencies)
        spreads = np.array([sets[n].deviation[k] for n in live])
        known = float(np.linalg.norm([sets[n].known_error(k) for n in live]))
        parts: Sequence[Surface] = [s.net for s in surfaces]
        if all(position.is_linear for position in positions):
            total = LognormalSum.total(built.values)
            few = total.weights.size <= MOST_EXACT_TERMS
            deviation[k] = total.deviation() if few else sampled_moments(total)[1]
            budget = REDUCTION_SHARE * entity.allowed(deviation[k])
            parts, lost = reduced(built.values, spreads.mean(), budget)
            known += lost
        else:
            deviation[k] = sampled_moments(*parts)[1]
        entity.scale = max(entity.scale, deviation[k])
        surface = parts[0] if len(parts) == 1 else FlooredSum(parts)
        level = 0 if isinstance(surface, LognormalSum) else KINKED_LEVEL
        bundle = entity.bundle(surface, spreads.sum(), level)
        certain = sum(max(sets[n].mean[k], 0.0) for n in live)
        pfe[:, :, k] = entity.pfe(
            bundle, certain, job.quantiles, known + entity.rounding(spreads.sum())
        )
    return Estimate(*pfe), deviation
