"""Trades as booked: one entry per leg."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cosrisk.numerics.arrays import BoolArray, FloatArray, IntArray

TextArray = NDArray[np.object_]
MAX_PERIODS = 10_000  # per leg


@dataclass(frozen=True, slots=True, eq=False)
class Legs:
    """Each field is an array. A trade's legs are adjacent, and trades are in the book's order.

    Where the file left a term out, a number is NaN, a code is -1, and text is empty.
    """

    row: IntArray  # position in the file's table
    trade: IntArray  # position in the book
    trade_id: TextArray
    product: IntArray  # position in `catalogue.PRODUCTS`
    sign: FloatArray  # 1 if we receive, -1 if we pay
    currency: IntArray  # position in `Context.currencies`
    notional: FloatArray
    floating: BoolArray
    rate: FloatArray  # of a fixed leg
    index: IntArray  # of a floating leg: position in `Context.indices`
    spread: FloatArray
    dated: BoolArray
    start: FloatArray  # model years; for a dated leg, of the unadjusted date
    end: FloatArray
    frequency: FloatArray  # months; 0 is one period
    schedule_dates: FloatArray  # NumberOfCoupons

    def __len__(self) -> int:
        return self.row.size

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @property
    def amount(self) -> FloatArray:
        return self.sign * self.notional


def other_leg(values: NDArray[Any]) -> NDArray[Any]:
    """For trades of two legs each: the value on the trade's other leg."""
    return values.reshape(-1, 2)[:, ::-1].ravel()


def spread_out(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For counts (2, 3): the owners (0, 0, 1, 1, 1) and the places (0, 1, 0, 1, 2)."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) - np.repeat(np.cumsum(counts) - counts, counts)
