"""A column of cells that holds each distinct value once, so that each is parsed once."""

import unicodedata
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosrisk.io.table_source import Cell, Percentage, Unreadable
from cosrisk.numerics.arrays import BoolArray, IntArray

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_RUNAWAY_QUOTE = Unreadable(
    "the cell runs over several lines", "Remove the line break, or close the quotation mark"
)


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    codes: IntArray  # per row: position in `values`
    values: list[Cell]

    def cell(self, row: int) -> Cell:
        return self.values[int(self.codes[row])]

    def equals(self, text: str) -> BoolArray:
        return np.array([value == text for value in self.values], dtype=bool)[self.codes]

    @property
    def blank(self) -> BoolArray:
        return self.equals("")

    def take(self, rows: IntArray) -> "Column":
        """Some rows, and only the values that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        if used.all():
            return Column(codes, self.values)
        values = [value for value, keep in zip(self.values, used.tolist(), strict=True) if keep]
        return Column((np.cumsum(used) - 1)[codes], values)


class ColumnBuilder:
    """Gathers a column in chunks, so that the file's rows are never all in memory."""

    def __init__(self) -> None:
        self._codes = [np.empty(0, np.int64)]
        self._values = [np.empty(0, object)]
        self._count = 0

    def extend(self, cells: NDArray[np.object_], typed: bool) -> None:
        if typed and not {bool, Percentage}.isdisjoint(map(type, cells)):
            cells = np.array([_distinct(cell) for cell in cells], dtype=object)
        codes, values = pd.factorize(cells, use_na_sentinel=not typed)
        self._codes.append(codes + self._count)
        self._values.append(values)
        self._count += values.size

    def finish(self) -> Column:
        codes, values = pd.factorize(np.concatenate(self._values), use_na_sentinel=False)
        return Column(codes[np.concatenate(self._codes)], list(map(clean, values.tolist())))


def _distinct(cell: object) -> object:
    """To a hash table, TRUE is 1 and 50% is 0.5. These forms keep them apart."""
    if isinstance(cell, Percentage):
        return _Shown(cell)
    return str(cell).upper() if isinstance(cell, bool) else cell


@dataclass(frozen=True, slots=True)
class _Shown:
    """A percentage, wrapped so that it is not equal to the plain number."""

    value: Percentage


def clean(cell: object) -> Cell:
    """Text loses its padding and invisible marks, and a date its time of day."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
        cell = cell.strip()
        return _RUNAWAY_QUOTE if "\n" in cell or "\r" in cell else cell
    if isinstance(cell, datetime):
        return cell.date()
    if isinstance(cell, _Shown):
        return cell.value
    if isinstance(cell, float | date | Unreadable):
        return cell
    return float(cell) if type(cell) is int else str(cell)


def as_text(cell: Cell) -> str:
    """A workbook holds the id 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if isinstance(cell, Unreadable) else str(cell)
