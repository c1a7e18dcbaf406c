"""From a portfolio file to a resolved book. docs/portfolio.md describes the layout."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cosrisk.errors import refuse
from cosrisk.io.portfolio_layout import NUMERIC, layout
from cosrisk.io.portfolio_legs import read_legs
from cosrisk.io.portfolio_trades import PRODUCT_NAMES, read_book_values, read_trades
from cosrisk.io.read_options import DEFAULT_OPTIONS, ReadOptions
from cosrisk.io.table import read_table
from cosrisk.io.table_cells import Cells
from cosrisk.market.market import Market
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.book import Book
from cosrisk.products.cashflows import list_cashflows
from cosrisk.products.checks import check_legs
from cosrisk.products.context import Context
from cosrisk.products.legs import Legs
from cosrisk.products.resolve import resolve

__all__ = ["Portfolio", "ReadOptions", "read_portfolio"]


@dataclass(frozen=True, slots=True, eq=False)
class Portfolio:
    book: Book
    notes: tuple[str, ...]  # warnings for the user
    dated: bool  # whether any trade is given in dates
    book_values: FloatArray | None  # the BookValue column, per trade; NaN where it is blank
    legs: Legs
    context: Context

    def cashflows(self) -> pd.DataFrame:
        return list_cashflows(self.book, self.legs, self.context)


def read_portfolio(path: Path, market: Market, options: ReadOptions = DEFAULT_OPTIONS) -> Portfolio:
    """Raises an InputError that lists every problem in the file."""
    columns, netting_by = layout(options.netting_by)
    table = read_table(Path(path), columns, options)
    if not len(table):
        raise refuse(table.source.place, "there are no trades", "Add rows below the header")
    notes = [f"Columns not used: {', '.join(map(repr, table.unused))}"] if table.unused else []
    cells = Cells(table, options, NUMERIC)
    trades = read_trades(cells, netting_by, notes)
    book_values = read_book_values(cells, trades)
    legs, context = read_legs(cells, trades, market)
    check_legs(legs, context)
    if table.faults.rows:  # the sound trades are still resolved, to find their missing fixings
        legs = legs.take(~np.isin(legs.trade, trades.of_row[table.faults.bad_rows()]))
    flows = resolve(legs, context)
    table.faults.raise_if_any()

    notional = np.zeros(trades.trade_id.size)
    spots = np.array([market.spots[name] for name in context.currencies])
    np.maximum.at(notional, legs.trade, legs.notional * spots[legs.currency])
    product = PRODUCT_NAMES[trades.product]
    book = Book(trades.trade_id, product, trades.counterparty, trades.netting_set, notional, flows)
    notes += _notes(legs, context) + _matured(book)
    return Portfolio(book, tuple(notes), bool(legs.dated.any()), book_values, legs, context)


def _matured(book: Book) -> list[str]:
    """A wrong year or a wrong as_of shows up here, so it is worth a warning."""
    live = np.zeros(len(book), dtype=bool)
    for table in book.flows.tables:
        live[table.trade] = True
    if live.all():
        return []
    example = book.trade_id[~live][0]
    return [f"Trades with nothing left to pay are worth 0: {(~live).sum():,}, such as {example!r}"]


def _notes(legs: Legs, context: Context) -> list[str]:
    notes = [f"{text} (legs: {count:,})" for text, count in context.notes.items()]
    used = [context.indices[k] for k in np.unique(legs.index[legs.dated & legs.floating]).tolist()]
    own = dict(zip(context.indices, context.projections, strict=True))
    if borrowed := sorted({index.name for index in used if own[index] == index.currency}):
        names = ", ".join(borrowed)
        notes.append(
            f"Indices with no curve of their own are projected from their currency's: {names}"
        )
    return notes
