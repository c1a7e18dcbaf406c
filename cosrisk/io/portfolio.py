"""From a portfolio file to a resolved book. docs/portfolio.md describes the layout."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosrisk.errors import refuse
from cosrisk.io.portfolio_trades import PRODUCT_NAMES, read_trades
from cosrisk.io.read_options import DEFAULT_OPTIONS, ReadOptions
from cosrisk.io.table import Layout, key, read_table
from cosrisk.io.table_cells import Cells
from cosrisk.io.table_column import as_text
from cosrisk.market.market import Market
from cosrisk.products.book import Book
from cosrisk.products.catalogue import PRODUCTS
from cosrisk.products.context import Context
from cosrisk.products.legs import Legs
from cosrisk.products.resolve import resolve

__all__ = ["Portfolio", "ReadOptions", "read_portfolio"]

_REQUIRED = ("TradeId", "ProductType", "PayOrReceive", "Ccy", "Notional", "Maturity")
_OPTIONAL = ("IsFixed", "StartDate", "Coupon", "CouponFrequency", "NumberOfCoupons")
_OPTIONAL += ("Counterparty", "NettingSet", "Spread")  # type: ignore[assignment]


@dataclass(frozen=True, slots=True, eq=False)
class Portfolio:
    book: Book
    notes: tuple[str, ...]  # warnings for the user
    dated: bool  # whether any trade is given in dates


def read_portfolio(path: Path, market: Market, options: ReadOptions = DEFAULT_OPTIONS) -> Portfolio:
    """Raises an InputError that lists every problem in the file."""
    import pandas as pd

    names = {key(name): name for name in (*_REQUIRED, *_OPTIONAL)}
    by = names.get(key(options.netting_by or "NettingSet"), options.netting_by or "")
    required = (*_REQUIRED, by) if options.netting_by else _REQUIRED
    table = read_table(path, Layout(required, _OPTIONAL), options)
    if not len(table):
        raise refuse(table.source.place, "there are no trades", "Add rows below the header")
    notes = [f"Columns not used: {', '.join(map(repr, table.unused))}"] if table.unused else []
    cells = Cells(table, options, ("Notional", "StartDate", "Maturity", "Coupon"))
    trades = read_trades(cells, by, notes)
    product = trades.product[trades.of_row]
    accrues = np.array([p.accrues for p in PRODUCTS])[product]
    sides = {"1": 1, "receive": 1, "-1": -1, "pay": -1}
    sign = cells.parse("PayOrReceive", lambda cell: cells.choice(cell, sides), 0, float)
    ccy, currencies = pd.factorize(np.array([c.upper() for c in cells.texts("Ccy")], object))
    floating = accrues & (cells.flags("IsFixed", accrues) == 0)
    index = cells.parse("Coupon", as_text, "", object, floating, floating)
    codes = np.full(len(table), -1)
    codes[floating], pairs = pd.factorize(index[floating] + " " + currencies[ccy[floating]])
    legs = Legs(
        np.arange(len(table)), trades.of_row, trades.trade_id[trades.of_row], product, sign, ccy,
        cells.numbers("Notional"), floating,
        cells.parse("Coupon", cells.rate, np.nan, float, accrues, ~floating), codes,
        cells.rates("Spread", False), np.zeros(len(table), bool),
        cells.numbers("StartDate", accrues), cells.numbers("Maturity"),
        cells.numbers("CouponFrequency", False), cells.numbers("NumberOfCoupons", False),
    ).take(np.argsort(trades.of_row, kind="stable"))  # fmt: skip
    for k, name in enumerate(currencies):
        if name not in market.curves or name not in market.spots:
            cause = f"the market has no curve or no FX rate for {name!r}"
            table.faults.add(np.flatnonzero(ccy == k), "Ccy", cause, "Add it to the market")
    table.faults.raise_if_any()
    indices = tuple((p.rsplit(" ", 1)[0].upper(), p.rsplit(" ", 1)[1]) for p in pairs)
    context = Context(market, tuple(currencies), indices, table.faults)
    cause = "does not mature after its start"
    context.reject(legs, legs.end <= legs.start, "Maturity", cause, "Correct one of them")
    table.faults.raise_if_any()
    flows = resolve(legs, context)
    table.faults.raise_if_any()
    notional = np.zeros(trades.first_row.size)
    spots = np.array([market.spots[name] for name in currencies])
    np.maximum.at(notional, legs.trade, legs.notional * spots[legs.currency])
    book = Book(
        trades.trade_id,
        PRODUCT_NAMES[trades.product],
        trades.counterparty,
        trades.netting_set,
        notional,
        flows,
    )
    return Portfolio(book, (*notes, *context.notes), False)
