"""A resolved book: who each trade is with, and its flows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.agreement import Agreement
from cosrisk.products.flows import Flows, Payments
from cosrisk.products.options import NO_OPTIONS, Options

TextArray = NDArray[np.object_]


@dataclass(frozen=True, slots=True, eq=False)
class Book:
    """One entry per trade, in the order of the file. A matured trade stays, with no flows."""

    trade_id: TextArray
    product: TextArray
    counterparty: TextArray
    netting_set: TextArray  # unique within its counterparty; an unnetted trade has its own
    notional: FloatArray  # the largest leg's, in the base currency
    flows: Flows
    addons: Payments  # amounts in the base currency, each added to exposure until its `pay`
    options: Options = NO_OPTIONS
    agreements: Mapping[str, Agreement] = field(default_factory=dict)  # by netting set

    def __len__(self) -> int:
        return self.trade_id.size

    def last_payment(self) -> float:
        addons = float(self.addons.pay.max(initial=0.0))
        return max(self.flows.last_payment(), self.options.last_payment(), addons)

    def used_currencies(self) -> list[int]:
        return sorted({*self.flows.used_currencies(), *self.options.used_currencies()})
