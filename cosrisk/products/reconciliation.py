"""Today's values beside the front office's."""

import numpy as np
import pandas as pd

from cosrisk.market.market import Market
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.book import Book


def reconcile(
    book: Book, market: Market, values: FloatArray, book_values: FloatArray | None, tolerance: float
) -> pd.DataFrame:
    """One row per trade, in the base currency. `tolerance` is a share of notional."""
    theirs = np.full(len(book), np.nan) if book_values is None else book_values
    difference = values - theirs
    with np.errstate(divide="ignore", invalid="ignore"):  # a notional may be 0
        share = np.where(difference == 0.0, 0.0, np.abs(difference) / book.notional)
    return pd.DataFrame(
        {
            "counterparty": book.counterparty,
            "netting_set": book.netting_set,
            "trade": book.trade_id,
            "product": book.product,
            "notional": book.notional,
            "value": values,
            "book_value": theirs,
            "difference": difference,
            "share_of_notional": share,
            "within_tolerance": pd.Series(share <= tolerance, dtype="boolean").mask(
                np.isnan(theirs)
            ),
            "base_currency": market.base_currency,
        }
    )
