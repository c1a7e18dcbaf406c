"""Day-count fractions. Days are counted from 1970-01-01."""

from enum import IntEnum
from functools import cache, lru_cache
from typing import Any

import numpy as np

from cosrisk.market.calendars import QUANTLIB_EPOCH
from cosrisk.numerics.arrays import FloatArray, IntArray


class DayCount(IntEnum):
    ACT_360 = 0
    ACT_365F = 1
    ACT_ACT = 2  # ISDA
    THIRTY_360 = 3  # bond basis
    THIRTY_E_360 = 4  # Eurobond basis


_PAIR = 1 << 20  # above any serial number, so that two of them pack into one integer


def year_fraction(day_count: IntArray, start: IntArray, end: IntArray) -> FloatArray:
    """Periods repeat across a book, so QuantLib is asked once for each distinct one."""
    result: FloatArray = (end - start) / np.where(day_count == DayCount.ACT_360, 360.0, 365.0)
    for kind in (DayCount.ACT_ACT, DayCount.THIRTY_360, DayCount.THIRTY_E_360):
        rows = np.flatnonzero(day_count == kind)
        pairs = (start[rows] + QUANTLIB_EPOCH) * _PAIR + end[rows] + QUANTLIB_EPOCH
        distinct, inverse = np.unique(pairs, return_inverse=True)
        result[rows] = np.array([_fraction(kind, pair) for pair in distinct.tolist()])[inverse]
    return result


@lru_cache(maxsize=1 << 18)
def _fraction(kind: DayCount, pair: int) -> float:
    return float(_counter(kind).yearFraction(_date(pair // _PAIR), _date(pair % _PAIR)))


@cache
def _date(serial: int) -> Any:
    import QuantLib as ql

    return ql.Date(serial)


@cache
def _counter(kind: DayCount) -> Any:
    import QuantLib as ql

    return {
        DayCount.ACT_ACT: ql.ActualActual(ql.ActualActual.ISDA),
        DayCount.THIRTY_360: ql.Thirty360(ql.Thirty360.BondBasis),
        DayCount.THIRTY_E_360: ql.Thirty360(ql.Thirty360.EurobondBasis),
    }[kind]
