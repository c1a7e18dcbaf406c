"""A value on a bundle of parallel lines, and the refinement of that bundle."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from cosrisk.engines.cos.frame import Frame, focused_frame
from cosrisk.engines.cos.surface import Surface
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.lines import Axis, axis_grid
from cosrisk.numerics.normal_rules import Rule, normal_rule

CHUNK_NODES = 2**15  # nodes valued at a time, so that they stay in the processor's cache
KEPT_NODES = 2**19  # a bundle up to this size keeps its values for a second pass
FINEST_STEP = 2.0**-11
FOCUS_LEVEL = 3  # the fewest lines from which a frame is fitted
FOCUS_POINTS = 8192


class Chunk(NamedTuple):
    origins: FloatArray  # (lines, dimension)
    values: FloatArray  # (lines, nodes)
    weights: FloatArray
    replicate: IntArray


@dataclass(frozen=True, eq=False)
class Bundle:
    surface: Surface
    frame: Frame
    level: int = 0  # of the rule across the lines
    step: float = 0.5  # between nodes on a line, in standard deviations

    @cached_property
    def rule(self) -> Rule:
        return normal_rule(self.surface.dimension - 1, self.level)

    @cached_property
    def reach(self) -> int:
        # A lognormal term's mean comes from as many deviations out as its loading.
        return 7 + min(int(self.surface.growth(self.frame.axis) + 0.5), 12)

    @property
    def axis(self) -> Axis:
        return axis_grid(self.reach, self.step)

    @property
    def nodes(self) -> int:
        return self.rule.size * self.axis.nodes.size

    def chunks(self) -> Iterator[Chunk]:
        return iter(self._kept) if self.nodes <= KEPT_NODES else self._evaluate()

    @cached_property
    def _kept(self) -> list[Chunk]:
        return list(self._evaluate())

    def _evaluate(self) -> Iterator[Chunk]:
        grid = self.axis.nodes
        size = max(CHUNK_NODES // grid.size, 64)
        for points, weights, replicate in self.rule.blocks():
            for start in range(0, weights.size, size):
                rows = slice(start, start + size)
                origins, placed = self.frame.place(points[rows], weights[rows])
                values = self.surface.on_lines(origins, self.frame.axis, grid)
                yield Chunk(origins, values, placed, replicate[rows])

    def coarsened(self, chunk: Chunk) -> tuple[Chunk, Axis]:
        """The chunk's lines of the first replicate, on every other node: a check on the step."""
        first = slice(0, int(chunk.replicate.searchsorted(1)))
        values = np.ascontiguousarray(chunk.values[first, ::2])
        half = Chunk(chunk.origins[first], values, chunk.weights[first], chunk.replicate[first])
        return half, axis_grid(self.reach, 2.0 * self.step)

    def focused(self, level: float, *, by_slope: bool) -> "Bundle":
        """The same bundle in a frame fitted to where its lines cross a level of the value."""
        grid, found, masses, lines = self.axis.nodes, [], [], 0
        for origins, values, weights, _ in self.chunks():
            line, cell = np.nonzero((values[:, :-1] > level) != (values[:, 1:] > level))
            rise = values[line, cell + 1] - values[line, cell]
            crossing = grid[cell] + self.step * (level - values[line, cell]) / rise
            found.append(origins[line] + crossing[:, None] * self.frame.axis)
            mass = np.abs(weights[line]) * np.exp(-0.5 * crossing**2)
            masses.append(mass * np.abs(rise) if by_slope else mass)
            lines += weights.size
            if lines >= FOCUS_POINTS:
                break
        mass = np.concatenate(masses)
        if not mass.sum() > 0.0:
            return self
        return replace(self, frame=focused_frame(self.surface, np.concatenate(found), mass))


class Measurement(Protocol):
    @property
    def line_error(self) -> float: ...
    @property
    def step_error(self) -> float: ...


M = TypeVar("M", bound=Measurement)


def refine(
    bundle: Bundle,
    measure: Callable[[Bundle, M | None], M],
    allowed: Callable[[M], float],
    focus: Callable[[Bundle, M], Bundle],
    most_nodes: int,
) -> M:
    """Add lines, or nodes on them, until the error is allowed or the work is spent."""
    found = measure(bundle, None)
    while (target := allowed(found)) < found.line_error + found.step_error:
        if found.step_error > 0.5 * max(target, found.line_error):
            if bundle.step <= FINEST_STEP or 2 * bundle.nodes > most_nodes:
                break
            bundle = replace(bundle, step=bundle.step / 2.0)
        else:
            room = int(math.log2(most_nodes / bundle.nodes))
            if room < 1 or bundle.surface.dimension == 1:
                break
            # Errors fall about as fast as lines are added. Steps stay short while it is cheap,
            # since a better frame may do more than any number of lines.
            wanted = math.ceil(
                math.log2(found.line_error / (target - min(found.step_error, 0.5 * target)))
            )
            level = bundle.level + min(max(wanted, 1), 3, room)
            if FOCUS_LEVEL <= bundle.level <= FOCUS_LEVEL + 5:
                bundle = focus(bundle, found)
            bundle = replace(bundle, level=level)
        found = measure(bundle, found)
    return found
