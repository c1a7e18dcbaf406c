"""A resolved book: who each trade is with, and its flows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.flows import Flows, Payments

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

    def __len__(self) -> int:
        return self.trade_id.size

    def last_payment(self) -> float:
        return max(self.flows.last_payment(), float(self.addons.pay.max(initial=0.0)))
