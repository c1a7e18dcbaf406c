"""Paths of the state, and the netting sets' values along them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cosrisk.engines.job import Job
from cosrisk.engines.mc.dynamics import Dynamics, breaks
from cosrisk.engines.mc.ledger import Ledger
from cosrisk.engines.mc.sampling import Sampler
from cosrisk.engines.mc.timeline import Timeline
from cosrisk.engines.mc.valuation import Terms, Valuation
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.products.flows import Flows

TILE_POOLS = 32


@dataclass(frozen=True, slots=True, eq=False)
class Tile:
    """A few pools: values[sets] += weights @ exp(loadings @ kept states[rows])."""

    rows: IntArray
    loadings: FloatArray  # (pools, rows)
    sets: IntArray | slice
    weights: FloatArray  # (sets, pools)


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    """Paths through some of a job's dates. Every call of `values` walks the same paths."""

    dates: FloatArray
    currencies: tuple[str, ...]  # what the flows' currency codes stand for
    timeline: Timeline
    dynamics: Dynamics
    sampler: Sampler
    seed: list[int]

    @classmethod
    def plan(
        cls, job: Job, flows: Flows, dates: FloatArray, sampler: Sampler, seed: list[int]
    ) -> "Simulation":
        model, base = job.model, job.model.base_currency
        used = {flows.currencies[code] for code in flows.used_currencies()}
        currencies = [base, *sorted(used - {base})]
        remembered = flows.coupons.take(slice(0 if model.running_coupon == "par" else None))
        overnight = remembered.take(remembered.compounded)
        settlements = flows.fx_settlements
        timeline = Timeline.build(
            dates,
            np.concatenate((remembered.fixing, overnight.end, settlements.fixing)),
            np.concatenate((remembered.pay, overnight.pay, settlements.pay)),
            breaks(model, currencies, dates[-1]),
        )
        accruing = {flows.currencies[code] for code in np.unique(overnight.currency)}
        if model.measure == "risk-neutral":
            accruing.add(base)
        dynamics = Dynamics.build(job.market, model, timeline.times, currencies, accruing)
        return cls(dates, flows.currencies, timeline, dynamics, sampler, seed)

    def values(self, ledgers: Sequence[Ledger], sets: int) -> tuple[FloatArray, FloatArray | None]:
        """The values (dates, sets, paths) and, if risk-neutral, D(0, t) as (dates, paths)."""
        tiles = [self._tiles_at(float(t), ledgers) for t in self.dates]
        values = np.zeros((self.dates.size, sets, self.sampler.paths))
        discounted = self.dynamics.model.measure == "risk-neutral"
        discount = np.empty((self.dates.size, self.sampler.paths)) if discounted else None
        for date, paths, kept in self._walk():
            total = values[date, :, paths]
            for tile in tiles[date]:
                exponents = tile.loadings @ kept[tile.rows]
                total[tile.sets] += tile.weights @ np.exp(exponents, out=exponents)
            if discount is not None:
                discount[date, paths] = self._discount(date, kept)
        return values, discount

    @property
    def _width(self) -> int:
        return 1 + len(self.dynamics.rows)

    def _walk(self) -> Iterator[tuple[int, slice, FloatArray]]:
        """For each chunk of paths and each date, the kept states as (slots x width, paths)."""
        dynamics, slots, done = self.dynamics, self.timeline.slots.tolist(), 0
        capacity, stops = self.timeline.capacity, self.timeline.stop(self.dates).tolist()
        for size, shocks in self.sampler.chunks(dynamics, capacity * self._width, self.seed):
            kept = np.empty((capacity, self._width, size))
            kept[slots[0]] = np.eye(self._width, 1)  # today: the constant is 1, every factor 0
            normals, reached = iter(shocks), 0
            for date, stop in enumerate(stops):
                for step in range(reached, stop):
                    state = kept[slots[step + 1]]
                    np.matmul(dynamics.carry[step], kept[slots[step]], out=state)
                    state += dynamics.shock[step] @ next(normals)
                reached = stop
                yield date, slice(done, done + size), kept.reshape(-1, size)
            done += size

    def _row(self, stop: IntArray, row_in_state: int) -> IntArray:
        return np.asarray(self.timeline.slots[stop] * self._width + row_in_state)

    def _discount(self, date: int, kept: FloatArray) -> FloatArray:
        base, stop = self.dynamics.model.base_currency, self.timeline.stop(self.dates[date])
        integral = kept[self._row(stop, self.dynamics.rows["integral", base])]
        return np.asarray(np.exp(-integral - self.dynamics.log_bank_account(base, stop)))

    def _tiles_at(self, t: float, ledgers: Sequence[Ledger]) -> list[Tile]:
        valuation = Valuation(self.dynamics, self.timeline, self.currencies, t)
        terms = (terms for ledger in ledgers for terms in valuation.terms(ledger))
        return [tile for each in terms for tile in self._tiles(each, self.timeline.stop(t))]

    def _tiles(self, terms: Terms, now: IntArray) -> Iterator[Tile]:
        sets, pools = terms.weights.shape
        rows = np.empty((pools, 1 + len(terms.readings)), dtype=np.int64)
        loadings = np.empty(rows.shape)
        rows[:, 0], loadings[:, 0] = self._row(now, 0), terms.shift
        for k, reading in enumerate(terms.readings, start=1):
            rows[:, k] = self._row(reading.stop, self.dynamics.rows[reading.kind, reading.currency])
            loadings[:, k] = reading.loading
        for first in range(0, pools, TILE_POOLS):
            part = slice(first, first + TILE_POOLS)
            read, column = np.unique(rows[part], return_inverse=True)
            matrix = np.zeros((len(column), read.size))
            np.add.at(matrix, (np.arange(len(column))[:, None], column), loadings[part])
            owners = np.flatnonzero(terms.weights[:, part].any(axis=1))
            weights = terms.weights[owners, part]
            yield Tile(read, matrix, slice(None) if owners.size == sets else owners, weights)
