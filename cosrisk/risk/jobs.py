"""Cutting a book into jobs for the engines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cosrisk.engines.job import Job, NettingSet
from cosrisk.market.market import Market
from cosrisk.models.parameters import Model
from cosrisk.numerics.arrays import IntArray
from cosrisk.products.book import Book
from cosrisk.products.present_value import trade_values
from cosrisk.risk.grid import Grid

Level = Literal["counterparty", "netting_set", "trade"]
Hierarchy = dict[str, dict[str, list[int]]]  # counterparty, then netting set, to trades


@dataclass(frozen=True, slots=True)
class Entity:
    """Something that has an exposure profile."""

    counterparty: str
    netting_set: str | None
    trade: str | None
    trades: int
    value_today: float
    last_payment: float

    @property
    def level(self) -> Level:
        if self.netting_set is None:
            return "counterparty"
        return "netting_set" if self.trade is None else "trade"

    def __str__(self) -> str:
        names = {
            "counterparty": self.counterparty,
            "netting set": self.netting_set,
            "trade": self.trade,
        }
        return ", ".join(f"{kind} {name!r}" for kind, name in names.items() if name is not None)


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """A job, and whose profiles it gives: the counterparty's and then its sets', or one trade's."""

    job: Job
    entities: tuple[Entity, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """What is to be computed, whatever the engine."""

    book: Book
    market: Market
    model: Model
    grid: Grid
    quantiles: tuple[float, ...]
    by_trade: bool = False

    def __len__(self) -> int:
        return len(set(self.book.counterparty)) + self.by_trade * len(self.book)

    def __iter__(self) -> Iterator[Task]:
        """Made one by one, so that the book's flows are never all copied at once."""
        values = trade_values(self.book, self.market)

        def entity(
            party: str, name: str, trade: str | None, held: NettingSet, trades: list[int]
        ) -> Entity:
            value = float(values[trades].sum())
            return Entity(party, name, trade, len(trades), value, held.flows.last_payment())

        for party, members in hierarchy(self.book).items():
            sets = tuple(netting_set(self.book, name, trades) for name, trades in members.items())
            times = self.grid.for_sets(sets, self.market)
            job = Job(party, sets, self.market, self.model, times, self.quantiles)
            parts = [entity(party, s.name, None, s, members[s.name]) for s in sets]
            yield Task(job, (_counterparty(parts), *parts))
            for name, trades in members.items() if self.by_trade else ():
                for trade in trades:
                    label = self.book.trade_id[trade]
                    alone = netting_set(self.book, label, [trade])
                    lone_job = replace(job, name=f"{party}\0{label}", sets=(alone,))
                    yield Task(lone_job, (entity(party, name, label, alone, [trade]),))


def _counterparty(sets: Sequence[Entity]) -> Entity:
    trades, value = sum(s.trades for s in sets), sum(s.value_today for s in sets)
    return Entity(
        sets[0].counterparty, None, None, trades, value, max(s.last_payment for s in sets)
    )


def hierarchy(book: Book) -> Hierarchy:
    """In the order in which the book first names them."""
    tree: Hierarchy = {}
    for trade, (party, name) in enumerate(zip(book.counterparty, book.netting_set, strict=True)):
        tree.setdefault(party, {}).setdefault(name, []).append(trade)
    return tree


def netting_set(book: Book, name: str, trades: Sequence[int]) -> NettingSet:
    chosen = np.array(trades)
    payments, coupons, settlements = book.flows.tables
    flows = replace(
        book.flows,
        payments=payments.take(_rows(payments.trade, chosen)),
        coupons=coupons.take(_rows(coupons.trade, chosen)),
        fx_settlements=settlements.take(_rows(settlements.trade, chosen)),
    )
    return NettingSet(name, flows, float(book.notional[chosen].sum()))


def _rows(owner: IntArray, trades: IntArray) -> IntArray | slice:
    """The rows of some trades, in a table that is sorted by trade."""
    starts, stops = owner.searchsorted(trades), owner.searchsorted(trades, side="right")
    if np.array_equal(starts[1:], stops[:-1]):
        return slice(starts[0], stops[-1])  # a view, which spares copying a large set
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)
