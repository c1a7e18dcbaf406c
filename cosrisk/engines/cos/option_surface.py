"""The value of linear trades and options together, as a function of z."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cosrisk.engines.cos.features import FARTHEST, Creases, Features, features_of
from cosrisk.engines.cos.surface import JUMPS, KINKS, Affine, LognormalSum
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.tables import add_gated, add_table, open_spans, read

JUMP_WIDTH = 0.5  # a jump counts in the gradient as a slope over this many deviations


class Table(NamedTuple):
    first: float
    step: float
    values: FloatArray
    kinks: FloatArray  # see `Shape`


@dataclass(frozen=True, eq=False)
class OptionSurface:
    """`option_terms.py` explains ridges and gates."""

    linear: LognormalSum
    scales: LognormalSum  # each ridge's B
    arguments: Affine  # and its ln(A / B)
    tables: Sequence[Table]
    ridge_gate: IntArray
    conditions: Affine  # each holds where it is positive
    condition_gate: IntArray
    gated: LognormalSum
    term_gate: IntArray
    gates: int
    jumps: bool  # a caplet is worth nothing where its gate opens, but a swap is not

    @property
    def dimension(self) -> int:
        return self.linear.dimension

    @property
    def roughness(self) -> int:
        # Options alone are flat, at zero, far out of the money.
        return JUMPS if self.jumps or not self.linear.weights.size else KINKS

    @cached_property
    def features(self) -> tuple[Features, ...]:
        creases = Creases(*map(np.concatenate, zip(self._strikes(), self._edges(), strict=True)))
        return (features_of(creases),) if creases.places.size else ()

    def _strikes(self) -> Creases:
        """Where the ridges bend."""
        ridge = np.repeat(np.arange(len(self.tables)), [len(t.kinks) for t in self.tables])
        at, blurs, kinks = np.vstack([np.empty((0, 3)), *(t.kinks for t in self.tables)]).T
        offsets, slopes = self.arguments
        near, normals, places, spreads = _planes(Affine(offsets[ridge] - at, slopes[ridge]))
        ridge = ridge[near]
        exponents = places * np.einsum("cd,cd->c", normals, self.scales.loadings[ridge])
        kinks = kinks[near] * spreads * self.scales.weights[ridge] * np.exp(exponents)
        return Creases(normals, places, blurs[near] / spreads, kinks, 0.0 * places)

    def _edges(self) -> Creases:
        """Where the gates open, and what is behind them there."""
        near, normals, places, _ = _planes(self.conditions)
        points, gate = places[:, None] * normals, self.condition_gate[near]
        edge, term = np.nonzero(gate[:, None] == self.term_gate)
        loadings = self.gated.loadings[term]
        terms = self.gated.weights[term] * np.exp(np.einsum("jd,jd->j", points[edge], loadings))
        values, gradients = np.zeros(gate.size), np.zeros(points.shape)
        np.add.at(values, edge, terms)
        np.add.at(gradients, edge, terms[:, None] * loadings)
        for r in np.flatnonzero(self.ridge_gate).tolist():
            own, (first, step, table, _) = gate == self.ridge_gate[r], self.tables[r]
            scale = self.scales.weights[r] * np.exp(points[own] @ self.scales.loadings[r])
            values[own] += scale * read(table, (self.arguments(points[own])[:, r] - first) / step)
        kinks = np.einsum("cd,cd->c", gradients, normals)
        beside = np.linalg.norm(gradients - kinks[:, None] * normals, axis=1)
        return Creases(normals, places, 0.0 * places, kinks, self.jumps * np.hypot(values, beside))

    def _spans(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> IntArray:
        slopes = self.conditions.slopes @ axis
        return open_spans(self.conditions(origins), slopes, self.condition_gate, self.gates, grid)

    def on_lines(self, origins: FloatArray, axis: FloatArray, grid: FloatArray) -> FloatArray:
        values, spans = self.linear.on_lines(origins, axis, grid), self._spans(origins, axis, grid)
        add_gated(values, *self.gated.separated(origins, axis, grid), self.term_gate, spans)
        across, along = self.scales.separated(origins, axis, grid)
        starts, slopes = self.arguments(origins), self.arguments.slopes @ axis
        for r, (first, step, table, _) in enumerate(self.tables):
            position = (starts[:, r] - first) / step, slopes[r] / step * grid
            span = spans[:, self.ridge_gate[r]].copy()
            add_table(values, across[:, r].copy(), along[r], *position, table, span)
        return values

    def at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, gradients = self.linear.at(points)
        is_open = self._spans(points, np.zeros(self.dimension), np.zeros(1))[:, :, 1]
        terms = self.gated.weights * np.exp(points @ self.gated.loadings.T)
        jumps = np.zeros((self.gates, len(points)))
        np.add.at(jumps, self.term_gate, terms.T)
        jumps = jumps[self.condition_gate].T
        terms *= is_open[:, self.term_gate]

        scales = self.scales.weights * np.exp(points @ self.scales.loadings.T)
        scales *= is_open[:, self.ridge_gate]
        arguments = self.arguments(points)
        ridges, slopes = np.zeros((2, *scales.shape))
        for r, (first, step, table, _) in enumerate(self.tables):
            position = (arguments[:, r] - first) / step
            ridges[:, r] = scales[:, r] * read(table, position)
            slopes[:, r] = (
                scales[:, r] * (read(table, position + 0.5) - read(table, position - 0.5)) / step
            )

        width = JUMP_WIDTH * np.linalg.norm(self.conditions.slopes, axis=1) + 1e-100
        nearness = np.exp(-0.5 * np.minimum(np.abs(self.conditions(points)) / width, 40.0) ** 2)
        gradients += terms @ self.gated.loadings + ridges @ self.scales.loadings
        gradients += slopes @ self.arguments.slopes
        gradients += (0.4 * jumps * nearness / width) @ self.conditions.slopes
        return values + terms.sum(axis=1) + ridges.sum(axis=1), gradients

    def mean(self, shift: FloatArray) -> float | None:
        """E[V(z + shift)], unless a gate has several conditions or a ridge has a gate."""
        if np.bincount(self.condition_gate).max(initial=0) > 1 or self.ridge_gate.any():
            return None
        # Under a term's own measure, z has the further mean beta.
        offsets, slopes = np.full(self.gates, np.inf), np.zeros((self.gates, self.dimension))
        offsets[self.condition_gate] = self.conditions(shift)
        slopes[self.condition_gate] = self.conditions.slopes
        own = slopes[self.term_gate]
        lead = offsets[self.term_gate] + np.einsum("jd,jd->j", own, self.gated.loadings)
        chance = ndtr(lead / (np.linalg.norm(own, axis=1) + 1e-100))
        total = self.linear.shifted(shift).mean() + self.gated.shifted(shift).term_means() @ chance

        centres = self.arguments(shift) + (self.arguments.slopes * self.scales.loadings).sum(axis=1)
        spreads = np.linalg.norm(self.arguments.slopes, axis=1)
        sizes = self.scales.shifted(shift).term_means()
        for (first, step, table, _), centre, spread, size in zip(
            self.tables, centres, spreads, sizes, strict=True
        ):
            z = np.linspace(-8.0, 8.0, 2 * table.size)
            values = read(table, (centre + spread * z - first) / step)
            total += size * np.average(values, weights=np.exp(-0.5 * z**2))
        return float(total)

    def growth(self, axis: FloatArray) -> float:
        upper = np.abs((self.scales.loadings + self.arguments.slopes) @ axis).max(initial=0.0)
        return max(float(upper), *(s.growth(axis) for s in (self.linear, self.scales, self.gated)))


def _planes(functions: Affine) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
    """Which functions are zero within reach, and their planes' normals, places and steepness."""
    lengths = np.linalg.norm(functions.slopes, axis=1)
    near = np.flatnonzero(np.abs(functions.offsets) < FARTHEST * lengths)
    lengths = lengths[near]
    return (
        near,
        functions.slopes[near] / lengths[:, None],
        -functions.offsets[near] / lengths,
        lengths,
    )
