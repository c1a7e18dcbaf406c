"""The products that a portfolio may hold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cosrisk.products.context import Context
from cosrisk.products.coupons import coupon_lines
from cosrisk.products.legs import Legs
from cosrisk.products.lines import Lines, principal
from cosrisk.products.year_fractions import count_periods, equal_periods


@dataclass(frozen=True, slots=True)
class Product:
    name: str
    legs: int
    accrues: bool
    lines: Callable[[Legs, Context], list[Lines]]


def _bullet(legs: Legs, context: Context) -> list[Lines]:
    return [principal(legs, np.arange(len(legs)), legs.end, legs.amount)]


def _fra(legs: Legs, context: Context) -> list[Lines]:
    return coupon_lines(legs, equal_periods(legs, np.ones(len(legs), np.int64)), context)


def _irs(legs: Legs, context: Context) -> list[Lines]:
    return coupon_lines(legs, equal_periods(legs, count_periods(legs, context)), context)


def _xcs(legs: Legs, context: Context) -> list[Lines]:
    first = principal(legs, np.arange(len(legs)), legs.start, -legs.amount)
    return [first, *_irs(legs, context), *_bullet(legs, context)]


PRODUCTS = (
    Product("ZCB", 1, False, _bullet),
    Product("FRA", 2, True, _fra),
    Product("IRS", 2, True, _irs),
    Product("FX", 2, False, _bullet),
    Product("XCS", 2, True, _xcs),
)
