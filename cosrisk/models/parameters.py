"""The parameters of the cross-currency model. They are all that the engines share of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.piecewise import Piecewise

Measure = Literal["real-world", "risk-neutral"]
RunningCoupon = Literal["fixed", "par"]


@dataclass(frozen=True, slots=True, eq=False)
class HullWhite:
    """One currency's short rate, in G1++ form: dx = -a x dt + sigma(t) dW, x(0) = 0.

    A market price of risk lambda adds lambda(t) sigma(t) dt to dx under the real-world measure.
    Prices, given x, stay as they are.
    """

    mean_reversion: float  # a, per year; it may be zero or negative
    volatility: Piecewise  # sigma, absolute: 0.01 is 100 bp per sqrt(year)
    market_price_of_risk: Piecewise | None = None  # lambda, per sqrt(year); real-world only


@dataclass(frozen=True, slots=True, eq=False)
class LognormalFx:
    """X, the price of one foreign unit in the base currency: dX / X = mu dt + sigma(t) dW."""

    volatility: Piecewise
    drift: Piecewise | None = None  # mu, real-world only; None: E[X] follows the forward curve


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    """Hull-White rates and lognormal FX rates, driven by correlated Brownian motions.

    A rate's driver is named by its currency ("JPY"), and an FX rate's by its pair, always
    foreign then base ("JPYUSD").
    """

    base_currency: str
    measure: Measure
    running_coupon: RunningCoupon
    rates: Mapping[str, HullWhite]  # by currency
    fx: Mapping[str, LognormalFx]  # by foreign currency
    drivers: tuple[str, ...]
    correlations: FloatArray  # (drivers, drivers), positive semi-definite
    stated_correlations: frozenset[frozenset[str]] | None = None  # the file's pairs; None: all

    def fx_driver(self, currency: str) -> str:
        return currency + self.base_currency

    def correlation(self, drivers: Sequence[str]) -> FloatArray:
        """The correlation matrix of the named drivers."""
        index = [self.drivers.index(name) for name in drivers]
        return self.correlations[np.ix_(index, index)]
