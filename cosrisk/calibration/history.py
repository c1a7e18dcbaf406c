"""Histories of yields and FX rates, and the days that they share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosrisk.market.curve import Curve
from cosrisk.market.market import DAYS_PER_YEAR
from cosrisk.numerics.arrays import FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class History:
    """Every table is indexed by date, oldest first. NaN was not published."""

    base_currency: str
    zero_rates: Mapping[str, pd.DataFrame]  # by currency; a column per tenor, in years, increasing
    tenors: Mapping[str, list[float]]  # by currency: those that the model is fitted to
    spots: Mapping[str, "pd.Series[float]"]  # by foreign currency: its price in the base

    def common_days(self, start: pd.Timestamp | None, end: pd.Timestamp | None) -> pd.DatetimeIndex:
        """The days on which every series was published. Nothing is filled in."""
        series = [self.zero_rates[c][tenors] for c, tenors in self.tenors.items()]
        joined = pd.concat([*series, *self.spots.values()], axis=1, join="inner")
        return pd.DatetimeIndex(joined.dropna().sort_index().loc[start:end].index)

    def curves(self, currency: str, days: pd.DatetimeIndex) -> list[Curve]:
        table = self.zero_rates[currency]
        tenors, rows = table.columns.to_numpy(float), table.loc[days].to_numpy()
        return [Curve(tenors[~np.isnan(row)], row[~np.isnan(row)]) for row in rows]


def elapsed(days: pd.DatetimeIndex) -> FloatArray:
    """Years since the first day."""
    return np.asarray((days - days[0]).days / DAYS_PER_YEAR, dtype=float)


def zero_rates_from_par(tenors: FloatArray, yields: FloatArray) -> FloatArray:
    """Continuously compounded rates, from (days, tenors) par yields of half-yearly bonds.

    Par yields are linear between the tenors that a day has, and flat before the first. Up to six
    months, a yield is simple interest. NaN stays, and marks a day that no curve can fit.
    """
    grid = np.arange(1, max(int(np.ceil(2 * tenors[-1])), 1) + 1) / 2
    known = ~np.isnan(yields)
    coupons = np.array(
        [np.interp(grid, tenors[k], row[k]) / 2 for row, k in zip(yields, known, strict=True)]
    )
    factors, annuity = np.empty_like(coupons), np.zeros(len(yields))
    for n, coupon in enumerate(coupons.T):  # a par bond is worth 1
        factors[:, n] = (1 - coupon * annuity) / (1 + coupon)
        annuity += factors[:, n]
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.array([np.interp(tenors, grid, row) for row in -np.log(factors)])
        logs = np.where(tenors <= 0.5, np.log1p(yields * tenors), logs)
    return np.where(known & np.isfinite(logs), logs / tenors, np.nan)
