"""Cutting a book into jobs for the engines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosrisk.engines.job import NettingSet
from cosrisk.numerics.arrays import IntArray
from cosrisk.products.book import Book

Hierarchy = dict[str, dict[str, list[int]]]  # counterparty, then netting set, to trades


def hierarchy(book: Book) -> Hierarchy:
    """In the order in which the book first names them."""
    tree: Hierarchy = {}
    for trade, (counterparty, name) in enumerate(
        zip(book.counterparty, book.netting_set, strict=True)
    ):
        tree.setdefault(counterparty, {}).setdefault(name, []).append(trade)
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
