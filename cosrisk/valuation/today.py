"""Values today. For linear flows they need no model."""

import numpy as np

from cosrisk.market.market import Market
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.book import Book
from cosrisk.products.flows import Columns, Coupons, Flows


def present_values(table: Columns, flows: Flows, market: Market) -> FloatArray:
    """The value of each row of one of the flows' tables, in the base currency."""
    values = table.amount.copy()
    for code in np.flatnonzero(np.bincount(table.currency)):
        name, rows = flows.currencies[code], table.currency == code
        values[rows] *= market.spots[name] * market.curves[name].discount(table.pay[rows])
    if isinstance(table, Coupons):
        for code in np.flatnonzero(np.bincount(table.curve)):
            curve, rows = market.curves[flows.curves[code]], table.curve == code
            values[rows] *= curve.discount(table.start[rows]) / curve.discount(table.end[rows])
    return values


def trade_values(book: Book, market: Market) -> FloatArray:
    values = np.zeros(len(book))
    for table in book.flows.tables:
        values += np.bincount(table.trade, present_values(table, book.flows, market), len(book))
    return values
