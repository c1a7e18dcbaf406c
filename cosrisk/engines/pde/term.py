"""One term of the decomposition: a sub-model's density, and the figures that it gives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosrisk.engines.pde import linear
from cosrisk.engines.pde.claims import backward_values, carried_over
from cosrisk.engines.pde.clock import Clock
from cosrisk.engines.pde.holding import Holding, World
from cosrisk.engines.pde.lattice import Fineness, Lattice
from cosrisk.engines.pde.noise import Term
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.smoothing import positive_part, quantile

STORED_VALUES = 2**24  # 128 MB of options' values; more dates than fit take several sweeps
SPACING, WIDE_SPACING = 0.7, 1.3  # deviations between nodes, on level 1
WEAK = 0.3  # a factor with less than this share of the strongest one's effect gets the wide one

Cell = tuple[int, int]  # a netting set and a date, by their places in the job


class Demand(NamedTuple):
    holding: Holding
    quantiles: tuple[float, ...] = ()


class Reading(NamedTuple):
    figures: FloatArray  # the world's figures, and then the value's quantiles
    at_edge: float  # the mean of |V| that has reached the grid's faces, where the equation is cut


@dataclass(frozen=True, eq=False)
class TermProblem:
    world: World
    clock: Clock
    term: Term
    demands: Mapping[Cell, Demand]
    rough: bool = False  # options are valued as the control variates value them

    def lattice(self, level: int, steps: int | None = None) -> Lattice:
        effects = np.array(
            [[d.holding.effects[f] for f in self.term] for d in self.demands.values()]
        )
        sizes = effects.max(axis=0)
        weak = (effects <= WEAK * effects.max(axis=1, keepdims=True, initial=0.0)) | (
            effects < 0.1 * sizes.max(initial=0.0)
        )
        spacings = tuple(np.where(weak.all(axis=0), WIDE_SPACING, SPACING).tolist())
        fineness = Fineness(spacings, level, steps or level)
        return Lattice(self.world.moving(self.term), self.clock, fineness)

    def solve(self, lattice: Lattice) -> dict[Cell, Reading]:
        room, batch, stored, found = STORED_VALUES // math.prod(lattice.shape), [], 0, {}
        for cell, demand in self.demands.items():
            batch.append(cell)
            stored += bool(demand.holding.claims) and not self.rough
            if stored >= room:
                found |= self._sweep(lattice, batch)
                batch, stored = [], 0
        return found | self._sweep(lattice, batch) if batch else found

    def _stop(self, cell: Cell) -> int:
        return self.clock.place(self.demands[cell].holding.t)

    def _sweep(self, lattice: Lattice, cells: Sequence[Cell]) -> dict[Cell, Reading]:
        options = {} if self.rough else self._options(lattice, cells)
        due: dict[int, list[Cell]] = {}
        for cell in cells:
            due.setdefault(self._stop(cell), []).append(cell)
        found = {}
        for stop, masses, prices in densities(lattice, max(due)):
            for cell in due.get(stop, ()):
                (holding, levels), state = self.demands[cell], lattice.state(stop)
                if self.rough:
                    values = holding.rough_value(self.term, state)
                else:
                    values = linear.value(holding.linear, state) + options.pop(cell, 0.0)
                found[cell] = _read(lattice, stop, lattice.spread(values), (masses, prices), levels)
        return found

    def _options(self, lattice: Lattice, cells: Sequence[Cell]) -> dict[Cell, FloatArray]:
        by_set: dict[int, list[Cell]] = {}
        for cell in cells:
            if self.demands[cell].holding.claims:
                by_set.setdefault(cell[0], []).append(cell)
        pricing, found = lattice, {}
        if by_set and not self.world.risk_neutral:
            pricing = Lattice(self.world.pricing(self.term), self.clock, lattice.fineness, lattice)
        for own in by_set.values():
            claims = [c.claim for c in self.demands[min(own)].holding.claims]
            values = backward_values(claims, pricing, set(map(self._stop, own)))
            for cell in own:
                found[cell] = values[stop := self._stop(cell)]
                if pricing is not lattice:
                    found[cell] = carried_over(found[cell], pricing, lattice, stop)
        return found


def densities(lattice: Lattice, last: int) -> Iterator[tuple[int, FloatArray, FloatArray]]:
    """At each stop: the nodes' probabilities, and their means of exp(-integral of the base's x)."""
    sub = lattice.sub
    discounts = sub.risk_neutral and sub.base_rate in sub.factors
    masses = prices = lattice.start()
    for stop in range(last + 1):
        for step, rate in lattice.steps(stop - 1) if stop and sub.factors else ():
            masses = step.forward(masses)
            prices = step.forward(prices, rate) if discounts else masses
        yield stop, lattice.settled(masses, stop), lattice.settled(prices, stop)


def _read(
    lattice: Lattice,
    stop: int,
    values: FloatArray,
    weights: tuple[FloatArray, FloatArray],
    levels: Sequence[float],
) -> Reading:
    if not np.isfinite(values).all():
        raise ArithmeticError("the value overflows: check the model's parameters")
    (masses, prices), width = weights, lattice.widths(values, stop)
    positive = positive_part(values, width)
    mean, ee = np.vdot(masses, values), np.vdot(masses, positive)
    figures = [mean, ee, ee - mean]
    if lattice.sub.risk_neutral:
        prices = prices * lattice.sub.bank_discount(float(lattice.clock.stops[stop]))
        figures += [np.vdot(prices, positive), np.vdot(prices, positive - values)]
    figures += [quantile(masses.ravel(), values.ravel(), width.ravel(), level) for level in levels]
    at_edge = 0.0
    for axis, factor in enumerate(lattice.sub.factors):
        for face in (-1,) if factor.kind == "variance" else (0, -1):  # w = 0 is the model's own
            at_edge += abs(np.vdot(masses.take(face, axis), np.abs(values.take(face, axis))))
    return Reading(np.array(figures, dtype=float), at_edge)
