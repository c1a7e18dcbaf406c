"""market.yaml to a `Market`."""

from datetime import date
from pathlib import Path

from cosrisk.io import yaml_values as values
from cosrisk.io.term_structure import read_pillars
from cosrisk.io.yaml_file import Keys, Section, YamlFile, read_yaml
from cosrisk.io.yaml_values import Currency, Day, FormatVersion, Positive, Rate
from cosrisk.market.curve import Curve
from cosrisk.market.fx import contradictions, spots_from_quotes
from cosrisk.market.market import Market


class CurveSection(Section):
    flat: Rate | None = None
    zero_rates: dict[str, Rate] | None = None


class MarketSection(Section):
    format_version: FormatVersion = values.FORMAT_VERSION
    as_of: Day | None = None
    base_currency: Currency
    curves: dict[str, CurveSection]
    fx: dict[str, Positive] | None = None
    fixings: dict[str, dict[str, values.Number]] | None = None


def read_market(path: Path | str) -> Market:
    """Read a market file. Raises InputError with every fault found."""
    content, file = read_yaml(path, MarketSection)
    base = content.base_currency
    spots = _spots(file, content.fx or {}, base)
    curves = {
        name: _curve(file, keys, section, content.as_of)
        for name, section, keys in file.entries(["curves"], content.curves, values.market_name)
    }
    if base not in curves:
        file.report(["curves"], f"the base currency {base} has no curve", "Add one")
    fixings = {
        name: {day: value for day, value, _ in file.entries(keys, series, values.day)}
        for name, series, keys in file.entries(
            ["fixings"], content.fixings or {}, values.market_name
        )
    }
    file.raise_problems()
    return Market(base, curves, spots, content.as_of, fixings, files=(file.path,))


def _curve(file: YamlFile, keys: Keys, section: CurveSection, as_of: date | None) -> Curve:
    if (section.flat is None) == (not section.zero_rates):
        file.report(keys, "a curve needs exactly one source", "Give flat or zero_rates")
    if section.flat is not None:
        return Curve.flat(section.flat)
    times, rates = read_pillars(file, (*keys, "zero_rates"), section.zero_rates or {}, as_of)
    return Curve(times[times > 0], rates[times > 0])


def _spots(file: YamlFile, section: dict[str, float], base: str) -> dict[str, float]:
    entries = list(file.entries(["fx"], section, values.pair))
    quotes = {pair: rate for pair, rate, _ in entries}
    spots = spots_from_quotes(quotes, base)
    implied = contradictions(quotes, spots)
    for pair, rate, keys in entries:
        if pair[:3] not in spots:
            file.report(
                keys,
                f"no quote links {pair[:3]} or {pair[3:]} to the base currency {base}",
                f"Add {pair[:3]}{base} or {pair[3:]}{base}",
            )
        elif pair in implied:
            others = [p for p in quotes if p != pair and {p[:3], p[3:]} & {pair[:3], pair[3:]}]
            file.report(
                keys,
                f"{pair} {rate:.8g} contradicts {' and '.join(others)}, "
                f"by which it is {implied[pair]:.8g}",
                "Correct or remove one of these quotes",
            )
    return spots
