"""Checks on legs that have been read. A value that could not be read is NaN or -1, and passes."""

from collections.abc import Callable

import numpy as np

from cosrisk.errors import refuse
from cosrisk.market.market import SAME_TIME
from cosrisk.numerics.arrays import BoolArray
from cosrisk.products.catalogue import PRODUCTS
from cosrisk.products.context import Context
from cosrisk.products.legs import Exchange, Legs

MAX_PERIODS = 10_000  # per leg
MAX_BOOK_PERIODS = 100_000_000
MAX_NOTIONAL = 1e18

# Terms that change a trade's value. To ignore one on a product that cannot have it is to guess.
TERMS: dict[str, Callable[[Legs], BoolArray]] = {
    "Coupon": lambda legs: np.abs(legs.rate) > 0,
    "Spread": lambda legs: legs.spread != 0,
    "Amortisation": lambda legs: legs.amortisation != 0,
    "NotionalSchedule": lambda legs: legs.notionals.astype(bool),
    "NotionalExchange": lambda legs: (legs.exchange > Exchange.NONE) & ~_bullet_like(legs),
    "SettleAt": lambda legs: legs.settle_at_start,
    "SettlementCcy": lambda legs: (legs.settlement >= 0) & (legs.settlement != legs.currency),
    "Position": lambda legs: legs.position < 0,
    "Strike": lambda legs: np.abs(legs.strike) > 0,
    "ExerciseDates": lambda legs: legs.exercises.astype(bool),
    "Exercised": lambda legs: np.isfinite(legs.exercised),
}


def _bullet_like(legs: Legs) -> BoolArray:
    """Such a leg is a notional that changes hands, so to say so adds nothing."""
    return ~np.array([product.accrues for product in PRODUCTS])[legs.product]


def check_legs(legs: Legs, context: Context) -> None:
    _check_values(legs, context)
    _check_size(legs, context)
    rows = np.bincount(legs.trade)[legs.trade]
    given = {column: test(legs) for column, test in TERMS.items()}
    for code, product in enumerate(PRODUCTS):
        ours = legs.product == code
        for column in [column for column in TERMS if column not in product.terms]:
            cause = f"has a {column}, which no {product.name} takes"
            remedy = "Leave it blank, or correct the ProductType"
            context.reject(legs, ours & given[column], column, cause, remedy)
        whole = ours & (rows == product.legs)
        if product.checks and whole.any():
            trades = legs.take(np.flatnonzero(whole))
            for check in product.checks:
                check(trades, context)


def _check_values(legs: Legs, context: Context) -> None:
    listed = legs.notionals.astype(bool)
    first = legs.notional.copy()
    first[listed] = [values[0] for values in legs.notionals[listed]]
    accrues = ~_bullet_like(legs)
    for bad, column, cause, remedy in (
        (
            legs.notional < 0,
            "Notional",
            "has a negative notional",
            "Enter its size; PayOrReceive gives the direction",
        ),
        (legs.notional > MAX_NOTIONAL, "Notional", f"is above {MAX_NOTIONAL:g}", "Correct it"),
        (
            legs.end - legs.start < np.where(accrues, SAME_TIME, -SAME_TIME),
            "Maturity",
            "has a maturity that is not after its start",
            "Correct Maturity or StartDate",
        ),
        (
            ~np.isnan(legs.rate) & accrues & (legs.spread != 0),
            "Spread",
            "has a spread on a fixed leg",
            "Add it to the Coupon, or move it to the floating leg",
        ),
        (
            listed & (legs.amortisation != 0),
            "Amortisation",
            "has a NotionalSchedule as well",
            "Keep one of them",
        ),
        (
            np.abs(first - legs.notional) > 1e-9 * legs.notional,
            "NotionalSchedule",
            "has a first notional that is not its Notional",
            "List the notionals from the first period, past ones included",
        ),
    ):
        context.reject(legs, bad, column, cause, remedy)


def _check_size(legs: Legs, context: Context) -> None:
    months = np.where(legs.frequency > 0, np.maximum(legs.frequency, 1e-9), np.nan)
    periods = np.fmax(12.0 * (legs.end - legs.start) / months, legs.schedule_dates - 1.0)
    cause = f"has a leg of more than {MAX_PERIODS:,} periods"
    remedy = "Correct CouponFrequency, which is in months, or NumberOfCoupons"
    context.reject(legs, periods > MAX_PERIODS, "CouponFrequency", cause, remedy)
    if periods[periods <= MAX_PERIODS].sum() > MAX_BOOK_PERIODS:
        cause = f"the trades from here on have more than {MAX_BOOK_PERIODS:,} periods in all"
        raise refuse(context.faults.locate(0, None), cause, "Split the file by counterparty")
