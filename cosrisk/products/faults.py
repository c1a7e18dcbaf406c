"""Faults in the rows of a table, gathered so that all can be reported at once."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cosrisk.errors import InputError, Problem
from cosrisk.numerics.arrays import IntArray

LISTED_ROWS = 50  # of one kind of fault; the other rows are counted

Wording = str | Callable[[int], str]  # a function is given the position within `rows`


@dataclass(slots=True, eq=False)
class Faults:
    """Rows are positions in the table. `locate` turns a row and a column into a place."""

    locate: Callable[[int, str | None], str]
    rows: list[IntArray] = field(default_factory=list)
    _problems: list[tuple[int, Problem]] = field(default_factory=list)

    def add(
        self,
        rows: IntArray,
        column: str | None,
        cause: Wording,
        remedy: Wording,
        once: bool = False,
    ) -> None:
        """Record one kind of fault, found in any number of rows. `once` shows only the first."""
        if rows.size == 0:
            return
        self.rows.append(rows)
        for k, row in enumerate(rows[: 1 if once else LISTED_ROWS + 1].tolist()):
            why = cause if isinstance(cause, str) else cause(k)
            if k == LISTED_ROWS and rows.size > k + 1:
                why += f" (and the like in {rows.size - k - 1:,} later rows)"
            what = remedy if isinstance(remedy, str) else remedy(k)
            self._problems.append((row, Problem(self.locate(row, column), why, what)))

    def bad_rows(self) -> IntArray:
        return np.unique(np.concatenate([np.empty(0, np.int64), *self.rows]))

    def problems(self) -> list[Problem]:
        """In the order of the file."""
        ordered = sorted(self._problems, key=lambda entry: entry[0])
        return list(dict.fromkeys(problem for _, problem in ordered))

    def raise_if_any(self) -> None:
        if self._problems:
            raise InputError(self.problems())
