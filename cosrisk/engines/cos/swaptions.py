"""European swaptions: Jamshidian's formula before expiry, and a gated swap after it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_terms import NO_WIDTH, OptionTerms, Steps
from cosrisk.engines.cos.terms import Terms
from cosrisk.market.market import SAME_TIME
from cosrisk.models.gaussian import GaussianLaw, Observations
from cosrisk.models.hull_white import moments
from cosrisk.numerics.arrays import BoolArray, FloatArray, IntArray
from cosrisk.numerics.chebyshev import project, project_stages
from cosrisk.products.flows import Coupons, Flows, Payments
from cosrisk.products.options import Swaption
from cosrisk.valuation.rollback import swap_at_exercise

ACCURACY = 1e-5  # of the tolerance, as for linear flows
_SCAN = np.linspace(-16.0, 16.0, 65)
_NOTHING = np.empty(0)


class Region(NamedTuple):
    """One swaption, and a stretch of x(expiry) over which it is exercised."""

    swaption: Swaption
    low: float
    high: float
    loadings: FloatArray  # the swap, compressed: B at expiry, and value today
    values: FloatArray


class EuropeanSwaptions:
    def __init__(self, swaptions: Sequence[Swaption], law: GaussianLaw, names: Flows) -> None:
        self._regions = [r for s in swaptions for r in _regions(s, law, names)]
        self._expiry = np.array([r.swaption.exercises[0] for r in self._regions])
        self._currency = np.array([r.swaption.currency for r in self._regions], np.int64)
        self._ends = np.array([(r.low, r.high) for r in self._regions]).reshape(-1, 2)
        self._physical = np.array([r.swaption.physical for r in self._regions], bool)
        self._position = np.array([r.swaption.position for r in self._regions])
        owned = [(k, r.swaption.underlying(0)) for k, r in enumerate(self._regions)]
        self._payments = Payments.join(
            [replace(p, trade=np.full(len(p), k)) for k, (p, _) in owned]
        )
        self._coupons = Coupons.join([replace(c, trade=np.full(len(c), k)) for k, (_, c) in owned])

    def add(self, now: Moment, into: OptionTerms, waiting: dict[int, list[Steps]]) -> None:
        expired = self._expiry <= now.time + SAME_TIME
        counted = self._physical | (self._expiry > now.cutoff + SAME_TIME)
        for code in np.unique(self._currency).tolist():
            own = self._currency == code
            if (chosen := np.flatnonzero(own & ~expired & counted)).size:
                waiting.setdefault(code, []).append(self._before_expiry(chosen, code, now))
            if (own & expired & self._physical).any():
                self._add_swaps(own & expired & self._physical, code, now, into)

    def _before_expiry(self, chosen: IntArray, code: int, now: Moment) -> Steps:
        """Each bond, times its own forward measure's probability of exercise."""
        rate, regions = now[code], [self._regions[k] for k in chosen]
        owner = np.repeat(chosen, [r.values.size for r in regions])
        later, value = (
            np.concatenate([r.loadings for r in regions]),
            np.concatenate([r.values for r in regions]),
        )
        expiry = self._expiry[owner]
        decay, to_expiry = np.exp(-rate.a * (expiry - now.time)), rate.loading(rate.times, expiry)
        bonds = rate.bonds(np.zeros(owner.size, np.int64), value, to_expiry + decay * later)
        size = self._position[owner] * rate.terms(code, bonds).weight / rate.fx_level[0]
        then, at_t = moments(rate.model, expiry), rate.moments
        variance = np.maximum(then.xx - decay**2 * at_t.xx, 0.0)
        drift = then.xi - decay * (at_t.xi + to_expiry * at_t.xx) + later * variance
        width = np.maximum(np.sqrt(variance), NO_WIDTH) / decay
        low, high = (self._ends[owner].T + drift) / decay
        # P(low < x < high) is one step where the region is a half-line, and else two.
        rows = [
            (size, np.where(low > -np.inf, low, high), np.where(low > -np.inf, width, -width)),
            (-size * np.isfinite(low) * np.isfinite(high), high, width),
        ]
        terms = np.hstack([(c, -bonds.loading, k, s) for c, k, s in rows]).T
        return Steps(terms[terms[:, 0] != 0.0])

    def _add_swaps(self, chosen: BoolArray, code: int, now: Moment, into: OptionTerms) -> None:
        tables = (
            self._payments.take(chosen[self._payments.trade]),
            self._coupons.take(chosen[self._coupons.trade]),
        )
        parts = now.payments(tables[0]), now.coupons(tables[1])
        owner = np.concatenate(
            [table.trade[part.rows] for table, part in zip(tables, parts, strict=True)]
        )
        terms = Terms.join(now.time, [part.terms for part in parts])
        owner, terms = compressed(owner, terms, now, code, into.tolerance)
        live, place = np.unique(owner, return_inverse=True)
        gates = into.new_gates(live.size)
        into.add_gated(gates[place], replace(terms, weight=terms.weight * self._position[owner]))
        which, end = np.nonzero(np.isfinite(self._ends[live]))
        times, levels = self._expiry[live[which]], self._ends[live[which], end]
        require_states(into, now, code, gates[which], times, levels, 1.0 - 2.0 * end)


def require_states(
    into: OptionTerms,
    now: Moment,
    code: int,
    gates: IntArray,
    times: FloatArray,
    levels: FloatArray,
    sides: FloatArray,
) -> None:
    """Conditions on gates: side * (x(time) - level) > 0."""
    rows, ones = np.arange(gates.size), np.ones(gates.size)
    lower = Terms(now.time, np.full(rows.size, code), np.exp(levels), 0.0 * ones)
    history = Observations(rows, np.full(rows.size, now[code].driver), times, ones, 0.0 * ones)
    upper = replace(lower, weight=ones, paths=rows, history=history, compensated=ones < 0.0)
    into.require(gates, upper, lower, sides)
    into.jumps |= bool(gates.size)


def compressed(
    owner: IntArray, terms: Terms, now: Moment, code: int, tolerance: float
) -> tuple[IntArray, Terms]:
    """Each owner's plain terms on a few nodes of its own, and the others as they are."""
    plain = np.setdiff1d(np.arange(len(terms)), terms.paths)
    plain = plain[np.argsort(owner[plain], kind="stable")]
    bounds = owner[plain].searchsorted(np.arange(owner.max(initial=0) + 2))
    variance = now[code].moments.xx[0]
    rates = np.full(bounds.size - 1, now[code].variation(terms.loading.max(initial=0.0))[0])
    means = terms.weight[plain] * np.exp(0.5 * variance * terms.loading[plain] ** 2)
    stage, nodes, means = project_stages(
        bounds, terms.loading[plain], means, rates, _NOTHING, _NOTHING, ACCURACY * tolerance
    )
    bonds = Terms(
        now.time, np.full(stage.size, code), means * np.exp(-0.5 * variance * nodes**2), nodes
    )
    return np.concatenate((stage, owner[terms.paths])), Terms.join(
        now.time, [bonds, terms.take(terms.paths)]
    )


def _regions(swaption: Swaption, law: GaussianLaw, names: Flows) -> list[Region]:
    """Where the swap is worth more than nothing at expiry. For a plain swap, on one half-line."""
    name, expiry = names.currencies[swaption.currency], swaption.exercises[0]
    rate = law.model.rates[name]
    loadings, values = swap_at_exercise(swaption, 0, law.market, law.model, names)
    xx, xi, _ = map(float, moments(rate, expiry))
    spread = max(np.sqrt(xx), 1e-9)
    loadings, values = project(
        loadings, values, _SCAN[-1] * spread + xi + loadings.max(initial=0.0) * xx, 1e-14
    )

    def worth(x: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-np.outer(x + xi, loadings) - 0.5 * xx * loadings**2) @ values)

    scan = spread * _SCAN
    exercised = worth(scan) > 0.0
    roots = []
    for k in np.flatnonzero(exercised[:-1] != exercised[1:]):
        bracket = scan[k : k + 2]
        for _ in range(4):  # a missed boundary costs only the square of the miss
            grid = np.linspace(bracket[0], bracket[1], 65)
            n = min(max(int(np.argmax((worth(grid) > 0.0) != exercised[k])), 1), 64)
            bracket = grid[n - 1 : n + 1]
        roots.append(float(bracket.mean()))
    edges = [-np.inf, *roots, np.inf]
    firsts = range(0 if exercised[0] else 1, len(edges) - 1, 2)
    return [Region(swaption, edges[k], edges[k + 1], loadings, values) for k in firsts]
