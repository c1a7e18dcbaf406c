"""The Open Source Risk Engine's market data file: a date, a key and a value on each line."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

from cosrisk.calibration.bootstrap import UnfitQuotes, bootstrap
from cosrisk.errors import InputError, Problem, refuse
from cosrisk.io import yaml_values as values
from cosrisk.io.calibrate.config import SwaptionsSection, tenor
from cosrisk.io.calibrate.swaption_quotes import SwaptionQuote, plausible, swap_tenor
from cosrisk.io.curve_file import Quote, read_term
from cosrisk.io.quote_conventions import ConventionsSection
from cosrisk.io.yaml_tree import read_text
from cosrisk.io.yaml_values import BadValue
from cosrisk.market.curve import Curve
from cosrisk.market.fx import contradictions, spots_from_quotes
from cosrisk.market.market import Market

_SWAPTION_KINDS = {"normal": "NVOL", "lognormal": "LNVOL", "shifted-lognormal": "SLNVOL"}


@dataclass(frozen=True, slots=True)
class Line:
    fields: list[str]  # the parts of its key that a pattern left open
    value: float
    place: str


@dataclass(frozen=True, slots=True, eq=False)
class OreQuotes:
    """Its methods raise InputError."""

    path: Path
    as_of: date
    lines: dict[str, tuple[float, int]]  # by key: the value and the line's number

    @classmethod
    def read(cls, path: Path, ignore: Sequence[str]) -> "OreQuotes":
        """`ignore` holds keys, in which * stands for anything."""
        days: list[date] = []
        lines: dict[str, tuple[float, int]] = {}
        problems = []
        for number, text in enumerate(read_text(path).splitlines(), start=1):
            if not (text := text.strip(" \t,;")) or text.startswith("#"):
                continue
            try:
                day, key, value = _split(text)
                days = days or [day]
                if day != days[0]:
                    raise BadValue(f"it is of {day}, and the first of {days[0]}", "Keep one day")
                ignored = any(fnmatchcase(key, pattern.upper()) for pattern in ignore)
                if not ignored and lines.setdefault(key, (value, number))[0] != value:
                    raise BadValue(f"line {lines[key][1]} gives {key} another value", "Keep one")
            except BadValue as error:
                problems.append(Problem(f"{path}, line {number}", error.cause, error.remedy))
        if problems:
            raise InputError(problems[:50])
        if not days:
            raise refuse(str(path), "it holds no quotes", "Check the file")
        return cls(path, days[0], lines)

    def find(self, pattern: str) -> Iterator[Line]:
        """Each * in the pattern is one part of the key."""
        wanted = re.compile(pattern.replace("*", "([^/]+)"))
        for key, (value, number) in self.lines.items():
            if found := wanted.fullmatch(key):
                yield Line(list(found.groups()), value, f"{self.path}, line {number} ({key})")

    def market(self, base: str, currencies: Collection[str]) -> Market:
        """A discount curve from each currency's OIS, and a curve for each index that has swaps."""
        curves: dict[str, Curve] = {}
        problems: list[Problem] = []
        for currency in currencies:
            try:
                curves |= self._curves(currency)
            except InputError as error:
                problems += error.problems
        rates = {"".join(q.fields): q.value for q in self.find("FX/RATE/*/*") if q.value > 0}
        spots = spots_from_quotes(rates, base)
        causes = [f"no FX/RATE links {c} to {base}" for c in currencies if c not in spots]
        causes += [f"the FX/RATE of {p} contradicts others" for p in contradictions(rates, spots)]
        problems += [Problem(str(self.path), cause, "Correct the FX rates") for cause in causes]
        if problems:
            raise InputError(problems)
        spots = {currency: spots[currency] for currency in (base, *currencies)}
        return Market(base, curves, spots, self.as_of, files=(self.path,))

    def _curves(self, currency: str) -> dict[str, Curve]:
        swaps = list(self.find(f"IR_SWAP/RATE/{currency}/*/*/*"))
        overnight = [_quote("ois", line) for line in swaps if line.fields[1] == "1D"]
        if not overnight:
            cause = f"it has no OIS quotes (IR_SWAP/RATE/{currency}/*/1D/*) to discount {currency}"
            raise refuse(str(self.path), cause, "Add some, or give the curves under market:")
        curves = {currency: self._curve(currency, currency, overnight, None)}
        deposits = list(self.find(f"MM/RATE/{currency}/*/*"))
        for index in sorted({line.fields[1] for line in swaps} - {"1D"}):
            quotes = [_quote("swaps", line) for line in swaps if line.fields[1] == index]
            # Deposits of other terms carry another basis.
            quotes += [_quote("deposits", line) for line in deposits if line.fields[1] == index]
            name = f"{currency}_{index}"
            curves[name] = self._curve(name, currency, quotes, curves[currency])
        return curves

    def _curve(self, name: str, currency: str, quotes: list[Quote], on: Curve | None) -> Curve:
        places = {quote.name: quote.place for quote in quotes}
        try:
            swaps = ConventionsSection().instruments(quotes, name, currency, self.as_of)
            return bootstrap(swaps, on)
        except BadValue as error:
            raise refuse(str(self.path), error.cause, f"Give {name} under market:") from None
        except UnfitQuotes as error:
            raise InputError(
                Problem(places[quote], cause, f"{remedy}: list a key under ignore: to drop it")
                for quote, cause, remedy in error.faults
            ) from None

    def swaptions(self, currency: str, section: SwaptionsSection) -> list[SwaptionQuote]:
        quotes = []
        for line in self.find(f"SWAPTION/RATE_{_SWAPTION_KINDS[section.type]}/{currency}/*/*/ATM"):
            try:
                terms = tenor(line.fields[0]), swap_tenor(line.fields[1])
                quotes.append(SwaptionQuote(*terms, plausible(line.value, section), line.place))
            except BadValue as error:
                raise refuse(line.place, error.cause, "Correct it, or ignore: it") from None
        return quotes

    def fx_options(self, first: str, second: str) -> dict[str, float]:
        """At-the-money volatilities by expiry. They are the same for a pair and its inverse."""
        for pair in (f"{first}/{second}", f"{second}/{first}"):
            lines = list(self.find(f"FX_OPTION/RATE_LNVOL/{pair}/*/ATM"))
            if wrong := [line for line in lines if not 0 < line.value < 1]:
                cause = f"{100 * wrong[0].value:g}% cannot be an FX volatility"
                raise refuse(wrong[0].place, cause, "Write it as a decimal, or ignore: it")
            if lines:
                return {line.fields[0]: line.value for line in lines}
        return {}


def _split(text: str) -> tuple[date, str, float]:
    parts = re.split(r"[\s,;]+", text.replace('"', ""))
    if len(parts) != 3:
        remedy = "Write it as 20160205 FX/RATE/EUR/USD 1.13, with a decimal point"
        raise BadValue("it is not a date, a key and a value", remedy)
    return values.day(parts[0]), parts[1].upper(), values.number(parts[2])


def _quote(kind: str, line: Line) -> Quote:
    text = f"{line.fields[0]}/{line.fields[-1]}"
    try:
        return Quote(kind, text, read_term(text), values.rate(line.value), line.place)
    except BadValue as error:
        raise refuse(line.place, error.cause, "Correct it, or ignore: it") from None
