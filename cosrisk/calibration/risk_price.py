"""Gustavsson's (2017) estimators of the market price of risk, lambda.

The real-world drift of x is the risk-neutral one plus lambda sigma.
"""

import math
from typing import Literal

import numpy as np
import pandas as pd

from cosrisk.calibration.rate_volatility import NoFit
from cosrisk.market.curve import Curve
from cosrisk.models.hull_white import bond_loading, moments
from cosrisk.models.parameters import HullWhite
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.piecewise import Piecewise

Estimator = Literal["historical", "local", "local-weighted"]

MONTH = 1 / 12
MEMORY = 18  # months
# Oldest first. In the weighted average, each half-year counts twice as much as the one before.
WEIGHTS = {"local": np.full(MEMORY, 1 / MEMORY), "local-weighted": np.repeat([1, 2, 4], 6) / 42}


def market_price_of_risk(
    estimator: Estimator,
    rate: HullWhite,
    curve: Curve,
    short_rates: "pd.Series[float]",
    horizon: float,
) -> Piecewise:
    """`rate` has a constant volatility, and `short_rates` is indexed by date, up to today."""
    if estimator == "historical":
        gap = short_rates.mean() - float(_forwards(curve, np.array(horizon)))
        return Piecewise.constant(gap / (float(rate.volatility.values[0]) * horizon))
    return _local(rate, curve, _monthly(short_rates), WEIGHTS[estimator], horizon)


def _forwards(curve: Curve, t: FloatArray) -> FloatArray:
    """Over the month from t: the instantaneous forward rate jumps at each pillar."""
    return np.asarray(np.log(curve.discount(t) / curve.discount(t + MONTH)) / MONTH)


def _monthly(short_rates: "pd.Series[float]") -> list[float]:
    today = short_rates.index[-1]
    days = [today - pd.DateOffset(months=k) for k in reversed(range(MEMORY))]
    if days[0] < short_rates.index[0]:
        cause = f"a local market price of risk needs {MEMORY} months of history"
        raise NoFit(cause, "Widen the window, or use the historical estimator")
    return [float(short_rates.loc[:day].iloc[-1]) for day in days]


def _local(
    rate: HullWhite, curve: Curve, past: list[float], weights: FloatArray, horizon: float
) -> Piecewise:
    """Each month's lambda takes the mean short rate to its moving average.

    That average moves from history on to the mean rates of the months already solved.
    """
    times = np.arange(1, max(round(horizon / MONTH), 1) + 1, dtype=np.float64) / 12
    risk_neutral = _forwards(curve, times) + moments(rate, times).xi  # E[r] where lambda is 0
    a, sigma = rate.mean_reversion, float(rate.volatility.values[0])
    decay, response = math.exp(-a * MONTH), sigma * float(bond_loading(a, MONTH))
    prices, mean_x = [], 0.0
    for level in risk_neutral:
        past.append(float(weights @ past[-MEMORY:]))
        prices.append((past[-1] - level - decay * mean_x) / response)
        mean_x = past[-1] - level
    # The last month's value may only be making up for a pillar, so it must not go on for ever.
    return Piecewise(times, np.array([*prices, 0.0]))
