"""A job's terms, solved on finer and finer grids, and combined with Richardson's extrapolation."""

import math
import multiprocessing
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cosrisk.engines.job import Job
from cosrisk.engines.pde.anova import Weights, decompositions
from cosrisk.engines.pde.claims import claims_of
from cosrisk.engines.pde.clock import Clock
from cosrisk.engines.pde.holding import Holding, World
from cosrisk.engines.pde.noise import Term
from cosrisk.engines.pde.term import Cell, Demand, Reading, TermProblem
from cosrisk.numerics.arrays import FloatArray

LEVELS = (2, 3, 4, 6, 8, 12, 16)  # the first three are always solved
MOST_NODES = 600_000  # no later level is tried whose grid would have more
MOST_THREADS = 8  # each holds a grid's operators, of about 200 bytes a node


class Solution:
    """Arrays of figures are (figures, times)."""

    def __init__(self, job: Job, base: Sequence[str], dimensions: int) -> None:
        self.job, self.world = job, World(job)
        claims = [list(claims_of(held, self.world.noise)) for held in job.sets]
        self.holdings = [
            [Holding(self.world, held.flows, own, t) for t in job.times.tolist()]
            for held, own in zip(job.sets, claims, strict=True)
        ]
        self.plans = [decompositions(own, base, dimensions) for own in self.holdings]
        self.exact = [all(plan.exact for plan in own) for own in self.plans]
        self._expiries = [claim.expiry for own in claims for claim in own]
        self._levels: list[dict[Term, dict[Cell, Reading]]] = []

    def problems(self, quantiles_of: Collection[int], *, rough: bool) -> list[TermProblem]:
        """Sets share each density. Rough problems give the totals alone. The largest come first."""
        world, demands = self.world, dict[Term, dict[Cell, Demand]]()
        for k, (holdings, plans) in enumerate(zip(self.holdings, self.plans, strict=True)):
            for date, (holding, plan) in enumerate(zip(holdings, plans, strict=True)):
                for term in plan.total if rough else plan.terms():
                    levels = self.job.quantiles if k in quantiles_of and term in plan.total else ()
                    demands.setdefault(term, {})[k, date] = Demand(holding, levels)
        expiries = [] if rough else self._expiries
        noises = [world.noise, world.neutral][: 1 + bool(expiries)]
        clock = Clock.of(noises, np.append(self.job.times, expiries))
        terms = sorted(demands, key=lambda term: (-len(term), -len(demands[term]), term))
        return [TermProblem(world, clock, term, demands[term], rough) for term in terms]

    def refine(
        self, problems: Sequence[TermProblem], enough: Callable[[], bool], threads: int | None
    ) -> None:
        with ThreadPoolExecutor(_thread_count(threads)) as pool:
            for level in LEVELS:
                lattices = [problem.lattice(level) for problem in problems]
                largest = max(math.prod(lattice.shape) for lattice in lattices)
                if len(self._levels) >= 3 and (largest > MOST_NODES or enough()):
                    return
                found = pool.map(TermProblem.solve, problems, lattices)
                self._levels.append({p.term: own for p, own in zip(problems, found, strict=True)})

    def on_levels(self, held: int, weights: Sequence[Weights], rows: int) -> FloatArray:
        """(levels, rows, times) one combination of terms per date, as each grid gave it."""
        sums = np.zeros((len(self._levels), rows, len(weights)))
        for total, readings in zip(sums, self._levels, strict=True):
            for date, own in enumerate(weights):
                for term, weight in own.items():
                    total[:, date] += weight * readings[term][held, date].figures[:rows]
        return sums

    def extrapolated(self, held: int, weights: Sequence[Weights], rows: int) -> FloatArray:
        """(2, rows, times) from the last two levels but one, and from the last two."""
        found = self.on_levels(held, weights, rows)[-3:]
        squares = np.square(LEVELS[: len(self._levels)][-3:])[:, None, None]
        return np.asarray(np.diff(found * squares, axis=0) / np.diff(squares, axis=0))

    def total(self, held: int, quantiles: int = 0) -> tuple[FloatArray, FloatArray]:
        """A set's figures, and a bound on the error that the grids leave in them."""
        weights = [plan.total for plan in self.plans[held]]
        coarse, fine = self.extrapolated(held, weights, self.world.figures + quantiles)
        change, finest = np.abs(fine - coarse), self.on_levels(held, weights, len(fine))[-1]
        at_edge = [
            sum(abs(w) * self._levels[-1][term][held, date].at_edge for term, w in own.items())
            for date, own in enumerate(weights)
        ]
        # The change can pass through zero by chance, so a share of the extrapolation stays in.
        return fine, change + 0.03 * np.abs(fine - finest) + np.array(at_edge)


def _thread_count(threads: int | None) -> int:
    if multiprocessing.parent_process():  # a worker, beside others that take the other cores
        return 1
    from loky import cpu_count

    return min(threads or int(cpu_count()), MOST_THREADS)
