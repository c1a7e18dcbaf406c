"""Heston FX rates, stepped beside their lognormal twins on the same Brownian motions.

The Gaussian state of `Dynamics` is the twin's, and stays exact. After it come four rows for each
Heston currency: v, and the true Y, x and I. The variance takes Andersen's (2008) quadratic-
exponential step, driven by the increment of W_v. Given both its ends, the step is the twin's with
another volatility, so the true rows move by the twin's move plus the difference that this makes.
log X is `Dynamics.log_fx` + Y for both: the true Y holds the difference in Ito's term.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosrisk.engines.mc.dynamics import Dynamics, Factor
from cosrisk.engines.mc.short_rate import Kind, bond_loading, midpoints, step_quadrature
from cosrisk.models.parameters import Heston
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.jit import kernel

KINDS: tuple[Kind, ...] = ("variance", "fx", "x", "integral")  # a currency's true rows, in order
DAY, LONGEST_STEP = 1.0 / 365.0, 1.0 / 12.0
STEP_GROWTH = 0.2  # of the time so far, so that an early date has as many steps as it needs
MOST_REVERSION, MOST_NOISE = 0.25, 0.25  # in one step: kappa h, and eta^2 h over the mean variance
MOST_SHOCK = 0.05  # eta h. The martingale correction exists up to about 1
_SWITCH = 1.5  # Andersen's, from the quadratic law to the exponential one


def longest_step(heston: Heston, t: float) -> float:
    """The longest step from t that keeps the scheme's bias far below the sampling error."""
    eta = max(heston.volatility_of_variance, 1e-9)
    noise = max(MOST_NOISE * float(heston.mean(t)) / eta**2, DAY)
    limits = LONGEST_STEP, MOST_REVERSION / heston.mean_reversion, MOST_SHOCK / eta, noise
    return min(*limits, max(STEP_GROWTH * t, DAY / 4.0))


def small_steps(times: FloatArray, variances: list[Heston]) -> FloatArray:
    """`times`, and stops between them that keep each step as short as the variances need."""
    stops = [0.0]
    for end in times[1:].tolist():
        while (t := stops[-1]) < end:
            count = math.ceil((end - t) / min(longest_step(h, t) for h in variances) - 1e-6)
            stops.append(end if count <= 1 else t + (end - t) / count)
    return np.array(stops)


class _Step(NamedTuple):
    length: float
    kappa: float
    theta: float
    eta: float
    rho: float
    twin_volatility: float
    decay: float  # of x
    loading: float  # B, by which x adds to I
    quanto_x: float  # the drift's effect over the step, per unit of FX volatility
    quanto_integral: float


class _Rows(NamedTuple):
    """The twin's rows. An integral that Y does not hold is row 0, which never moves."""

    driver: int
    fx: int
    x: int
    integral: int
    base_integral: int
    first_true: int


@dataclass(frozen=True, slots=True, eq=False)
class HestonPath:
    """How one currency's true rows follow the twin's."""

    currency: str
    initial_variance: float
    risk_neutral: bool
    layout: _Rows
    steps: list[_Step]

    @classmethod
    def build(cls, dynamics: Dynamics, currency: str, first_row: int) -> "HestonPath":
        model, times, rows = dynamics.model, dynamics.times, dynamics.rows
        heston, rate = model.heston[currency], model.rates[currency]
        risk_neutral = model.measure == "risk-neutral"
        a, middle, h = rate.mean_reversion, midpoints(times), np.diff(times)
        rho = model.correlation([currency, model.fx_driver(currency)])[0, 1]
        quanto, (left, weights) = -rho * rate.volatility(middle), step_quadrature(times)
        columns = np.broadcast_arrays(
            h,
            heston.mean_reversion,
            heston.long_run_variance,
            heston.volatility_of_variance,
            heston.correlation,
            model.fx[currency].volatility(middle),
            np.exp(-a * h),
            bond_loading(a, h),
            risk_neutral * quanto * bond_loading(a, h),
            risk_neutral * quanto * (bond_loading(a, left) * weights).sum(axis=1),
        )
        kinds: tuple[Kind, ...] = ("variance driver", "fx", "x")
        driver, fx, x = (rows[kind, currency] for kind in kinds)
        own, base = (
            rows["integral", c] if risk_neutral else 0 for c in (currency, model.base_currency)
        )
        steps = [_Step(*row) for row in np.column_stack(columns).tolist()]
        layout = _Rows(driver, fx, x, own, base, first_row)
        return cls(currency, heston.initial_variance, risk_neutral, layout, steps)

    @property
    def rows(self) -> dict[Factor, int]:
        """The factors that differ from the twin's. Only the quanto drift sets x and I apart."""
        kinds = KINDS if self.risk_neutral else KINDS[:2]
        return {(kind, self.currency): self.layout.first_true + k for k, kind in enumerate(kinds)}

    def advance(self, before: FloatArray, after: FloatArray, step: int) -> None:
        """Fill the true rows of `after` (width, paths), whose twin has taken the step."""
        _advance(before, after, self.layout, self.steps[step], self.risk_neutral)


@kernel
def _variance_step(mean: float, deviation: float, z: float, tilt: float) -> tuple[float, float]:
    """The next v, with the given moments, and tilt e - ln E[exp(tilt e)] for its standard score e.

    The second is Andersen's martingale correction. Nothing here divides by eta.
    """
    psi = (deviation / mean) ** 2
    if psi <= _SWITCH:  # v = a (b + z)^2
        per_psi = 1.0 / (2.0 - psi + math.sqrt(4.0 - 2.0 * psi))
        inverse_b, share = math.sqrt(psi * per_psi), 1.0 / (1.0 + psi * per_psi)
        linear = 2.0 * tilt * math.sqrt(per_psi) * share
        square = linear * inverse_b / 2.0
        correction = 0.5 * (linear**2 / (1.0 - 2.0 * square) - math.log(1.0 - 2.0 * square))
        return mean * share * (1.0 + inverse_b * z) ** 2, (linear + square * z) * z - correction
    alive, tail = 2.0 / (psi + 1.0), 0.5 * math.erfc(z / math.sqrt(2.0))  # else v is 0
    v = mean / alive * math.log(alive / tail) if tail < alive else 0.0
    slope = tilt / deviation
    return v, slope * v - math.log(1.0 - alive + alive / (1.0 - slope * mean / alive))


@kernel
def _advance(
    before: FloatArray, after: FloatArray, rows: _Rows, s: _Step, risk_neutral: bool
) -> None:
    h, v_row = s.length, rows.first_true
    y_row, x_row, integral_row = v_row + 1, v_row + 2, v_row + 3
    memory = -math.expm1(-s.kappa * h) / s.kappa
    decay, pull = math.exp(-s.kappa * h), s.theta * s.kappa * memory
    end_weight = math.tanh(s.kappa * h / 2.0) / s.kappa  # of each end, in the integral of v
    for i in range(before.shape[1]):
        v = before[v_row, i]
        dw_v = after[rows.driver, i] - before[rows.driver, i]
        twin_dy = after[rows.fx, i] - before[rows.fx, i]
        twin_dm = twin_dy + (after[rows.integral, i] - before[rows.integral, i])
        twin_dm -= after[rows.base_integral, i] - before[rows.base_integral, i]

        mean, deviation = pull + decay * v, s.eta * math.sqrt(memory * (decay * v + pull / 2.0))
        expected = max(s.theta * (h - memory), 0.0) + v * memory  # of the integral of v
        # The integral of sqrt(v) dW_v is sqrt(expected) times the next v's standard score.
        tilt = s.rho * math.sqrt(expected) - 0.5 * s.rho**2 * end_weight * deviation
        following, along_v = _variance_step(mean, deviation, dw_v / math.sqrt(h), tilt)
        integral = max(expected + end_weight * (following - mean), 0.0)
        volatility = math.sqrt(integral / h)
        across_v = volatility * (twin_dm / s.twin_volatility - s.rho * dw_v)
        true_move = along_v + across_v - 0.5 * (1.0 - s.rho**2) * integral
        twin_move = twin_dm - 0.5 * s.twin_volatility**2 * h

        y = before[y_row, i] + twin_dy + (true_move - twin_move)
        if risk_neutral:  # the quanto drift follows the true volatility
            x_gap, excess = before[x_row, i] - before[rows.x, i], volatility - s.twin_volatility
            accrued = s.loading * x_gap + s.quanto_integral * excess
            integral_gap = before[integral_row, i] - before[rows.integral, i] + accrued
            after[x_row, i] = after[rows.x, i] + s.decay * x_gap + s.quanto_x * excess
            after[integral_row, i] = after[rows.integral, i] + integral_gap
            y -= accrued
        after[v_row, i], after[y_row, i] = following, y
