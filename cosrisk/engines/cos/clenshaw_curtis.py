"""The scheme of Mast (2022) and of Mast, Shen and Fang (2023), as published.

Every flow is valued on a tensor grid of Clenshaw-Curtis nodes, with no compression or rotation.
One cosine series then spans the mean plus and minus some deviations.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from cosrisk.engines.cos.assembly import assemble
from cosrisk.engines.cos.compression import CompressedSet
from cosrisk.engines.cos.engine import LINEAR_TOLERANCE, CosEngine
from cosrisk.engines.cos.set_values import job_law
from cosrisk.engines.cos.surface import FlooredSum, LognormalSum
from cosrisk.engines.job import Estimate, Job, Profile, Result
from cosrisk.errors import refuse
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.cosine import angle_of_probability, coefficients, probability_below

EDGE = -NormalDist().inv_cdf(1e-12)  # the papers cut each axis off here
MOST_NODES = 10**7
_AT_ONCE = 2**19  # lines times terms


def clenshaw_curtis(points: int) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights on [-1, 1], ends included."""
    angles, k = np.linspace(0.0, math.pi, points), np.arange(0, points, 2)
    integrals = 2.0 / (1.0 - k**2) * np.where((k == 0) | (k == points - 1), 0.5, 1.0)
    weights = 2.0 / (points - 1) * np.cos(np.outer(angles, k)) @ integrals
    weights[[0, -1]] /= 2.0
    return -np.cos(angles), weights


@dataclass(frozen=True, slots=True)
class ClenshawCurtis:
    """The defaults are the papers' settings."""

    terms: int = 32
    points: int = 40  # on each axis
    range: float = 8.0  # deviations on each side of the mean
    filter: int = 2  # the order of the exponential filter for counterparties; 0 is none

    def figures(self, sets: Sequence[LognormalSum], quantiles: Sequence[float]) -> FloatArray:
        """The PFEs and then EE: of one set from its value, or of several from their floored sum."""
        values, weights = self._nodes(sets)
        mean = float(weights @ values)
        radius = self.range * math.sqrt(weights @ (values - mean) ** 2)
        if radius <= 1e-12 * abs(mean):
            return np.full(len(quantiles) + 1, max(mean, 0.0))
        floored = len(sets) > 1
        low, high = 0.0 if floored else mean - radius, mean + radius
        per_value = math.pi / (high - low)
        series = coefficients(per_value * (values - low), weights, self.terms)
        k = np.arange(self.terms)
        if floored and self.filter:
            series *= np.exp(math.log(np.finfo(float).eps) * (k / self.terms) ** self.filter)
        pfe = [max(low + angle_of_probability(series, q) / per_value, 0.0) for q in quantiles]

        # EE is the integral of v f(v) above zero, term by term.
        zero = min(max(-low * per_value, 0.0), math.pi)
        ramp = (np.cos(k[1:] * math.pi) - np.cos(k[1:] * zero)) / k[1:] ** 2
        ramp -= zero * np.sin(k[1:] * zero) / k[1:]
        angle_mean = (series[0] * (math.pi**2 - zero**2) / 2.0 + 2.0 * series[1:] @ ramp) / math.pi
        ee = angle_mean / per_value + low * (series[0] - probability_below(series, zero))
        return np.array([*pfe, max(ee, 0.0)])

    def _nodes(self, sets: Sequence[LognormalSum]) -> tuple[FloatArray, FloatArray]:
        dimension = sets[0].dimension
        if dimension == 0:
            values = np.array([s.mean() for s in sets])
            return values if len(sets) == 1 else np.maximum(values, 0.0).sum(
                keepdims=True
            ), np.ones(1)
        if self.points**dimension > MOST_NODES:
            cause = f"{dimension} factors at {self.points} points each need too many nodes"
            remedy = (
                "Use --running-coupon par and two currencies, fewer --points, or the default scheme"
            )
            raise refuse("--scheme clenshaw-curtis", cause, remedy)
        nodes, weights = clenshaw_curtis(self.points)
        nodes *= EDGE
        weights *= EDGE * np.exp(-0.5 * nodes**2) / math.sqrt(2.0 * math.pi)
        index = np.indices((1,) + (self.points,) * (dimension - 1)).reshape(dimension, -1).T
        origins = nodes[index] * (np.arange(dimension) > 0)
        surface = sets[0] if len(sets) == 1 else FlooredSum(sets)
        pieces = 1 + len(origins) * max(s.weights.size for s in sets) // _AT_ONCE
        axis = np.eye(dimension)[0]
        blocks = np.array_split(origins, min(pieces, 1 + len(origins) // 400))
        values = np.concatenate([surface.on_lines(block, axis, nodes) for block in blocks]).ravel()
        tensor = np.outer(weights[index[:, 1:]].prod(axis=1), weights).ravel()
        return values if len(sets) == 1 else np.maximum(values, 0.0), tensor


def uncompressed_values(job: Job) -> Iterator[tuple[list[LognormalSum], FloatArray]]:
    """At each time, the sets' values with a term for each flow, and the forward measure's shift."""
    if any(len(s.options) or s.agreement for s in job.sets):
        cause = "the published scheme takes neither options nor collateral"
        raise refuse("--scheme clenshaw-curtis", cause, "Use the default scheme")
    law, alone = job_law(job), np.full(job.times.size, np.iinfo(np.int64).max)
    terms = [CompressedSet(s.flows, law, job.times, accuracy=0.0).terms(alone)[0] for s in job.sets]
    for dated in zip(*terms, strict=True):
        built = assemble(dated, law, job.sets[0].flows.currencies, rotated=False)
        yield built.values, built.forward_shift


@dataclass(frozen=True, slots=True)
class ClenshawCurtisEngine:
    """The published scheme has no estimate of its error, so the default scheme measures it."""

    scheme: ClenshawCurtis
    tolerance: float | None

    def run(self, job: Job) -> Result:
        joint, by_set = [], []
        discount = job.market.curves[job.market.base_currency].discount(job.times)
        for (values, shift), bond in zip(uncompressed_values(job), discount, strict=True):
            row = [self.scheme.figures([v], job.quantiles) for v in values]
            joint.append(self.scheme.figures(values, job.quantiles) if len(row) > 1 else row[0])
            if job.model.measure == "risk-neutral":
                forward = [bond * self.scheme.figures([v.shifted(shift)], ()) for v in values]
                row = list(np.hstack((row, forward)))
            by_set.append(row)
        sets, count = np.array(by_set).transpose(1, 2, 0), len(job.quantiles)
        whole = np.vstack((np.array(joint).T[:count], sets[:, count:].sum(axis=0)))
        truth = CosEngine((self.tolerance or LINEAR_TOLERANCE) / 2.0).run(job)
        return Result(_judged(whole, truth.counterparty), tuple(map(_judged, sets, truth.sets)))


def _judged(figures: FloatArray, truth: Profile) -> Profile:
    """`figures` has a row for each PFE, then EE, and then perhaps discounted EE."""

    def estimate(value: FloatArray, right: Estimate) -> Estimate:
        return Estimate(value, np.abs(value - right.value) + right.error)

    count = len(truth.pfe.value)
    return replace(
        truth,
        allowed_error=truth.allowed_error and 2.0 * truth.allowed_error,
        discounted_ene=None,
        pfe=estimate(figures[:count], truth.pfe),
        ee=estimate(figures[count], truth.ee),
        ene=estimate(np.maximum(figures[count] - truth.expected_value.value, 0.0), truth.ene),
        discounted_ee=truth.discounted_ee and estimate(figures[-1], truth.discounted_ee),
    )
