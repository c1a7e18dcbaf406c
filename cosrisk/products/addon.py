"""An amount that stands for a trade which cannot be modelled. It has no flows and no value."""

import numpy as np

from cosrisk.market.market import SAME_TIME
from cosrisk.products.context import Context
from cosrisk.products.flows import Payments
from cosrisk.products.legs import Legs
from cosrisk.products.lines import Lines, payments, principal
from cosrisk.products.product import Product


def _no_lines(legs: Legs, context: Context) -> list[Lines]:
    return [principal(legs, np.arange(0), np.empty(0), np.empty(0))]


def _only_adds(legs: Legs, context: Context) -> None:
    cause = "is an ADDON that we pay, but an add-on cannot lower exposure"
    context.reject(legs, legs.sign < 0, "PayOrReceive", cause, "Enter receive, or leave it blank")


ADDON = Product("ADDON", 1, _no_lines, (_only_adds,))


def addon_amounts(legs: Legs, context: Context) -> Payments:
    """Those of the ADDON legs that have not matured, in the base currency at today's FX rates."""
    live = np.flatnonzero(legs.end > SAME_TIME)
    spots = np.array([context.market.spots[name] for name in context.currencies])
    return payments(legs, live, legs.end[live], (legs.notional * spots[legs.currency])[live])
