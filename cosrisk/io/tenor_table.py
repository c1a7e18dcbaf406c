"""Tables whose headers are tenors, and whose cells may be marked as not published."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from cosrisk.errors import refuse
from cosrisk.io.read_options import ReadOptions
from cosrisk.io.table import Layout, Table, read_table
from cosrisk.io.table_source import Cell
from cosrisk.market.tenor import Tenor

NOT_PUBLISHED = (".", "-", "NA", "N/A", "#N/A", "ND")


def published(read: Callable[[Cell], float], cell: Cell) -> float:
    """NaN for a cell that says it has no value."""
    return math.nan if isinstance(cell, str) and cell.upper() in NOT_PUBLISHED else read(cell)


def read_tenor_table(
    path: Path,
    options: ReadOptions,
    first: str,
    optional: tuple[str, ...],
    aliases: Mapping[str, str],
) -> tuple[Table, dict[str, Tenor]]:
    """The table, and the tenor of each column that is named after one or mapped to one."""

    def tenors(names: tuple[str, ...]) -> dict[str, Tenor]:
        parsed = {name: Tenor.parse(name.replace("_", "")) for name in names}
        return {name: t for name, t in parsed.items() if t and 0 < t.years <= 100}

    def read(known: dict[str, Tenor]) -> Table:
        return read_table(path, Layout((first,), (*optional, *known), aliases), options)

    named = tenors(tuple(options.columns.values()))
    named |= tenors(read(named).unused)
    table = read(named)
    columns: dict[str, Tenor] = {}
    for name, length in named.items():
        if name in table and length in columns.values():
            cause = f"the column {table.headers[name]!r} repeats another's tenor"
            raise refuse(table.source.place, cause, "Keep one")
        if name in table:
            columns[name] = length
    return table, columns
