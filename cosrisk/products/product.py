"""What a product is, and the checks that several products share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cosrisk.market.market import SAME_TIME
from cosrisk.numerics.arrays import BoolArray
from cosrisk.products.context import Context
from cosrisk.products.legs import Legs, other_leg
from cosrisk.products.lines import Lines

Check = Callable[[Legs, Context], None]


@dataclass(frozen=True, slots=True)
class Product:
    """Its functions are given the legs of whole trades. `lines` sees only those that passed."""

    name: str
    legs: int
    lines: Callable[[Legs, Context], list[Lines]]
    checks: tuple[Check, ...] = ()
    terms: tuple[str, ...] = ()  # the keys of `checks.TERMS` that it takes
    accrues: bool = False  # its legs have a start and a coupon
    money_market: bool = False  # its fixed leg counts days as the floating one does
    needs: tuple[str, ...] = ()  # the option columns that it must be given


def second_legs(legs: Legs) -> BoolArray:
    """A fault of a two-legged trade is shown once, on its second row."""
    return np.tile([False, True], len(legs) // 2)


def opposite_legs(legs: Legs, context: Context) -> None:
    bad = second_legs(legs) & (legs.sign * other_leg(legs.sign) > 0)
    cause = "has both legs in the same direction"
    context.reject(legs, bad, "PayOrReceive", cause, "Pay one leg, and receive the other")
    mixed = second_legs(legs) & (legs.dated != other_leg(legs.dated))
    mixed &= ~np.isnan(legs.end + other_leg(legs.end))
    context.reject(legs, mixed, "Maturity", "mixes dates and year fractions", "Use one of them")


def one_currency(legs: Legs, context: Context) -> None:
    both = np.minimum(legs.currency, other_leg(legs.currency)) >= 0
    bad = second_legs(legs) & both & (legs.currency != other_leg(legs.currency))
    context.reject(legs, bad, "Ccy", "has two currencies", "Correct one, or book it as XCS")


def two_currencies(legs: Legs, context: Context) -> None:
    bad = second_legs(legs) & (legs.currency >= 0) & (legs.currency == other_leg(legs.currency))
    cause = "has the same currency on both legs"
    context.reject(legs, bad, "Ccy", cause, "Correct one, or the ProductType")


def one_maturity(legs: Legs, context: Context) -> None:
    bad = second_legs(legs) & (np.abs(legs.end - other_leg(legs.end)) > SAME_TIME)
    context.reject(legs, bad, "Maturity", "has two maturities", "Give both legs the same one")
