"""European FX options: the right to an FX forward's two amounts."""

import numpy as np

from cosrisk.market.market import SAME_TIME
from cosrisk.products.context import Context
from cosrisk.products.legs import Legs, other_leg
from cosrisk.products.lines import Lines, payments
from cosrisk.products.options import FxOptions, Options
from cosrisk.products.product import (
    Product,
    one_maturity,
    opposite_legs,
    second_legs,
    two_currencies,
)
from cosrisk.products.schedule import paid_at_maturity


def _check(legs: Legs, context: Context) -> None:
    cause, remedy = "has an amount of 0, and so no strike", "Enter both amounts"
    context.reject(legs, legs.notional == 0, "Notional", cause, remedy)
    early = [
        any(abs(time - end) > SAME_TIME for time in times)
        for times, end in zip(legs.exercises, legs.end.tolist(), strict=True)
    ]
    cause = "is exercised on another day than its Maturity, which is not modelled"
    remedy = "Leave it blank: an FXOPTION expires and delivers at Maturity"
    context.reject(legs, second_legs(legs) & np.array(early), "ExerciseDates", cause, remedy)
    with np.errstate(divide="ignore", invalid="ignore"):
        differs = np.abs(legs.strike * legs.notional / other_leg(legs.notional) - 1.0) > 1e-4
    cause = "has a strike that is not the ratio of its two amounts"
    bad = second_legs(legs) & differs & other_leg(differs)
    context.reject(legs, bad, "Strike", cause, "Correct the amounts, or leave it blank")


def _lines(legs: Legs, context: Context) -> list[Lines]:
    pay = paid_at_maturity(legs, context)
    cause = "has legs that are paid on different days"
    remedy = "Give both the same Calendar, conventions and PaymentLag"
    context.reject(
        legs, second_legs(legs) & (pay != other_leg(pay)) & legs.dated, "Maturity", cause, remedy
    )
    bought = np.flatnonzero((legs.sign > 0) & (pay > SAME_TIME))
    sold = bought ^ 1
    known = payments(legs, bought, pay[bought], np.zeros(bought.size))
    options = FxOptions(
        known.trade,
        known.currency,
        known.pay,
        legs.notional[bought],
        legs.currency[sold],
        legs.notional[sold],
        legs.position[bought],
    )
    is_open, held = np.ones(bought.size, dtype=bool), Options(fx_options=options)
    return [Lines("fx option", legs.row[bought], known, is_open=is_open, options=held)]


FXOPTION = Product(
    "FXOPTION",
    2,
    _lines,
    (opposite_legs, two_currencies, one_maturity, _check),
    ("Position", "Strike", "ExerciseDates"),
    needs=("Position",),
)
