"""The COS engine: from a job to profiles that meet a tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.cos.assembly import assemble
from cosrisk.engines.cos.bundle import Bundle
from cosrisk.engines.cos.expectation import positive_part
from cosrisk.engines.cos.frame import overall_frame
from cosrisk.engines.cos.quantile import quantile
from cosrisk.engines.cos.set_values import SetValues, set_values
from cosrisk.engines.cos.surface import FlooredSum, LognormalSum, Surface
from cosrisk.engines.job import NOTIONAL_FLOOR, Estimate, Job, Profile, Result
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

COUNTERPARTY_LEVEL = 3  # the fewest lines for a kinked sum, lest all replicates miss a set's tail
ROUNDING = 1e-9  # of the deviation: what the ends of the lines and the replicates' spread hide


@dataclass(slots=True)
class _Allowance:
    """An entity's tolerance as an amount. It grows as larger PFEs are found."""

    tolerance: float
    floor: float
    scale: float = 0.0

    def amount(self, pfe: float = 0.0) -> float:
        return max(self.tolerance * max(self.scale, pfe), self.floor)


@dataclass(frozen=True, slots=True)
class CosEngine:
    """Deterministic: the same job always gives the same digits."""

    tolerance: float = 1e-4
    most_nodes: int = 2**26  # the work after which one figure is left with a larger error

    def run(self, job: Job) -> Result:
        currencies = job.sets[0].flows.currencies
        used = {currencies[code] for s in job.sets for code in s.flows.used_currencies()}
        law = GaussianLaw(job.model, job.market, sorted(used or [job.market.base_currency]))
        values = [set_values(s, law, job.times, self.tolerance) for s in job.sets]
        if not all(np.isfinite(v.deviation).all() for v in values):
            raise ArithmeticError("the value's variance overflows: check the model's parameters")
        allowances = [
            _Allowance(self.tolerance, NOTIONAL_FLOOR * s.gross_notional, float(v.deviation.max()))
            for s, v in zip(job.sets, values, strict=True)
        ]
        if len(values) == 1:
            profile = self._set_profile(job, values[0], allowances[0], share=1.0)
            return Result(profile, (profile,))

        whole = _Allowance(self.tolerance, sum(a.floor for a in allowances))
        pfe, deviation = self._joint_pfe(job, law, values, whole)
        # The sets' errors in EE add up, so together they must fit the counterparty's allowance.
        peaks = [
            max(float((v.mean + 2.5 * v.deviation).max()), a.scale)
            for v, a in zip(values, allowances, strict=True)
        ]
        share = min(whole.scale / sum(peaks), 1.0) if whole.scale > 0.0 else 1.0
        sets = tuple(
            self._set_profile(job, v, a, share, peak)
            for v, a, peak in zip(values, allowances, peaks, strict=True)
        )
        discounted = [s.discounted_ee for s in sets if s.discounted_ee is not None]
        counterparty = Profile(
            _total([s.expected_value for s in sets]),
            _total([s.ee for s in sets]),
            _total([s.ene for s in sets]),
            pfe,
            _total(discounted) if discounted else None,
            deviation,
            whole.amount(),
        )
        return Result(counterparty, sets)

    def _set_profile(
        self, job: Job, values: SetValues, allowance: _Allowance, share: float, peak: float = np.inf
    ) -> Profile:
        size, risk_neutral = job.times.size, job.model.measure == "risk-neutral"
        ee, discounted = np.zeros((2, 2, size))
        pfe = np.zeros((2, len(job.quantiles), size))
        discount = (
            job.market.curves[job.market.base_currency].discount(job.times)
            if risk_neutral
            else np.ones(size)
        )
        known = _known_error(values, allowance)
        for k in np.argsort(-(values.mean + 2.0 * values.deviation)):  # the peak first
            value = values.assemblies[k].values[0]
            bundle = _bundle(value, values.deviation[k], allowance)
            pfe[:, :, k] = self._pfe(bundle, values.mean[k], job.quantiles, allowance, known[k])
            allowed = min(allowance.amount(), max(share * self.tolerance * peak, allowance.floor))
            ee[:, k] = self._ee(bundle, values.mean[k], allowed, known[k])
            if risk_neutral:
                forward = value.shifted(values.assemblies[k].forward_shift)
                bundle = bundle and replace(bundle, surface=forward)
                undiscounted = self._ee(bundle, forward.mean(), allowed / discount[k], known[k])
                discounted[:, k] = discount[k] * np.array(undiscounted)
        return Profile(
            Estimate(values.mean, known),
            Estimate(*ee),
            Estimate(ee[0] - values.mean, ee[1]),
            Estimate(*pfe),
            Estimate(*discounted) if risk_neutral else None,
            values.deviation,
            allowance.amount(),
        )

    def _joint_pfe(
        self, job: Job, law: GaussianLaw, values: list[SetValues], allowance: _Allowance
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
            allowance.scale = max(allowance.scale, deviation[k])
            spread = sum(v.deviation[k] for v in live)
            known = float(np.linalg.norm([v.grouping_error[k] for v in live]))
            known += ROUNDING * spread + 0.1 * allowance.floor
            bundle = _bundle(FlooredSum(parts) if len(parts) > 1 else parts[0], spread, allowance)
            if bundle and len(parts) > 1:
                bundle = replace(bundle, level=COUNTERPARTY_LEVEL)
            certain = sum(max(v.mean[k], 0.0) for v in live)
            pfe[:, :, k] = self._pfe(bundle, certain, job.quantiles, allowance, known)
        return Estimate(*pfe), deviation

    def _pfe(
        self,
        bundle: Bundle | None,
        certain: float,
        quantiles: tuple[float, ...],
        allowance: _Allowance,
        known: float,
    ) -> FloatArray:
        """(2, quantiles) values and errors. The first quantile's peak sets the allowance."""
        found = np.empty((2, len(quantiles)))
        for n, probability in enumerate(quantiles):

            def allowed(pfe: float, first: bool = n == 0) -> float:
                return _left(allowance.amount(0.99 * pfe if first else 0.0), known)

            if bundle is None:
                found[:, n] = max(certain, 0.0), known
            else:
                q = quantile(bundle, probability, allowed, self.most_nodes)
                found[:, n] = max(q.value, 0.0), q.floored_error + known
            allowance.scale = max(allowance.scale, float(found[0, 0]))
        return found

    def _ee(
        self, bundle: Bundle | None, mean: float, allowed: float, known: float
    ) -> tuple[float, float]:
        if bundle is None:
            return max(mean, 0.0), known
        part = positive_part(bundle, mean, _left(allowed, known), self.most_nodes)
        return part.value, part.line_error + part.step_error + known


def _bundle(surface: Surface, deviation: float, allowance: _Allowance) -> Bundle | None:
    """The first lines through a value, or None if it is certain to within rounding."""
    if deviation <= 0.01 * allowance.floor or surface.dimension == 0:
        return None
    return Bundle(surface, overall_frame(surface))


def _known_error(values: SetValues, allowance: _Allowance) -> FloatArray:
    """The errors that no number of lines removes."""
    live = np.array([terms.weight.size > 0 for terms in values.terms])
    rounding: FloatArray = ROUNDING * values.deviation + 0.1 * allowance.floor * live
    return values.grouping_error + rounding


def _left(allowed: float, known: float) -> float:
    """What the lines may use. If nothing is left, there is no gain in going far below `known`."""
    return max(allowed - known, 0.2 * known)


def _total(parts: list[Estimate]) -> Estimate:
    return Estimate(np.sum([p.value for p in parts], 0), np.sum([p.error for p in parts], 0))
