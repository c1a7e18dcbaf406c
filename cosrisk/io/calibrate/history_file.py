"""Histories of yields and FX rates, as their publishers save them."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cosrisk.calibration.history import zero_rates_from_par
from cosrisk.errors import refuse
from cosrisk.io import yaml_values as values
from cosrisk.io.read_options import ReadOptions
from cosrisk.io.table import Layout, read_table
from cosrisk.io.table_cells import Cells
from cosrisk.io.table_column import as_text
from cosrisk.io.table_numbers import BadCell
from cosrisk.io.table_source import Cell
from cosrisk.io.tenor_table import published, read_tenor_table

YIELD_RANGE = (-0.2, 1.0)  # beyond it, the unit is wrong
_ALIASES = dict.fromkeys(("ObservationDate", "TimePeriod", "EffectiveDate"), "Date")


def read_zero_rates(path: Path, options: ReadOptions, par: bool) -> pd.DataFrame:
    """By date, with a column per tenor in years. `par` says that the file holds par yields."""
    table, tenors = read_tenor_table(path, options, "Date", (), _ALIASES)
    if not tenors:
        remedy = "Name them as in 3M and 10Y, or map them, as in columns: {CLOSE: 10Y}"
        raise refuse(table.source.place, "no column is named after a tenor", remedy)
    cells = Cells(table, options, ("Date", *tenors))

    def read(cell: Cell) -> float:
        if not YIELD_RANGE[0] < (rate := cells.rate(cell)) < YIELD_RANGE[1]:
            raise BadCell(f"a yield of {100 * rate:g}% is not credible", "Check it, and rate_unit")
        return rate

    yields = _by_date(cells, tenors, read)
    yields.columns = pd.Index([length.years for length in tenors.values()])
    yields = yields.sort_index(axis=1)
    if not par:
        return yields
    zero_rates = zero_rates_from_par(yields.columns.to_numpy(float), yields.to_numpy())
    if (unfit := (np.isnan(zero_rates) & yields.notna().to_numpy()).any(axis=1)).any():
        cause = f"no curve has the par yields of {yields.index[unfit][0]:%Y-%m-%d}"
        raise refuse(table.source.place, cause, "Check that row, and rate_unit")
    return pd.DataFrame(zero_rates, yields.index, yields.columns)


def read_spots(
    path: Path, options: ReadOptions, foreign: str, base: str, per: str | None
) -> "pd.Series[float]":
    """The price of `foreign` in `base`. With `per`, columns hold units per one of that currency."""
    powers = {foreign + base: 1, base + foreign: -1}
    aliases = _ALIASES | {f"{pair[:3]}/{pair[3:]}": pair for pair in powers}
    layout = Layout(("Date",), tuple(powers), aliases)
    if per:
        powers = {name: power for name, power in ((base, 1), (foreign, -1)) if name != per}
        layout = Layout(("Date", *powers), (), _ALIASES)
    table = read_table(path, layout, options)
    found = [name for name in powers if name in table]
    if not per and len(found) != 1:
        cause = f"it needs one column named {foreign}{base} or {base}{foreign}"
        remedy = "Map one under columns:, or set per: EUR if its columns are units per euro"
        raise refuse(table.source.place, cause, remedy)
    cells = Cells(table, options, ("Date", *found))
    quotes = _by_date(cells, found, lambda cell: values.positive(cells.number(cell))).dropna()
    return pd.Series(np.prod(quotes.to_numpy() ** [powers[n] for n in found], axis=1), quotes.index)


def _by_date(cells: Cells, names: Iterable[str], read: Callable[[Cell], float]) -> pd.DataFrame:
    """Oldest first. A row with no values is a holiday, or a note."""
    table = cells.table
    read = partial(published, read)
    frame = pd.DataFrame({n: cells.parse(n, read, math.nan, float, required=False) for n in names})
    filled = frame.notna().any(axis=1).to_numpy()
    days = cells.parse("Date", cells.day, None, object, where=filled)
    for row in np.flatnonzero(~filled).tolist():  # unless it is a row of data left in one piece
        if sum(map(str.isdigit, text := as_text(table["Date"].cell(row)))) > max(14, len(text) / 2):
            cause = "the whole row stands in one cell"
            table.faults.add(np.array([row]), "Date", cause, "Split it into columns")
    table.faults.raise_if_any()
    if not filled.any():
        raise refuse(table.source.place, "it holds no values", "Check the file")
    frame = frame.assign(Date=pd.to_datetime(days))[filled].drop_duplicates()
    clashes = frame.index[frame["Date"].duplicated()].to_numpy()
    table.faults.add(clashes, "Date", "a row above has this date, and other values", "Keep one")
    table.faults.raise_if_any()
    return frame.set_index("Date").sort_index()
