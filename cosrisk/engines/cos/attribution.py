"""Each trade's additive share of its counterparty's exposure (the Euler allocation).

A share is the figure's derivative in the trade's size. Without collateral the shares add up to the
figure. With it, thresholds and the like do not scale with the trades, and make up the remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cosrisk.engines.cos.assembly import Basis
from cosrisk.engines.cos.engine import CosEngine
from cosrisk.engines.cos.entity import KINKED_LEVEL, Effort
from cosrisk.engines.cos.influence import Influence, influences, states_of, term_answers
from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.position import Value
from cosrisk.engines.cos.reading import MEANS, Scene, read
from cosrisk.engines.cos.set_values import job_law, option_book, set_values, valuation_times
from cosrisk.engines.cos.terms import Terms
from cosrisk.engines.job import Job, NettingSet
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray, IntArray

OPTIONS_AT_ONCE = 32


@dataclass(frozen=True, slots=True, eq=False)
class Shares:
    """By figure: (trades, times) shares, and (times,) what is left for collateral."""

    trades: IntArray  # positions in the book, increasing
    shares: dict[str, FloatArray]
    remainders: dict[str, FloatArray]


def attribute(job: Job, tolerance: float | None, figures: Sequence[str] = ("ee", "pfe")) -> Shares:
    """`figures` may also name `discounted_ee` and `discounted_ene`. PFE is the first quantile's."""
    engine, law = CosEngine(tolerance, Effort(first_level=KINKED_LEVEL)), job_law(job)
    whole, entities = engine.entity(job.sets), [engine.entity([s]) for s in job.sets]
    holdings = [
        _Holding(s, law, job.times, e.tolerance) for s, e in zip(job.sets, entities, strict=True)
    ]
    trades = np.unique(np.concatenate([holding.trades for holding in holdings]))
    shares = {name: np.zeros((trades.size, job.times.size)) for name in figures}
    remainders = {name: np.zeros(job.times.size) for name in figures}
    means = [name for name in figures if name != "pfe"]

    for k in range(job.times.size):
        for holding in holdings:
            holding.go_to(k)
        # Each entry is a scene's sets, the entity whose tolerance holds, and its figures.
        work = [([h], e, means) for h, e in zip(holdings, entities, strict=True) if means]
        work += [(holdings, whole, ["pfe"])] * ("pfe" in figures)
        for members, entity, names in work:
            scene = Scene.of(
                [h.positions[k] for h in members],
                job,
                law,
                [s for h in members for s in h.states()],
            )
            readings = [read(MEANS.get(name) or job.quantiles[0], scene, entity) for name in names]
            found = [influences(reading, scene) for reading in readings]
            total = np.zeros(len(names))
            for n, holding in enumerate(members):
                own = holding.answers(scene.basis, [pairs[n] for pairs in found])
                total += own.sum(axis=1)
                for name, row in zip(names, own, strict=True):
                    shares[name][trades.searchsorted(holding.trades), k] = row
            if any(h.held.agreement for h in members):
                for name, reading, shared in zip(names, readings, total, strict=True):
                    remainders[name][k] += reading.value - shared
    return Shares(trades, shares, remainders)


class _Holding:
    """One set's trades, taken apart again."""

    def __init__(
        self, held: NettingSet, law: GaussianLaw, times: FloatArray, tolerance: float
    ) -> None:
        self.held, self._law, self._schedules = held, law, valuation_times(held, times)
        self.positions = set_values(held, law, times, tolerance).positions
        self._owner = np.concatenate([table.trade for table in held.flows.tables])
        self._options = [
            (trade, option_book(replace(held, options=own), law, tolerance))
            for trade, own in held.options.by_trade()
        ]
        self.trades = np.union1d(self._owner, np.array([t for t, _ in self._options], np.int64))
        self._moments: list[tuple[Moment, IntArray, Terms]] = []

    def go_to(self, k: int) -> None:
        moments = [Moment(self._law, self.held.flows, t[k], cut[k]) for t, cut in self._schedules]
        self._moments = [(now, *now.flows(self.held.flows)) for now in moments]

    def states(self) -> list[Terms]:
        return [states_of(terms) for _, _, terms in self._moments]

    def answers(self, basis: Basis, pairs: Sequence[tuple[Influence, Influence]]) -> FloatArray:
        """(figures, trades)."""
        total = np.zeros((len(pairs), self.trades.size))
        for side, (now, rows, terms) in enumerate((self._moments[0], self._moments[-1])):
            own = [pair[side] for pair in pairs]
            if not any(influence.sheets for influence in own):
                continue
            place = self.trades.searchsorted(self._owner[rows])
            total += [
                np.bincount(place, a, self.trades.size)
                for a in term_answers(terms, now, basis, own)
            ]
            books = iter(self._options)
            while batch := list(islice(books, OPTIONS_AT_ONCE)):
                values = [
                    Value(Terms.join(now.time, []), b.at(now.time, now.cutoff)) for _, b in batch
                ]
                sums = iter(basis.project([t for v in values for t in v.parts], self._law)[0])
                for (trade, _), value in zip(batch, values, strict=True):
                    surface = value.surface(sums)
                    total[:, self.trades.searchsorted(trade)] += [
                        i.of_surface(surface) for i in own
                    ]
        return total
