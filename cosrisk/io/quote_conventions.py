"""The conventions of a curve's quotes: those that the market file states, or its currency's."""

from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from cosrisk.calibration.instruments import ParSwap
from cosrisk.calibration.quote_dates import QuoteDates
from cosrisk.io import yaml_values as values
from cosrisk.io.curve_file import Quote
from cosrisk.io.portfolio_layout import DAY_COUNTS
from cosrisk.io.table import key
from cosrisk.io.yaml_file import Section, suggest
from cosrisk.io.yaml_values import BadValue, Whole
from cosrisk.market.calendars import CALENDARS, calendar_name
from cosrisk.market.day_counts import DayCount
from cosrisk.market.indices import RATE_CONVENTIONS, parse_index
from cosrisk.market.tenor import Tenor

# Months between payments of the fixed and the floating leg of a term-rate swap.
SWAP_FREQUENCIES = {"USD": (6, 3), "EUR": (12, 6), "GBP": (6, 6), "JPY": (6, 6), "CHF": (12, 6)}
OIS_FREQUENCY = 12

Setting = TypeVar("Setting")


def _calendar(value: Any) -> str:
    text = values.text_of(value, "a calendar")
    if (name := calendar_name(text)) is None:
        raise BadValue(f"{text!r} is not a known calendar", suggest(text, CALENDARS))
    return name


def _day_count(value: Any) -> DayCount:
    text = values.text_of(value, "a day count")
    for name, day_count in DAY_COUNTS.items():
        if key(name) == key(text):
            return day_count
    raise BadValue(f"{text!r} is not a known day count", suggest(text, DAY_COUNTS))


def _months(value: Any) -> int:
    text = values.text_of(value, "a number of months")
    tenor = Tenor.parse(text + "M" if text.isdigit() else text)
    if tenor is None or tenor.days or not 1 <= tenor.months <= 12:
        raise BadValue(f"{text!r} is not from 1 to 12 months", "Write it as 6M")
    return tenor.months


Lag = Annotated[Whole, Field(ge=0, le=10)]
Months = Annotated[int, BeforeValidator(_months)]
DayCountName = Annotated[DayCount, BeforeValidator(_day_count)]


class ConventionsSection(Section):
    calendar: Annotated[str, BeforeValidator(_calendar)] | None = None
    spot_lag: Lag | None = None
    end_of_month: bool = True
    day_count: DayCountName | None = None  # of deposits and OIS
    fixed_day_count: DayCountName | None = None  # of swaps
    fixed_frequency: Months | None = None
    floating_frequency: Months | None = None
    payment_lag: Lag = 0  # of OIS

    def dates(self, as_of: date, currencies: list[str], usual_lag: int | None) -> QuoteDates:
        calendar = _settle("calendar", self.calendar, calendar_name("+".join(currencies)))
        lag = _settle("spot_lag", self.spot_lag, usual_lag)
        return QuoteDates(as_of, calendar, lag, self.end_of_month)

    def instruments(
        self, quotes: list[Quote], curve: str, currency: str, as_of: date
    ) -> list[ParSwap]:
        usual, index = RATE_CONVENTIONS.get(currency), parse_index(curve, currency)
        dates = self.dates(as_of, [currency], usual.spot_lag if usual else None)
        fixed, floating = SWAP_FREQUENCIES.get(currency, (None, None))
        floating = index.months if index and index.months else floating

        def terms(kind: str) -> tuple[DayCount, tuple[int, int], int]:
            if kind == "swaps":
                basis = usual.fixed_leg if usual else None
                frequencies = (
                    _settle("fixed_frequency", self.fixed_frequency, fixed),
                    _settle("floating_frequency", self.floating_frequency, floating),
                )
                return _settle("fixed_day_count", self.fixed_day_count, basis), frequencies, 0
            day_count = _settle("day_count", self.day_count, usual.money_market if usual else None)
            if kind == "ois":
                return day_count, (OIS_FREQUENCY, OIS_FREQUENCY), self.payment_lag
            return day_count, (0, 0), 0

        return [ParSwap.quoted(q.name, q.rate, q.term, dates, *terms(q.kind)) for q in quotes]


def _settle(name: str, stated: Setting | None, usual: Setting | None) -> Setting:
    if (setting := usual if stated is None else stated) is None:
        raise BadValue(f"no usual {name} is known for these quotes", "State it under conventions:")
    return setting
