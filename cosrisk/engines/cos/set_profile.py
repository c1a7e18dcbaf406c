"""One netting set's profile."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cosrisk.engines.cos.collateral import Collateralised, net_moments
from cosrisk.engines.cos.entity import KINKED_LEVEL, Entity
from cosrisk.engines.cos.option_surface import OptionSurface
from cosrisk.engines.cos.position import joint_surfaces
from cosrisk.engines.cos.reduction import REDUCTION_SHARE, reduced
from cosrisk.engines.cos.set_values import SetValues
from cosrisk.engines.cos.surface import (
    LognormalSum,
    Moved,
    Surface,
    certain_exposure,
    sampled_moments,
)
from cosrisk.engines.job import Estimate, Job, Profile
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

TABLE_SHARE = 0.05  # of the tolerance: what the options' tables are built to
Figures = dict[str, FloatArray]  # by field of `Profile`: the value, then the error


class SetProfile:
    def __init__(self, job: Job, law: GaussianLaw, values: SetValues, entity: Entity) -> None:
        self._job, self._law, self._values, self.entity = job, law, values, entity
        self.mean, self.deviation = values.mean.copy(), values.deviation.copy()
        self._kinked = {}
        for k, position in enumerate(values.positions):
            if not position.is_linear:
                (surfaces,), built = joint_surfaces([position], law, job.sets[0].flows.currencies)
                self._kinked[k] = surfaces, built.forward_shift
                self.mean[k], self.deviation[k] = net_moments(surfaces.net)
        entity.scale = float(self.deviation.max())

    def known_error(self, k: int) -> float:
        """What no number of lines removes, apart from rounding."""
        has_tables = len(self._values.positions[k].value.parts) > 1
        tables = TABLE_SHARE * self.entity.tolerance * self.deviation[k] * has_tables
        return float(self._values.grouping_error[k] + tables) if self.deviation[k] else 0.0

    def compute(self, most_ee_error: float) -> Profile:
        job, size = self._job, self._job.times.size
        table: Figures = defaultdict(lambda: np.zeros((2, size)))
        table["pfe"] = np.zeros((2, len(job.quantiles), size))
        discounts = job.market.curves[job.market.base_currency].discount(job.times)
        for k in np.argsort(-(self.mean + 2.0 * self.deviation)).tolist():  # the peak first
            if not self._values.positions[k].is_empty:
                find = self._with_kinks if k in self._kinked else self._linear
                for name, figure in find(k, most_ee_error, float(discounts[k])).items():
                    table[name][..., k] = figure

        def estimate(name: str) -> Estimate:
            return Estimate(*table[name])

        return Profile(
            estimate("expected_value"),
            estimate("ee"),
            estimate("ene"),
            estimate("pfe"),
            estimate("discounted_ee") if self._law.risk_neutral else None,
            self.deviation,
            self.entity.allowed(),
            estimate("discounted_ene") if self._law.risk_neutral else None,
        )

    def _linear(self, k: int, most_ee_error: float, discount: float) -> Figures:
        entity, deviation, mean = self.entity, self.deviation[k], self.mean[k]
        (value,), shift, *_ = self._values.assemblies[k]
        mean_error = self.known_error(k) + entity.rounding(deviation)
        both = [value, value.shifted(shift)] if self._law.risk_neutral else [value]
        both, lost = reduced(
            both, deviation, REDUCTION_SHARE * min(entity.allowed(), most_ee_error)
        )
        known, bundle = mean_error + lost, entity.bundle(both[0], deviation)

        found = {"expected_value": np.array([mean, mean_error])}
        found["pfe"] = entity.pfe(bundle, mean, self._job.quantiles, known)
        allowed = min(entity.allowed(), most_ee_error)
        found["ee"] = entity.ee(bundle, mean, allowed, known)
        found["ene"] = found["ee"] - [mean, 0.0]
        if self._law.risk_neutral:  # P(0, t) times the mean under the t-forward measure
            bundle, mean = bundle and replace(bundle, surface=both[1]), both[1].mean()
            found["discounted_ee"] = discount * entity.ee(bundle, mean, allowed / discount, known)
            found["discounted_ene"] = found["discounted_ee"] - [discount * mean, 0.0]
        return found

    def _with_kinks(self, k: int, most_ee_error: float, discount: float) -> Figures:
        """Where no exact mean is known, EE and ENE are each integrated on their own."""
        entity, ((value, net), shift) = self.entity, self._kinked[k]
        known = self.known_error(k) + entity.rounding(self.deviation[k])
        bundle = entity.bundle(net, self.deviation[k], KINKED_LEVEL)
        found = {"pfe": entity.pfe(bundle, self.mean[k], self._job.quantiles, known)}
        allowed = min(entity.allowed(), most_ee_error)

        def mean_part(surface: Surface, mean: float | None, allowed: float) -> FloatArray:
            if bundle is None:
                return np.array([certain_exposure(surface), known])
            lines = replace(bundle, surface=surface, level=entity.effort.first_level)
            return entity.ee(lines, mean, allowed, known)

        mirror = replace(net, mirrored=True) if isinstance(net, Collateralised) else net
        measures = [("", 0.0 * shift, 1.0), ("discounted_", shift, discount)]
        for prefix, moved, factor in measures[: 1 + self._law.risk_neutral]:
            mean = _exact_mean(net, moved)
            ee = mean_part(Moved(net, moved, 1.0), mean, allowed / factor)
            if mean is None:
                ene = mean_part(Moved(mirror, moved, -1.0), None, allowed / factor)
            else:
                ene = ee - [mean, 0.0]
            found[prefix + "ee"], found[prefix + "ene"] = factor * ee, factor * ene
        found["expected_value"] = self._expected_value(k, value, found)
        return found

    def _expected_value(self, k: int, value: Surface, found: Figures) -> FloatArray:
        position, entity = self._values.positions[k], self.entity
        if isinstance(value, LognormalSum):
            return np.array(
                [
                    self._values.mean[k],
                    self._values.grouping_error[k] + entity.rounding(self.deviation[k]),
                ]
            )
        mean, deviation = sampled_moments(value)
        if (exact := _exact_mean(value, np.zeros(value.dimension))) is not None:
            return np.array([exact, self.known_error(k) + entity.rounding(deviation)])
        if position.agreement is None:
            return np.asarray(found["ee"] + found["ene"] * [-1.0, 1.0])
        if (bundle := entity.bundle(value, deviation)) is None:
            return np.array([mean, entity.rounding(deviation)])
        allowed = entity.tolerance * deviation
        parts = (
            replace(bundle, surface=Moved(value, np.zeros(value.dimension), s)) for s in (1.0, -1.0)
        )
        up, down = (entity.ee(part, None, allowed, TABLE_SHARE * allowed) for part in parts)
        return np.asarray(up + down * [-1.0, 1.0])


def _exact_mean(value: Surface, shift: FloatArray) -> float | None:
    return value.mean(shift) if isinstance(value, OptionSurface) else None
