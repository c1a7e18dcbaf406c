"""A value on a bundle of parallel lines, and the refinement of that bundle."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from cosrisk.engines.cos.features import Figure, unseen_across, unseen_along
from cosrisk.engines.cos.frame import Frame, tail_frame
from cosrisk.engines.cos.surface import JUMPS, KINKS, SMOOTH, Surface
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.lines import Axis, axis_grid
from cosrisk.numerics.normal_rules import BALANCED_LEVELS, Rule, normal_rule

CHUNK_NODES = 2**15  # nodes valued at a time, so that they stay in the processor's cache
KEPT_NODES = 2**20  # a bundle up to this size keeps its values for a second pass
FIRST_STEP, FINEST_STEP = 0.5, 2.0**-11
FOCUS_LEVELS = (2, 3, 5, 8)  # refinement pauses at these, and fits a frame before the last
SAMPLE = 4096
HEAVY = 0.2  # the part of the sample that is drawn by the square of a line's mass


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
    step: float = FIRST_STEP  # between nodes on a line, in standard deviations
    seed: int = 0

    @cached_property
    def rule(self) -> Rule:
        return normal_rule(self.surface.dimension - 1, self.level, self.seed)

    @cached_property
    def reach(self) -> int:
        # A lognormal term's mean comes from as many deviations out as its loading.
        return 7 + min(int(self.surface.growth(self.frame.axis) + 0.5), 12)

    @property
    def axis(self) -> Axis:
        return axis_grid(self.reach, self.step, self.surface.roughness == JUMPS)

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

    def coarsened(self, chunk: Chunk) -> Iterator[tuple[int, Chunk, Axis]]:
        """Checks on the step: the mean over the `checked` replicates, on every other node.

        A kink may happen to suit the even nodes, so then the odd ones are tried too.
        """
        first = slice(0, int(chunk.replicate.searchsorted(self.checked)))
        for start in range(self.checks if first.stop else 0):
            values = np.ascontiguousarray(chunk.values[first, start::2])
            weights, replicate = chunk.weights[first] / self.checked, 0 * chunk.replicate[first]
            half = Chunk(chunk.origins[first], values, weights, replicate)
            yield (
                start,
                half,
                axis_grid(self.reach - start * self.step, 2.0 * self.step, self.axis.broken),
            )

    @property
    def checked(self) -> int:
        """One replicate is enough, except where jumps make the check itself noisy."""
        return self.rule.replicates if self.axis.broken and self.rule.randomised else 1

    @property
    def checks(self) -> int:
        return 1 if self.surface.roughness == SMOOTH else 2

    def step_error(self, changes: Iterable[float]) -> float:
        """The error at this step, from the changes that doubling the step makes.

        In the limit a change is 63 times the error on a smooth value, and 3 times at kinks. A jump
        that lies at the same place on all lines may leave an error as large as the change.
        """
        return (
            max(map(abs, changes)) / {SMOOTH: 16.0, KINKS: 2.0, JUMPS: 1.0}[self.surface.roughness]
        )

    def with_unseen(self, found: "M", figure: Figure) -> "M":
        """Adds to the errors what narrow features may hide from these lines and their checks."""
        features, axis = self.surface.features, self.frame.axis
        return found._replace(
            line_error=found.line_error + unseen_across(features, axis, self.rule, figure),
            step_error=found.step_error + unseen_along(features, axis, self.step, figure),
        )

    def focused(self, tail: "Tail", level: int) -> "Bundle":
        """More lines, in a frame fitted to a sample of the tail among these lines' nodes."""
        pilot = self if self.step == FIRST_STEP else replace(self, step=FIRST_STEP)
        origins, values, weights, _ = map(np.concatenate, zip(*pilot.chunks(), strict=True))
        grid = pilot.axis.nodes
        mass = tail(values) * np.outer(weights, np.exp(-0.5 * grid**2))
        by_line = mass.sum(axis=1, keepdims=True)
        if not by_line.max() > 1e-150:
            return replace(self, level=level)
        # The error comes from the few lines that carry most, so the sample leans toward them.
        running = (mass * (1.0 + HEAVY * by_line * by_line.sum() / (by_line**2).sum())).cumsum()
        size = min(SAMPLE, 2 * weights.size + 256)
        drawn = running.searchsorted((np.arange(size) + 0.5) * running[-1] / size)
        line, node = np.divmod(drawn, grid.size)
        points = origins[line] + grid[node, None] * self.frame.axis
        frame = tail_frame(self.surface, points, wide=level > BALANCED_LEVELS)
        return replace(self, frame=frame, level=level)


Tail = Callable[[FloatArray], FloatArray]  # from values, to how much each matters


class Measurement(Protocol):
    @property
    def line_error(self) -> float: ...
    @property
    def step_error(self) -> float: ...
    def _replace(self, *, line_error: float, step_error: float) -> Self: ...


M = TypeVar("M", bound=Measurement)


def refine(
    bundle: Bundle,
    measure: Callable[[Bundle, M | None], M],
    allowed: Callable[[M], float],
    tail: Callable[[M], Tail],
    most_nodes: int,
) -> tuple[M, Bundle]:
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
            # Errors fall at best as fast as lines are added. Take short steps while frames are
            # still being fitted, since a better frame may do more than any number of lines.
            wanted = math.log2(found.line_error / max(target - found.step_error, 0.5 * target))
            if bundle.level >= FOCUS_LEVELS[-1] and wanted > room + 1:
                break  # out of reach, so the rest of the work would only delay the warning
            stop = next((s for s in FOCUS_LEVELS if s > bundle.level), bundle.level + 4)
            level = min(bundle.level + min(int(1.1 * wanted) + 1, room), stop)
            if FOCUS_LEVELS[0] <= bundle.level <= FOCUS_LEVELS[-2]:
                bundle = bundle.focused(tail(found), level)
            else:
                bundle = replace(bundle, level=level)
        found = measure(bundle, found)
    return found, bundle
