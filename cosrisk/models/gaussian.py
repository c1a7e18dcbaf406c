"""The joint normal law of any linear combinations of the model's factors, at any times.

Every driver moves a state dy = -a y dt + sigma(t) dW. For a rate, y is x. For an FX rate, a is
zero and y is the noise in ln X. Any combination of states and their integrals is then a stochastic
integral of some h(u) dW(u), and its moments follow from Ito's isometry.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosrisk.market.market import Market
from cosrisk.models.hull_white import moments
from cosrisk.models.parameters import Model
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.jit import kernel
from cosrisk.numerics.piecewise import Piecewise

# Gauss-Legendre rules on [0, 1]. The integrands are exponentials of 2 a u, so these are exact to
# rounding where |a| times a step's length is below the limit.
_SHORT_LIMIT, _MEDIUM_LIMIT, _LONG_LIMIT = 0.002, 0.02, 1.0
_SHORT, _MEDIUM, _LONG = (
    (np.array(np.polynomial.legendre.leggauss(n)) + np.array([[1.0], [0.0]])) / 2.0
    for n in (2, 3, 8)
)


class Observations(NamedTuple):
    """Combination `row` holds `level` y(time) + `integral` I(time) of one driver's state."""

    row: IntArray
    driver: IntArray
    time: FloatArray
    level: FloatArray
    integral: FloatArray

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def moved(self, rows: int) -> "Observations":
        return self._replace(row=self.row + rows)

    def take(self, rows: IntArray | slice) -> "Observations":
        return Observations(*(column[rows] for column in self))  # type: ignore[arg-type]


# One driver's part in a combination: the driver, the weight on y, and the weight on its integral.
Part = tuple[int, float, float]


class GaussianLaw:
    """The model's law for the given currencies alone: the others cost nothing."""

    def __init__(self, model: Model, market: Market, currencies: Sequence[str]) -> None:
        model.require_lognormal(currencies, "the COS engine")
        self.model, self.market = model, market
        self.risk_neutral = model.measure == "risk-neutral"
        base = market.base_currency
        self._rates = sorted({*currencies, base} if self.risk_neutral else currencies)
        self._foreign = [c for c in self._rates if c != base]
        self._correlation = model.correlation([*self._rates, *map(model.fx_driver, self._foreign)])
        self._reversion = np.array(
            [model.rates[c].mean_reversion for c in self._rates] + [0.0] * len(self._foreign)
        )
        volatilities = [model.rates[c].volatility for c in self._rates]
        volatilities += [model.fx[c].volatility for c in self._foreign]
        drifts = [self._drift(c) for c in self._rates]
        drifts += [Piecewise.constant(0.0)] * len(self._foreign)
        self._knots = np.unique(np.concatenate([[0.0], *(f.knots for f in volatilities + drifts)]))
        ends = np.append(self._knots[1:], np.inf)
        self._volatility = np.array([f(ends) for f in volatilities])  # (drivers, pieces)
        self._drifts = np.array([f(ends) for f in drifts])

    def rate_driver(self, currency: str) -> int:
        return self._rates.index(currency)

    def _fx_driver(self, currency: str) -> int:
        return len(self._rates) + self._foreign.index(currency)

    def _drift(self, currency: str) -> Piecewise:
        """The drift of a rate's Brownian motion: lambda, or the quanto term -rho sigma_X."""
        if not self.risk_neutral:
            return self.model.rates[currency].market_price_of_risk or Piecewise.constant(0.0)
        if currency not in self._foreign:
            return Piecewise.constant(0.0)
        rho = self._correlation[self.rate_driver(currency), self._fx_driver(currency)]
        sigma = self.model.fx[currency].volatility
        return Piecewise(sigma.knots, -rho * sigma.values)

    def log_fx_parts(self, currency: str) -> list[Part]:
        """The random part of ln X. There is none for the base currency."""
        if currency not in self._foreign:
            return []
        noise = (self._fx_driver(currency), 1.0, 0.0)
        if not self.risk_neutral:
            return [noise]
        return [noise, *self.bank_account_parts(), (self.rate_driver(currency), 0.0, -1.0)]

    def bank_account_parts(self) -> list[Part]:
        """The random part of the log of the base currency's bank account (risk-neutral only)."""
        return [(self.rate_driver(self.market.base_currency), 0.0, 1.0)]

    def fx_level(self, currency: str, t: FloatArray) -> FloatArray:
        """X(t) where its random part is zero."""
        base = self.market.base_currency
        if currency == base:
            return np.ones_like(t)
        fx, curves, rates = self.model.fx[currency], self.market.curves, self.model.rates
        exponent = -0.5 * fx.volatility.squared().integral(t)
        if self.risk_neutral:
            exponent += 0.5 * (moments(rates[base], t).ii - moments(rates[currency], t).ii)
        if self.risk_neutral or fx.drift is None:
            exponent += np.log(curves[currency].discount(t) / curves[base].discount(t))
        else:
            exponent += fx.drift.integral(t)
        return self.market.spots[currency] * np.exp(exponent)

    def moments(
        self, seen: Observations, rows: int, columns: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The rows' means and variances, and their covariances with the first `columns` rows."""
        keys, integrands, drifts = _integrands(
            np.lexsort((-seen.time, seen.driver, seen.row)),
            *seen,
            np.unique(np.concatenate((seen.time, self._knots[self._knots <= seen.time.max()]))),
            self._knots,
            self._reversion,
            self._volatility,
            self._drifts,
        )
        row, driver = keys
        first = np.flatnonzero(np.diff(row, prepend=-1))  # a row may have several drivers
        stop = int(row.searchsorted(columns))
        pairs = (integrands @ integrands[:stop].T) * self._correlation[
            driver[:, None], driver[:stop]
        ]
        heads = first[first < stop]
        covariance = np.zeros((rows, columns))
        if stop:
            summed = np.add.reduceat(np.add.reduceat(pairs, first), heads, axis=1)
            covariance[row[first, None], row[heads]] = summed
        variance = np.zeros(rows)
        variance[:columns] = covariance.diagonal()
        for gap in range(row.size - stop):  # between a later row's drivers, `gap` apart
            one = stop + np.flatnonzero(row[stop : row.size - gap] == row[stop + gap :])
            if not one.size:
                break
            products = np.einsum("pn,pn->p", integrands[one], integrands[one + gap])
            products *= self._correlation[driver[one], driver[one + gap]] * (2.0 if gap else 1.0)
            variance += np.bincount(row[one], products, rows)
        return np.bincount(row, drifts, rows).astype(float), variance, covariance


@kernel
def _time_quadrature(edges: FloatArray, fastest: float) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each node's cell, its distance back from that cell's end, and the root of its weight."""
    cells, lags, roots = [], [], []
    for c in range(edges.size - 1):
        length = edges[c + 1] - edges[c]
        steps = int(fastest * length / _LONG_LIMIT) + 1
        rule = _MEDIUM if fastest * length < _MEDIUM_LIMIT else _LONG
        rule = _SHORT if fastest * length < _SHORT_LIMIT else rule
        for step in range(steps):
            for n in range(rule.shape[1]):
                cells.append(c)
                lags.append((step + rule[0, n]) * length / steps)
                roots.append(math.sqrt(rule[1, n] * length / steps))
    return np.array(cells), np.array(lags), np.array(roots)


@kernel
def _integrands(
    order: IntArray,
    row: IntArray,
    driver: IntArray,
    time: FloatArray,
    level: FloatArray,
    integral: FloatArray,
    edges: FloatArray,
    knots: FloatArray,
    reversion: FloatArray,
    volatility: FloatArray,
    drift: FloatArray,
) -> tuple[IntArray, FloatArray, FloatArray]:
    """h(u) at the nodes of a quadrature in time, for each (row, driver) that occurs.

    An observation at time s adds sigma(u) (level exp(-a (s - u)) + integral B(u, s)) for u < s.
    Walking back through the cells between `edges` folds all of a row's observations into one.

    Returns:
        (2, pairs) rows and drivers; (pairs, nodes) h times the root of the node's weight; and
        (pairs,) the integral of h times the driver's drift.
    """
    fastest = 0.0
    for a in reversion:
        fastest = max(fastest, abs(a))
    cell, lag, root = _time_quadrature(edges, fastest)
    piece = np.zeros(edges.size, np.int64)
    for c in range(1, edges.size):
        following = piece[c - 1] + 1
        piece[c] = piece[c - 1] + (following < knots.size and knots[following] <= edges[c])

    # B over each node's lag, then over each whole cell. The decay exp(-a lag) is 1 - a B.
    loading = np.empty((reversion.size, lag.size + edges.size - 1))
    for d, a in enumerate(reversion):
        for n in range(loading.shape[1]):
            tau = lag[n] if n < lag.size else edges[n - lag.size + 1] - edges[n - lag.size]
            loading[d, n] = tau if abs(a) < 1e-100 else -math.expm1(-a * tau) / a

    starts = [0]
    for k in range(1, order.size):
        if row[order[k]] != row[order[k - 1]] or driver[order[k]] != driver[order[k - 1]]:
            starts.append(k)
    pairs = len(starts)
    starts.append(order.size)
    keys, h, means = np.empty((2, pairs), np.int64), np.empty((pairs, lag.size)), np.zeros(pairs)
    for p in range(pairs):
        k, n = starts[p], lag.size - 1
        d = driver[order[k]]
        keys[0, p], keys[1, p] = row[order[k]], d
        on_level, on_integral, mean = 0.0, 0.0, 0.0
        for c in range(edges.size - 2, -1, -1):
            while k < starts[p + 1] and time[order[k]] >= edges[c + 1]:
                on_level += level[order[k]]
                on_integral += integral[order[k]]
                k += 1
            slope = on_integral - reversion[d] * on_level
            while n >= 0 and cell[n] == c:
                h[p, n] = volatility[d, piece[c]] * (on_level + slope * loading[d, n]) * root[n]
                mean += h[p, n] * root[n] * drift[d, piece[c]]
                n -= 1
            on_level += slope * loading[d, lag.size + c]
        means[p] = mean
    return keys, h, means
