"""market.yaml to a `Market`."""

from dataclasses import replace
from pathlib import Path

from cosrisk.io import yaml_values as values
from cosrisk.io.market_credit import CreditSection, read_credit
from cosrisk.io.market_curves import CurveSection, read_curves
from cosrisk.io.market_fixings import FixingsSection, read_fixings
from cosrisk.io.yaml_file import Section, YamlFile, read_yaml
from cosrisk.io.yaml_values import Currency, Day, FormatVersion, Positive
from cosrisk.market.fx import contradictions, spots_from_quotes
from cosrisk.market.market import Market


class MarketSection(Section):
    format_version: FormatVersion = values.FORMAT_VERSION
    as_of: Day | None = None
    base_currency: Currency
    curves: dict[str, CurveSection]
    fx: dict[str, Positive] | None = None
    fixings: FixingsSection | None = None
    credit: dict[str, CreditSection] | None = None


def read_market(path: Path | str) -> Market:
    """Read a market file. Raises InputError with every fault found."""
    return build_market(*read_yaml(path, MarketSection))


def build_market(content: MarketSection, file: YamlFile) -> Market:
    base = content.base_currency
    market = Market(base, {}, _spots(file, content.fx or {}, base), content.as_of)
    market = replace(market, curves=read_curves(file, content.curves, market))
    fixings = read_fixings(file, content.fixings, market) if content.fixings else {}
    credit = read_credit(file, content.credit or {}, market)
    file.raise_problems()
    files = (file.path, *dict.fromkeys(file.linked))
    return replace(market, fixings=fixings, files=files, credit=credit)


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
