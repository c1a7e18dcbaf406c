"""CVA and DVA, with default independent of the market:

    CVA = (1 - R) * integral of discounted EE(t) dPD(t),

and DVA likewise from discounted ENE and our own curve. Both add up over netting sets, so each set
is integrated alone, on dates that suit its own payments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.job import NOTIONAL_FLOOR, Engine, Job
from cosrisk.numerics.arrays import FloatArray
from cosrisk.risk import default_grid as grid
from cosrisk.risk.default_grid import Rule
from cosrisk.risk.jobs import Task
from cosrisk.risk.outcomes import checked_profiles
from cosrisk.risk.pricing import Pricing

FIGURES = ("discounted_ee", "discounted_ene")


@dataclass(frozen=True, slots=True, eq=False)
class Adjustment:
    """One entity's. The first axis of each array is (CVA, DVA)."""

    buckets: FloatArray  # (2, buckets)
    exposure_error: FloatArray
    grid_error: FloatArray
    dates: int
    accurate: bool

    @staticmethod
    def total(parts: Sequence["Adjustment"], pricing: Pricing) -> "Adjustment":
        return Adjustment(
            sum((part.buckets for part in parts), np.zeros((2, pricing.buckets.size + 1))),
            sum((part.exposure_error for part in parts), np.zeros(2)),
            sum((part.grid_error for part in parts), np.zeros(2)),
            sum(part.dates for part in parts),
            all(part.accurate for part in parts),
        )


class DefaultIntegral:
    """One netting set's. `task` holds that set alone, or no set if it is an ADDON row."""

    def __init__(self, engine: Engine, task: Task, pricing: Pricing) -> None:
        self.engine, self.pricing = engine, pricing
        self.task = replace(task, job=replace(task.job, model=pricing.model, quantiles=()))
        self._known: dict[float, FloatArray] = {}  # by time: (value or error, EE or ENE)
        self._scale, self._engine_allows = 0.0, 0.0
        self._grid_error, self._converged = np.zeros(2), True
        end = task.entities[0].last_payment
        if end <= 0.0:
            self.rule = self.gauss = self.coarse = Rule(np.zeros(1), np.zeros(1))
        elif pricing.default_times is not None:
            times = pricing.default_times[: pricing.default_times.searchsorted(end) + 1]
            self.rule = self.gauss = self.coarse = Rule(times, np.diff(times, prepend=0.0))
        else:
            panels = self._refine(end)
            # A date costs more for sensitivities, and most for shares, so they take fewer.
            self.rule, self.gauss = grid.joined(panels), grid.joined(panels, lambda _: 3)
            self.coarse = grid.joined(panels, lambda own: own // 2)
        self._measure(self.rule.times)

    def weights(self, rule: Rule, pricing: Pricing | None = None) -> FloatArray:
        """(2, times) the expected loss per unit of discounted exposure."""
        pricing = pricing or self.pricing
        if pricing.default_times is None:
            return pricing.loss_density(rule.times) * rule.widths
        return np.diff(pricing.loss_until(rule.times), prepend=0.0)

    def value(self, pricing: Pricing) -> FloatArray:
        """(2,) under any credit curves with the same steps as its own."""
        exposure = self._exposure(self.rule.times)[0]
        return np.asarray((exposure * self.weights(self.rule, pricing)).sum(axis=1))

    def adjustment(self) -> Adjustment:
        times, ends = self.rule.times, self.pricing.buckets
        exposure = self._exposure(times)
        values, errors = exposure * self.weights(self.rule)
        bucket = ends.searchsorted(times)
        buckets = np.array([np.bincount(bucket, side, ends.size + 1) for side in values], float)
        accurate = bool(self._converged and exposure[1].max() <= self._engine_allows)
        return Adjustment(buckets, errors.sum(axis=1), self._grid_error, times.size, accurate)

    def job_on(self, rule: Rule) -> Job:
        return replace(self.task.job, times=rule.times)

    def _refine(self, end: float) -> list[grid.Panel]:
        job = self.task.job
        jumps = grid.jump_times(job.sets[0], job.market) if job.sets else np.empty(0)
        panels = grid.first_panels(end, self.pricing.edges(), jumps)
        while True:
            self._measure((rule := grid.joined(panels)).times)
            errors = np.array([panel.error(self._integrand) for panel in panels])
            # What is left of jumps inside panels has no common sign, so errors add in squares.
            self._grid_error = np.linalg.norm(errors, axis=0)
            allowed = self._allowed(rule, end)
            self._converged = bool((self._grid_error <= allowed).all())
            if self._converged:
                return panels
            finer = grid.refined(panels, np.abs(errors / allowed).max(axis=1), jumps)
            if finer == panels or len(self._known) >= grid.MOST_DATES:
                return panels
            panels = finer

    def _allowed(self, rule: Rule, end: float) -> FloatArray:
        """As if exposure were off by the tolerance throughout, or by half of its own error."""
        from cosrisk.engines.cos.engine import default_tolerance

        sets = self.task.job.sets
        tolerance = self.pricing.tolerance or default_tolerance(sets)
        floor = NOTIONAL_FLOOR * sum(held.gross_notional for held in sets)
        loss = self.pricing.loss_until(np.array([end]))[:, 0]
        noise = (self._exposure(rule.times)[1] * self.weights(rule)).sum(axis=1)
        allowed = np.maximum(max(tolerance * self._scale, floor) * loss, 0.5 * noise)
        return np.asarray(allowed + 1e-300)

    def _integrand(self, times: FloatArray) -> FloatArray:
        return np.asarray(self._exposure(times)[0] * self.pricing.loss_density(times))

    def _exposure(self, times: FloatArray) -> FloatArray:
        return np.stack([self._known[t] for t in times.tolist()], axis=-1)

    def _measure(self, times: FloatArray) -> None:
        if not (new := sorted(set(times.tolist()) - self._known.keys())):
            return
        task = replace(self.task, job=replace(self.task.job, times=np.array(new)))
        profile = checked_profiles(self.engine, task)[0]
        ee, ene = profile.discounted_ee, profile.discounted_ene
        if ee is None or ene is None:
            raise NotImplementedError("this scheme gives no discounted exposure")
        found = np.array([[ee.value, ene.value], [ee.error, ene.error]])
        self._known.update(zip(new, np.moveaxis(found, -1, 0), strict=True))
        self._scale = max(self._scale, float(found[0].max()), float(profile.deviation.max()))
        allows = np.inf if profile.allowed_error is None else profile.allowed_error
        self._engine_allows = max(self._engine_allows, allows)


def trade_shares(task: Task, integrals: Sequence[DefaultIntegral]) -> FloatArray:
    """(2, trades + 1), the last being the collateral's. ADDON rows are still zero."""
    from cosrisk.engines.cos.attribution import attribute

    shares = np.zeros((2, task.trades.size + 1))
    for integral in integrals:
        if not integral.task.job.sets or integral.task.entities[0].last_payment <= 0.0:
            continue
        held = integral.task.job.sets[0]
        if integral.task.entities[0].trades == 1 and held.agreement is None:
            trade = np.concatenate([held.options.trades(), *(t.trade for t in held.flows.tables)])
            shares[:, task.trades.searchsorted(trade[0])] = integral.value(integral.pricing)
            continue
        found = attribute(integral.job_on(integral.coarse), integral.pricing.tolerance, FIGURES)
        for side, weights in enumerate(integral.weights(integral.coarse)):
            name = FIGURES[side]
            shares[side, task.trades.searchsorted(found.trades)] = found.shares[name] @ weights
            shares[side, -1] += found.remainders[name] @ weights
    if not np.isfinite(shares).all():
        raise ArithmeticError("a share overflows")
    return shares
