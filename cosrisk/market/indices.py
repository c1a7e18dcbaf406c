"""Each currency's market conventions, and what the name of a rate index implies."""

import re
from dataclasses import dataclass

from cosrisk.market.calendars import calendar_name
from cosrisk.market.day_counts import DayCount


@dataclass(frozen=True, slots=True)
class RateConventions:
    money_market: DayCount  # of its indices, of FRAs, and of both legs of overnight swaps
    fixed_leg: DayCount  # of other swaps
    spot_lag: int  # business days from a term rate's fixing to the start of its period


_360, _365, _30 = DayCount.ACT_360, DayCount.ACT_365F, DayCount.THIRTY_360
RATE_CONVENTIONS = {
    **dict.fromkeys(("USD", "EUR", "CHF", "SEK", "NOK", "DKK"), RateConventions(_360, _30, 2)),
    **dict.fromkeys(("GBP", "CAD", "AUD", "NZD", "HKD", "ZAR"), RateConventions(_365, _365, 0)),
    **dict.fromkeys(("JPY", "SGD"), RateConventions(_365, _365, 2)),
    "PLN": RateConventions(_365, DayCount.ACT_ACT, 2),
    "CZK": RateConventions(_360, _360, 2),
    "HUF": RateConventions(_360, _365, 2),
}
OVERNIGHT = {
    "SOFR": "USD",
    "FEDFUNDS": "USD",
    "ESTR": "EUR",
    "EONIA": "EUR",
    "SONIA": "GBP",
    "TONA": "JPY",
    "SARON": "CHF",
    "CORRA": "CAD",
    "AONIA": "AUD",
    "SORA": "SGD",
}
_FAMILIES = {"EURIBOR": "EUR", "TIBOR": "JPY", "STIBOR": "SEK", "NIBOR": "NOK", "BBSW": "AUD"}
_SPELLINGS = {"ESTER": "ESTR", "€STR": "ESTR", "TONAR": "TONA"}
_TENOR = re.compile(r"(\d{1,2})([MY])")


@dataclass(frozen=True, slots=True)
class Index:
    name: str
    currency: str
    overnight: bool
    months: int  # of a term rate; 0 if its name does not say

    @property
    def calendar(self) -> str | None:
        """The days on which it fixes."""
        return "USGS" if "SOFR" in self.name else calendar_name(self.currency)


def index_name(text: str) -> str:
    """One spelling for each index: 'jpy 12.0m' is 'JPY_12M', and 'Euribor6M' is 'EURIBOR_6M'."""
    text = re.sub(r"(?<=\d)[.,]0+(?=[MY])", "", text.strip().upper())
    words = re.split(r"[\s_-]+|(?<=[A-Z])(?=\d+[MY]$)", text)
    return "_".join(_SPELLINGS.get(word, word) for word in words)


def implied_currencies(name: str) -> set[str]:
    """The currencies that the words of an index's name stand for."""
    words = name.split("_")
    named = {word for word in words if len(word) == 3 and calendar_name(word)}
    return named | {ccy for word, ccy in (OVERNIGHT | _FAMILIES).items() if word in words}


def parse_index(name: str, currency: str) -> Index | None:
    """None if the name shows neither a term rate nor an overnight one."""
    words = name.split("_")
    if "CMS" in words:
        return None
    if tenor := _TENOR.fullmatch(words[-1]):
        months = int(tenor[1]) * (12 if tenor[2] == "Y" else 1)
        return Index(name, currency, False, months) if 1 <= months <= 12 else None
    if words[-1] in ("ON", "OIS", "1D") or any(word in OVERNIGHT for word in words):
        return Index(name, currency, True, 0)
    return Index(name, currency, False, 0) if words[-1].endswith("IBOR") else None
