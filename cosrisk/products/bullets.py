"""Zero-coupon bonds and FX forwards: each leg is one amount at maturity."""

import numpy as np

from cosrisk.products.context import Context
from cosrisk.products.legs import Legs
from cosrisk.products.lines import Lines, principal
from cosrisk.products.product import Product, one_maturity, opposite_legs, two_currencies
from cosrisk.products.schedule import paid_at_maturity


def _lines(legs: Legs, context: Context) -> list[Lines]:
    return [principal(legs, np.arange(len(legs)), paid_at_maturity(legs, context), legs.amount)]


ZCB = Product("ZCB", 1, _lines)
FX = Product("FX", 2, _lines, (opposite_legs, two_currencies, one_maturity))
