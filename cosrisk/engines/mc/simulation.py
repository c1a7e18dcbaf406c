"""Paths of the state, and the netting sets' values along them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cosrisk.engines.job import Job
from cosrisk.engines.mc.dynamics import Dynamics, breaks
from cosrisk.engines.mc.kernels import add_values, advance
from cosrisk.engines.mc.ledger import Ledger
from cosrisk.engines.mc.sampling import Sampler
from cosrisk.engines.mc.timeline import Timeline
from cosrisk.engines.mc.valuation import Terms, Valuation
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.products.flows import Flows

STEPS_PER_DRAW = 16

Compiled = tuple[IntArray, FloatArray, FloatArray, FloatArray]  # terms, as `add_values` takes them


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
        terms = [self._terms_at(float(t), ledgers) for t in self.dates]
        values = np.empty((self.dates.size, sets, self.sampler.paths))
        discounted = self.dynamics.model.measure == "risk-neutral"
        discount = np.empty((self.dates.size, self.sampler.paths)) if discounted else None
        for date, paths, kept in self._walk():
            total = np.zeros((sets, kept.shape[1]))
            for compiled in terms[date]:
                add_values(total, kept, *compiled)
            values[date, :, paths] = total
            if discount is not None:
                discount[date, paths] = self._discount(date, kept)
        return values, discount

    @property
    def _width(self) -> int:
        return 1 + len(self.dynamics.rows)

    def _walk(self) -> Iterator[tuple[int, slice, FloatArray]]:
        """For each chunk of paths and each date, the kept states as (slots x width, paths)."""
        dynamics, slots, done = self.dynamics, self.timeline.slots, 0
        capacity, stops = self.timeline.capacity, self.timeline.stop(self.dates).tolist()
        for size, normals in self.sampler.chunks(dynamics, capacity * self._width, self.seed):
            kept = np.empty((capacity, self._width, size))
            kept[slots[0]] = np.eye(self._width, 1)  # today: the constant is 1, every factor 0
            reached = 0
            for date, stop in enumerate(stops):
                for first in range(reached, stop, STEPS_PER_DRAW):
                    steps = slice(first, min(first + STEPS_PER_DRAW, stop))
                    carry, shock = dynamics.carry[steps], dynamics.shock[steps]
                    advance(kept, slots[first:], carry, shock, normals(steps))
                reached = stop
                yield date, slice(done, done + size), kept.reshape(-1, size)
            done += size

    def _row(self, stop: IntArray, row_in_state: int) -> IntArray:
        return np.asarray(self.timeline.slots[stop] * self._width + row_in_state)

    def _discount(self, date: int, kept: FloatArray) -> FloatArray:
        base, stop = self.dynamics.model.base_currency, self.timeline.stop(self.dates[date])
        integral = kept[self._row(stop, self.dynamics.rows["integral", base])]
        return np.asarray(np.exp(-integral - self.dynamics.log_bank_account(base, stop)))

    def _terms_at(self, t: float, ledgers: Sequence[Ledger]) -> list[Compiled]:
        valuation = Valuation(self.dynamics, self.timeline, self.currencies, t)
        terms = (terms for ledger in ledgers for terms in valuation.terms(ledger))
        return [self._compile(each) for each in terms if each.weights.size]

    def _compile(self, terms: Terms) -> Compiled:
        rows = np.empty((terms.shift.size, len(terms.readings)), dtype=np.int64)
        loadings = np.empty(rows.shape)
        for k, reading in enumerate(terms.readings):
            rows[:, k] = self._row(reading.stop, self.dynamics.rows[reading.kind, reading.currency])
            loadings[:, k] = reading.loading
        return rows, loadings, terms.shift, np.ascontiguousarray(terms.weights.T)
