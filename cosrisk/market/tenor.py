"""Tenors, dates and years, as model time."""

import calendar
import math
import re
from dataclasses import dataclass
from datetime import date, timedelta

from cosrisk.market.market import DAYS_PER_YEAR

MAX_YEARS = 200.0  # beyond this, a number is a calendar year or a spreadsheet's serial date

_PART = re.compile(
    r"(\d{1,6}(?:\.\d+)?)(y(?:ears?|rs?)?|m(?:onths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)"
)
_UNITS = {"y": (12, 0), "m": (1, 0), "w": (0, 7), "d": (0, 1)}  # as (months, days)


@dataclass(frozen=True, slots=True)
class Tenor:
    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> "Tenor | None":
        """Read `6M`, `1y6m`, `1.5Y`, `2 weeks` or `ON`. Other text gives None."""
        text = "".join(text.lower().split())
        if text in ("on", "o/n"):
            return cls(days=1)
        if not text or _PART.sub("", text):
            return None
        parts = [(float(count), _UNITS[unit[0]]) for count, unit in _PART.findall(text)]
        months, days = (sum(count * unit[i] for count, unit in parts) for i in (0, 1))
        if months != round(months) or days != round(days):
            return None
        return cls(round(months), round(days))

    @property
    def years(self) -> float:
        """The length where there is no calendar: a month is a twelfth of a year."""
        return self.months / 12 + self.days / DAYS_PER_YEAR

    def after(self, day: date) -> date:
        """The date this long after `day`, with no adjustment for holidays."""
        year, month = divmod(day.year * 12 + day.month - 1 + self.months, 12)
        last = calendar.monthrange(year, month + 1)[1]
        return date(year, month + 1, min(day.day, last)) + timedelta(days=self.days)


def model_time(when: str | float | date, as_of: date | None) -> float:
    """Years from today to a tenor (`6M`), a date (`2027-06-30`) or a number of years.

    With `as_of`, a tenor is counted on the calendar, and time is Act/365F. Raises ValueError,
    whose message is the cause, for anything else and for a time in the past.
    """
    years = _years(_read(when) if isinstance(when, str) else when, as_of)
    if years < 0:
        raise ValueError(f"{str(when)!r} is in the past")
    if not years <= MAX_YEARS:
        raise ValueError(f"{str(when)!r} is not within {MAX_YEARS:.0f} years of today")
    return years


def _read(text: str) -> Tenor | date | float:
    if (tenor := Tenor.parse(text)) is not None:
        return tenor
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} is not a tenor, a date or a number of years") from None


def _years(when: Tenor | date | float, as_of: date | None) -> float:
    if isinstance(when, Tenor):
        if as_of is None:
            return when.years
        if when.years > MAX_YEARS:
            return math.inf
        when = when.after(as_of)
    if isinstance(when, date):
        if as_of is None:
            raise ValueError(f"{when} is a date, but the market has no as_of")
        return (when - as_of).days / DAYS_PER_YEAR
    return float(when)
