"""How a figure answers a small change in a set's value.

EE moves by the mean of the change where the exposure is positive, and PFE by its mean at the
quantile. Both are weights on the nodes that the figure was read on. A trade's share of a figure is
the answer to its own value, and a sensitivity is the answer to the value's derivative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from cosrisk.engines.cos.assembly import Basis
from cosrisk.engines.cos.collateral import Collateralised
from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.reading import Mean, Reading, Scene
from cosrisk.engines.cos.surface import LognormalSum, Surface
from cosrisk.engines.cos.terms import Terms
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.chebyshev import node_count
from cosrisk.numerics.lines import legendre, stencils, window_nodes

TERMS_AT_ONCE = 1024


class Sheet(NamedTuple):
    origins: FloatArray
    axis: FloatArray
    grid: FloatArray
    weights: FloatArray  # (lines, nodes)


@dataclass(slots=True, eq=False)
class Influence:
    """A linear functional: weights on nodes, plus `exact` times the mean at z + `shift`."""

    shift: FloatArray
    exact: float = 0.0
    sheets: list[Sheet] = field(default_factory=list)

    def of_terms(self, value: LognormalSum) -> FloatArray:
        total = self.exact * value.shifted(self.shift).term_means()
        for origins, axis, grid, weights in self.sheets:
            across, along = value.separated(origins, axis, grid)
            total += np.einsum("jn,jn->j", across.T @ weights, along)
        return total

    def of_surface(self, value: Surface) -> float:
        """For options. A set that has any has no `exact` part."""
        return float(sum(np.vdot(value.on_lines(o, a, g), w) for o, a, g, w in self.sheets))


class _Cloud(NamedTuple):
    """Points on some lines, each a blend of the nodes around it."""

    sheet: Sheet
    nodes: IntArray
    blend: FloatArray
    mass: FloatArray

    def values(self, surface: Surface) -> FloatArray:
        on_nodes = surface.on_lines(*self.sheet[:3]).ravel()
        return np.asarray(np.einsum("pk,pk->p", on_nodes[self.nodes], self.blend))

    def spread(self, factors: FloatArray | float) -> Sheet:
        shares = (self.mass * factors)[:, None] * self.blend
        weights = np.bincount(self.nodes.ravel(), shares.ravel(), self.sheet.weights.size)
        return self.sheet._replace(weights=weights.astype(float).reshape(self.sheet.weights.shape))


def _clouds(reading: Reading, shift: FloatArray) -> Iterator[_Cloud]:
    """Where the figure looks. A sheet's own weights take the plain mean over its lines."""
    if (bundle := reading.bundle) is None:
        sheet = Sheet(shift[None, :], 0.0 * shift, np.zeros(1), np.ones((1, 1)))
        yield _Cloud(
            sheet,
            np.zeros((1, 1), np.int64),
            np.ones((1, 1)),
            np.array([1.0 * (reading.value > 0.0)]),
        )
        return
    axis, rule = bundle.axis, bundle.rule
    is_mean = isinstance(reading.figure, Mean)
    window = (
        (0.0, np.inf)
        if is_mean
        else (reading.value - reading.radius, reading.value + reading.radius)
    )
    density = bundle.step * np.exp(-0.5 * axis.nodes**2) / np.sqrt(2.0 * np.pi)
    for origins, values, weights, replicate in bundle.chunks():
        weights = weights * rule.blend(np.eye(rule.replicates))[replicate]
        used = weights > 0.0
        lines, places, mass = window_nodes(
            values[used], axis, legendre(3 if is_mean else 2), *window
        )
        sheet = Sheet(
            origins[used] + shift, bundle.frame.axis, axis.nodes, np.outer(weights[used], density)
        )
        yield _Cloud(
            sheet, *stencils(values[used], lines, places, axis.broken), mass * weights[used][lines]
        )


def influences(reading: Reading, scene: Scene) -> list[tuple[Influence, Influence]]:
    """For each of the scene's sets: the influence of its value now, and at the last call."""
    figure, shift, nets = reading.figure, 0.0 * scene.forward_shift, scene.nets
    if isinstance(figure, Mean):
        shift, nets = figure.shift(scene), [figure.net(scene)]
    clouds = list(_clouds(reading, shift)) if reading.value > 0.0 else []
    if isinstance(figure, Mean):
        scale = figure.sign * figure.factor(scene)
    else:
        mass = sum(float(cloud.mass.sum()) for cloud in clouds)
        if clouds and not mass > 0.0:
            raise ArithmeticError("no line meets the quantile")
        scale = 1.0 / mass if clouds else 0.0
    result = []
    for net in nets:
        now, then = Influence(shift, scale * reading.lean * bool(clouds)), Influence(shift)
        for cloud in clouds:
            exposed = np.where(cloud.values(net) > 0.0, scale, 0.0) if len(nets) > 1 else scale
            sheet = cloud.spread(exposed)
            now.sheets.append(
                sheet._replace(weights=sheet.weights - now.exact * cloud.sheet.weights)
            )
            if isinstance(net, Collateralised) and net.earlier is not None:
                then.sheets.append(cloud.spread(-exposed * net.calling(cloud.values(net.earlier))))
        result.append((now, then))
    return result


def term_answers(
    terms: Terms, now: Moment, basis: Basis, influences: Sequence[Influence]
) -> FloatArray:
    """(influences, terms) each influence's answer to each term alone.

    A plain term's answer is smooth in its B, so it is interpolated from a few nodes.
    """
    plain = np.ones(len(terms), dtype=bool)
    plain[terms.paths] = False
    probes, readers = [], []
    for code in np.flatnonzero(np.bincount(terms.currency[plain])).tolist():
        rows = np.flatnonzero(plain & (terms.currency == code))
        loading, variance = terms.loading[rows], now[code].moments.xx[0]
        middle, half = (loading.max() + loading.min()) / 2.0, max(np.ptp(loading) / 2.0, 1e-9)
        places = chebyshev.chebpts1(
            node_count(half, now[code].variation(loading.max())[0], 1e-10, 200)
        )
        nodes = middle + half * places
        probes.append(
            Terms(now.time, np.full(nodes.size, code), np.exp(-0.5 * variance * nodes**2), nodes)
        )
        readers.append(
            (
                rows,
                places,
                (loading - middle) / half,
                terms.weight[rows] * np.exp(0.5 * variance * loading**2),
            )
        )

    answers = np.zeros((len(influences), len(terms)))
    for n, rows in enumerate(np.array_split(terms.paths, 1 + terms.paths.size // TERMS_AT_ONCE)):
        (paths, *sums), _ = basis.project([terms.take(rows), *(probes if n == 0 else [])], now.law)
        answers[:, rows] = [influence.of_terms(paths) for influence in influences]
        for value, (own, places, where, size) in zip(sums, readers, strict=False):
            at_nodes = np.array([influence.of_terms(value) for influence in influences])
            series = np.linalg.solve(chebyshev.chebvander(places, places.size - 1), at_nodes.T)
            answers[:, own] = (chebyshev.chebvander(where, places.size - 1) @ series).T * size
    return answers


def states_of(terms: Terms) -> Terms:
    """A term of no weight in each of the terms' currencies."""
    codes = np.flatnonzero(np.bincount(terms.currency))
    return Terms(terms.time, codes, np.zeros(codes.size), np.zeros(codes.size))
