"""The COS engine: from a job to profiles that meet a tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.cos.assembly import assemble
from cosrisk.engines.cos.entity import Effort, Entity
from cosrisk.engines.cos.reduction import reduced
from cosrisk.engines.cos.set_values import SetValues, job_law, set_values
from cosrisk.engines.cos.surface import FlooredSum, LognormalSum
from cosrisk.engines.job import NOTIONAL_FLOOR, Estimate, Job, Profile, Result
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

REDUCTION_SHARE = 0.05  # of the tolerance
COUNTERPARTY_LEVEL = 2  # the fewest lines for a kinked sum, lest all replicates miss a set's tail


@dataclass(frozen=True, slots=True)
class CosEngine:
    """Deterministic: the same job always gives the same digits."""

    tolerance: float = 1e-4
    effort: Effort = Effort()  # noqa: RUF009 (it is frozen)

    def run(self, job: Job) -> Result:
        law = job_law(job)
        values = [set_values(s, law, job.times, self.tolerance) for s in job.sets]
        entities = [
            Entity(
                self.tolerance, NOTIONAL_FLOOR * s.gross_notional, self.effort, v.deviation.max()
            )
            for s, v in zip(job.sets, values, strict=True)
        ]
        if len(values) == 1:
            profile = _set_profile(job, values[0], entities[0], np.inf)
            return Result(profile, (profile,))

        whole = Entity(self.tolerance, sum(e.floor for e in entities), self.effort, 0.0)
        pfe, deviation = _joint_pfe(job, law, values, whole)
        # The sets' errors in EE add up, so together they must fit the counterparty's allowance.
        sizes = np.array(
            [v.deviation.max() + e.floor for v, e in zip(values, entities, strict=True)]
        )
        shares = whole.allowed() * sizes / sizes.sum()
        sets = tuple(map(_set_profile, [job] * len(values), values, entities, shares))
        discounted = [s.discounted_ee for s in sets if s.discounted_ee is not None]
        counterparty = Profile(
            _total([s.expected_value for s in sets]),
            _total([s.ee for s in sets]),
            _total([s.ene for s in sets]),
            pfe,
            _total(discounted) if discounted else None,
            deviation,
            whole.allowed(),
        )
        return Result(counterparty, sets)


def _set_profile(job: Job, values: SetValues, entity: Entity, most_ee_error: float) -> Profile:
    size, risk_neutral = job.times.size, job.model.measure == "risk-neutral"
    ee, discounted = np.zeros((2, 2, size))
    pfe, mean_error = np.zeros((2, len(job.quantiles), size)), np.zeros(size)
    for k in np.argsort(-(values.mean + 2.0 * values.deviation)):  # the peak first
        (value,), shift, _ = values.assemblies[k]
        if not value.weights.size:
            continue
        deviation, mean = values.deviation[k], values.mean[k]
        mean_error[k] = values.grouping_error[k] + entity.rounding(deviation)
        budget = REDUCTION_SHARE * min(entity.allowed(), most_ee_error)
        both = [value, value.shifted(shift)] if risk_neutral else [value]
        both, lost = reduced(both, deviation, budget)
        known = mean_error[k] + lost

        bundle = entity.bundle(both[0], deviation)
        pfe[:, :, k] = entity.pfe(bundle, mean, job.quantiles, known)
        allowed = min(entity.allowed(), most_ee_error)
        ee[:, k] = entity.ee(bundle, mean, allowed, known)
        if risk_neutral:  # P(0, t) times the mean under the t-forward measure
            discount = float(job.market.curves[job.market.base_currency].discount(job.times[k]))
            bundle = bundle and replace(bundle, surface=both[1])
            discounted[:, k] = discount * entity.ee(
                bundle, both[1].mean(), allowed / discount, known
            )
    return Profile(
        Estimate(values.mean, mean_error),
        Estimate(*ee),
        Estimate(ee[0] - values.mean, ee[1]),
        Estimate(*pfe),
        Estimate(*discounted) if risk_neutral else None,
        values.deviation,
        entity.allowed(),
    )


def _joint_pfe(
    job: Job, law: GaussianLaw, values: list[SetValues], entity: Entity
) -> tuple[Estimate, FloatArray]:
    """Quantiles of the sum of the sets' exposures, and the deviation of their values' sum."""
    pfe, deviation = np.zeros((2, len(job.quantiles), job.times.size)), np.zeros(job.times.size)
    rough = sum(np.maximum(v.mean + 2.0 * v.deviation, 0.1 * v.deviation) for v in values)
    for k in np.argsort(-np.asarray(rough)):
        live = [v for v in values if v.terms[k].weight.size]
        if not live:
            continue
        parts = assemble([v.terms[k] for v in live], law, job.sets[0].flows.currencies).values
        deviation[k] = LognormalSum.total(parts).deviation()
        entity.scale = max(entity.scale, deviation[k])
        spreads = np.array([v.deviation[k] for v in live])
        parts, lost = reduced(parts, spreads.mean(), REDUCTION_SHARE * entity.allowed())
        known = float(np.linalg.norm([v.grouping_error[k] for v in live]))
        known += lost + entity.rounding(spreads.sum())
        if len(parts) == 1:
            bundle = entity.bundle(parts[0], spreads.sum())
        else:
            bundle = entity.bundle(FlooredSum(parts), spreads.sum(), COUNTERPARTY_LEVEL)
        certain = sum(max(v.mean[k], 0.0) for v in live)
        pfe[:, :, k] = entity.pfe(bundle, certain, job.quantiles, known)
    return Estimate(*pfe), deviation


def _total(parts: list[Estimate]) -> Estimate:
    return Estimate(np.sum([p.value for p in parts], 0), np.sum([p.error for p in parts], 0))
