"""What a product is given to check and resolve its legs."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cosrisk.market.market import Market
from cosrisk.numerics.arrays import BoolArray, IntArray
from cosrisk.products.faults import Faults
from cosrisk.products.legs import Legs


@dataclass(eq=False)
class Context:
    market: Market
    currencies: tuple[str, ...]
    indices: tuple[tuple[str, str], ...]  # (name, currency)
    faults: Faults
    notes: Counter[str] = field(default_factory=Counter)  # a warning, and its number of legs

    @cached_property
    def projections(self) -> list[str]:
        """Per index: its own curve if the market has one, or else its currency's."""
        return [name if name in self.market.curves else ccy for name, ccy in self.indices]

    @cached_property
    def curves(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.projections))

    @cached_property
    def index_curve(self) -> IntArray:
        return np.array([self.curves.index(name) for name in self.projections], dtype=np.int64)

    def reject(self, legs: Legs, bad: BoolArray, column: str, cause: str, remedy: str) -> None:
        names = legs.trade_id[bad]
        self.faults.add(legs.row[bad], column, lambda k: f"trade {names[k]!r} {cause}", remedy)

    def note(self, legs: BoolArray, text: str) -> None:
        if legs.any():
            self.notes[text] += int(legs.sum())
