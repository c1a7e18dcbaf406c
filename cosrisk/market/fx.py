"""From FX quotes, in any direction and through any crosses, to prices in the base currency."""

import math
from collections.abc import Mapping

QUOTE_TOLERANCE = 2e-4  # relative; what rounding three quotes to four decimals can explain


def spots_from_quotes(quotes: Mapping[str, float], base: str) -> dict[str, float]:
    """The price of every currency that the quotes link to `base`, by the shortest chain.

    A quote `XXXYYY` is the price of one XXX in YYY.
    """
    spots = {base: 1.0}
    reached = [base]
    for known in reached:  # grows as it goes: a breadth-first search
        for pair, rate in quotes.items():
            unit, price = pair[:3], pair[3:]
            if price == known and unit not in spots:
                spots[unit] = spots[known] * rate
                reached.append(unit)
            elif unit == known and price not in spots:
                spots[price] = spots[known] / rate
                reached.append(price)
    return spots


def contradictions(quotes: Mapping[str, float], spots: Mapping[str, float]) -> dict[str, float]:
    """The quotes that disagree with `spots`, each with the rate that the spots imply."""
    implied = {pair: spots[pair[:3]] / spots[pair[3:]] for pair in quotes if pair[:3] in spots}
    return {
        pair: rate
        for pair, rate in implied.items()
        if not math.isclose(rate, quotes[pair], rel_tol=QUOTE_TOLERANCE)
    }
