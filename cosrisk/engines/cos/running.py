"""Floating coupons that have fixed, or begun to accrue, and are not yet paid.

Such a coupon is a bond times exp(Y), where Y is normal and depends on the path of x. Regressing Y
on x(t) leaves a residual r, so the coupon is worth

    mean exp(-B x - B^2 Var[x] / 2) exp(r - Var[r] / 2).

Without its last factor this is one more bond, and is compressed with the rest. What that factor
adds is small, and is taken for groups of like coupons at once: a group acts as one coupon with
their mean B and their mean r. That is exact to first order in r, and exact outright for a group
of one. So thousands of fixing dates cost a few dimensions, not thousands.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.rate_dates import RateDates
from cosrisk.engines.cos.terms import Bonds, PathBonds
from cosrisk.market.market import Market
from cosrisk.models.gaussian import Observations
from cosrisk.models.hull_white import moments
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.clustering import split_cells
from cosrisk.products.flows import Coupons
from cosrisk.products.present_value import forward_amounts


def coupon_values_today(
    coupons: Coupons, rate: RateDates, market: Market, curves: Sequence[str]
) -> FloatArray:
    """In their own currency."""
    return forward_amounts(coupons, market, curves) * rate.curve.discount(coupons.pay)


def at_par(
    coupons: Coupons, rate: RateDates, market: Market, curves: Sequence[str]
) -> tuple[IntArray, Bonds]:
    """Running coupons' rows, and their values as though their periods began at the date."""
    flow, date = rate.running(coupons.fixing, coupons.pay)
    c, t = coupons.take(flow), rate.times[date]
    c = replace(c, start=np.maximum(c.start, t), end=np.maximum(c.end, t))
    return flow, rate.bonds(
        date, coupon_values_today(c, rate, market, curves), rate.coupon_loading(c, t)
    )


class Grouping(NamedTuple):
    groups: PathBonds
    neglected: FloatArray  # (dates,) the size of the second-order terms that grouping drops


class RunningCoupons:
    """One currency's running coupons, with an entry for each coupon and date."""

    def __init__(self, rate: RateDates, coupons: Coupons, value_today: FloatArray) -> None:
        flow, date = rate.running(coupons.fixing, coupons.pay)
        c, t = coupons.take(flow), rate.times[date]
        self.flow = flow
        self._rate, self._fixing, self._age = rate, c.fixing, t - c.fixing

        # A term rate has Y = (B(F, E) - B(F, S)) x(F). A compounded one has
        # Y = -I(S) + [I(u) + B(u, E) x(u)], where u is the earlier of t and E.
        accrues = c.compounded.astype(float)
        term = rate.loading(c.fixing, c.end) - rate.loading(c.fixing, c.start)
        self._sightings = [(c.fixing, term * (1.0 - accrues), -accrues)]
        if c.compounded.any():
            u = np.where(c.compounded, np.minimum(t, c.end), c.fixing)
            self._sightings.append((u, rate.loading(u, c.end) * accrues, accrues))

        variance, with_state, with_integral = self._moments_of_fixing(t)
        state_variance = rate.moments.xx[date]
        self._slope = with_state / np.where(state_variance > 0.0, state_variance, 1.0)
        self._residual = np.sqrt(np.maximum(variance - self._slope * with_state, 0.0))
        paid = rate.bonds(date, value_today[flow], rate.loading(t, c.pay))
        self.bonds = Bonds(date, paid.mean * np.exp(with_integral), paid.loading - self._slope)

    def _moments_of_fixing(self, t: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Var[Y], Cov[Y, x(t)] and Cov[Y, I(t)]."""
        variance, with_x, with_i = np.zeros((3, t.size))
        ends = [*(time for time, _, _ in self._sightings[1:]), t]
        for (time, level, integral), end in zip(self._sightings, ends, strict=True):
            m = moments(self._rate.model, time)
            own_x, own_i = level * m.xx + integral * m.xi, level * m.xi + integral * m.ii
            variance += level * (own_x + 2.0 * with_x) + integral * (own_i + 2.0 * with_i)
            with_i = with_i + own_i + self._rate.loading(time, end) * (with_x + own_x)
            with_x = (with_x + own_x) * np.exp(-self._rate.a * (end - time))
        return variance, with_x, with_i

    def grouped(self, cells: IntArray) -> Grouping:
        """Group each date's coupons into at most `cells[date]` cells, and each cell by sign."""
        rate, (date, mean, loading) = self._rate, self.bonds
        state_move = loading * np.sqrt(rate.moments.xx[date])
        features = np.column_stack(
            (state_move, self._residual, self._fixing * self._noise_per_year(date))
        )
        cell = split_cells(rate.bounds(date), features, np.abs(mean), cells)
        _, first, group = np.unique(2 * cell + (mean < 0), return_index=True, return_inverse=True)
        total = np.bincount(group, mean)
        share = mean / total[group]

        def average(values: FloatArray) -> FloatArray:
            return np.bincount(group, share * values).astype(float)

        def offset(values: FloatArray) -> FloatArray:
            return np.abs(values - average(values)[group])

        # How far a coupon's r lies from its group's: in size, and by the path between fixings.
        apart = offset(self._fixing) / average(self._age)[group]
        distance = np.sqrt(offset(self._residual) ** 2 + self._residual**2 * np.minimum(apart, 1.0))
        second_order = mean * distance * (0.5 * distance + offset(state_move))
        by_cell = np.bincount(cell, second_order) ** 2 + np.bincount(cell, second_order**2)
        cell_date = np.zeros(by_cell.size, np.int64)
        cell_date[cell] = date
        neglected = np.sqrt(np.bincount(cell_date, by_cell, rate.times.size))

        at = date[first]
        history = self._history(group, share, at)
        groups = Bonds(at, total.astype(float), average(loading))
        return Grouping(PathBonds(groups, history, compensated=True), neglected)

    def singly(self) -> PathBonds:
        """Every coupon as a group of its own, in the order of `flow`."""
        date = self.bonds.date
        history = self._history(np.arange(date.size), np.ones(date.size), date)
        return PathBonds(self.bonds, history, compensated=True)

    def _history(self, group: IntArray, share: FloatArray, dates: IntArray) -> Observations:
        """Each group's mean r, which is Y less its regression on x(t)."""
        slope = np.bincount(group, share * self._slope, dates.size)
        parts = [(group, time, share * y, share * i) for time, y, i in self._sightings]
        parts.append((np.arange(dates.size), self._rate.times[dates], -slope, np.zeros(dates.size)))
        row, time, level, integral = map(np.concatenate, zip(*parts, strict=True))
        return Observations(row, np.full(row.size, self._rate.driver), time, level, integral)

    def _noise_per_year(self, date: IntArray) -> FloatArray:
        """A typical residual over a typical age, which puts fixing times on the scale of r."""
        weight = np.abs(self.bonds.mean)
        noise, age = (np.bincount(date, weight * v)[date] for v in (self._residual, self._age))
        return noise / age
