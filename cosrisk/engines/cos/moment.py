"""Flows at one time, with a term for each. Options, attribution and sensitivities start here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.rate_dates import RateDates
from cosrisk.engines.cos.running import RunningCoupons, at_par, coupon_values_today
from cosrisk.engines.cos.settlements import fixed_settlements
from cosrisk.engines.cos.terms import PathBonds, Terms
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import IntArray
from cosrisk.products.flows import Columns, Coupons, Flows, FxSettlements, Payments


class RowTerms(NamedTuple):
    rows: IntArray  # each term's row in its table
    terms: Terms


class Moment(dict[int, RateDates]):
    """Each currency's curve and model at one time, by its code."""

    def __init__(self, law: GaussianLaw, names: Flows, time: float, cutoff: float) -> None:
        """Flows count if they are paid after `cutoff`. `names` gives the codes their meaning."""
        self.law, self.names, self.time, self.cutoff = law, names, time, cutoff

    def __missing__(self, code: int) -> RateDates:
        times, cutoffs = np.array([self.time]), np.array([self.cutoff])
        self[code] = RateDates(self.law, self.names.currencies[code], times, cutoffs)
        return self[code]

    def flows(self, flows: Flows) -> RowTerms:
        """Rows are numbered through the three tables in turn."""
        parts = self.payments(flows.payments), self.coupons(flows.coupons), self._settlements(flows)
        starts = np.cumsum([0, *map(len, flows.tables)])
        return self._join(
            [RowTerms(p.rows + n, p.terms) for p, n in zip(parts, starts, strict=False)]
        )

    def payments(self, table: Columns) -> RowTerms:
        parts = []
        for code, rows in _by_currency(table):
            rate = self[code]
            rows = rows[rate.dates_before(table.pay[rows]) > 0]
            pay, date = table.pay[rows], np.zeros(rows.size, np.int64)
            value = table.amount[rows] * rate.curve.discount(pay)
            bonds = rate.bonds(date, value, rate.loading(rate.times, pay))
            parts.append(RowTerms(rows, rate.terms(code, bonds)))
        return self._join(parts)

    def coupons(self, table: Coupons, *, always_fixed: bool = False) -> RowTerms:
        parts, market, curves = [], self.law.market, self.names.curves
        for code, rows in _by_currency(table):
            rate, coupons = self[code], table.take(rows)
            value = coupon_values_today(coupons, rate, market, curves)
            free = rate.dates_unfixed(coupons.fixing, coupons.pay) > 0
            loading = rate.coupon_loading(coupons, rate.times)[free]
            bonds = rate.bonds(np.zeros(loading.size, np.int64), value[free], loading)
            parts.append(RowTerms(rows[free], rate.terms(code, bonds)))
            if self.law.model.running_coupon == "par" and not always_fixed:
                flow, bonds = at_par(coupons, rate, market, curves)
                parts.append(RowTerms(rows[flow], rate.terms(code, bonds)))
            elif not free.all():
                running = RunningCoupons(rate, coupons, value)
                parts.append(RowTerms(rows[running.flow], self._path_terms(code, running.singly())))
        return self._join(parts)

    def _settlements(self, flows: Flows) -> RowTerms:
        table: FxSettlements = flows.fx_settlements
        if not len(table):
            return self._join([])
        rows, terms = self.payments(Payments(table.trade, table.currency, table.pay, table.amount))
        any_rate = self[int(table.currency[0])]
        free = np.flatnonzero(any_rate.dates_unfixed(table.fixing, table.pay)[rows])
        parts = [RowTerms(rows[free], terms.take(free))]
        for code, paths in fixed_settlements(flows, self, self.law).items():
            parts += [RowTerms(own, self._path_terms(code, path)) for own, path in paths]
        return self._join(parts)

    def _path_terms(self, code: int, path: PathBonds) -> Terms:
        count = path.bonds.date.size
        flags = np.full(count, path.compensated)
        plain = self[code].terms(code, path.bonds)
        return replace(plain, paths=np.arange(count), history=path.history, compensated=flags)

    def _join(self, parts: list[RowTerms]) -> RowTerms:
        rows = np.concatenate([np.empty(0, np.int64), *(part.rows for part in parts)])
        return RowTerms(rows, Terms.join(self.time, [part.terms for part in parts]))


def _by_currency(table: Columns) -> list[tuple[int, IntArray]]:
    codes = np.flatnonzero(np.bincount(table.currency)).tolist()
    return [(code, np.flatnonzero(table.currency == code)) for code in codes]
