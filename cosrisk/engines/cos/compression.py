"""Compression of a netting set's flows, so that later steps do not depend on their number.

Until it fixes, every linear flow is a weight times exp(-B x), which is smooth in B. So at each
date a currency's flows are projected onto a few Chebyshev nodes in B. Going backward, each date
inherits the next one's nodes and adds only the flows in between: every flow is touched once.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from cosrisk.engines.cos.rate_dates import RateDates
from cosrisk.engines.cos.running import RunningCoupons, at_par, coupon_values_today
from cosrisk.engines.cos.settlements import fixed_settlements
from cosrisk.engines.cos.terms import Bonds, Leg, Terms, terms_by_date
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.chebyshev import project_stages
from cosrisk.numerics.pooling import pool
from cosrisk.products.flows import Columns, Flows

_NOTHING = np.empty(0)
Table = TypeVar("Table", bound=Columns)


def _pooled(table: Table, labels: IntArray, *keys: FloatArray) -> Table:
    """One row for all the flows that differ in amount alone; none where they cancel."""
    if len(table) == 0:
        return table
    rows, totals = pool(labels, tuple(map(np.ascontiguousarray, keys)), table.amount)
    return replace(table.take(rows[totals != 0.0]), amount=totals[totals != 0.0])


def pooled(flows: Flows) -> Flows:
    p, c, s = flows.tables
    kinds = len(flows.currencies)
    coupon_kind = c.currency + kinds * (2 * c.curve + c.compounded)
    return replace(
        flows,
        payments=_pooled(p, p.currency, p.pay),
        coupons=_pooled(c, coupon_kind, c.pay, c.fixing, c.start, c.end),
        fx_settlements=_pooled(s, s.currency + kinds * s.settlement, s.pay, s.fixing),
    )


class CompressedSet:
    """A netting set at all dates. Only the grouping of running coupons is still to be chosen."""

    def __init__(
        self,
        flows: Flows,
        law: GaussianLaw,
        times: FloatArray,
        accuracy: float,
        cutoffs: FloatArray | None = None,
    ) -> None:
        """At an `accuracy` of zero, every distinct flow keeps a term of its own."""
        flows = pooled(flows)
        rates = {
            c: RateDates(law, flows.currencies[c], times, cutoffs) for c in flows.used_currencies()
        }
        self._times = times
        self._books = [
            _CurrencyBook(flows, code, rate, law, accuracy) for code, rate in rates.items()
        ]
        self._settlements = fixed_settlements(flows, rates, law)

    def terms(self, cells: IntArray) -> tuple[list[Terms], FloatArray]:
        """Each date's terms, and the size of what the grouping neglects, in the base currency."""
        legs, neglected = [], np.zeros(self._times.size)
        for book in self._books:
            leg, dropped = book.leg(cells)
            leg.paths.extend(path for _, path in self._settlements.get(book.code, []))
            legs.append(leg)
            neglected = np.hypot(neglected, dropped * leg.fx_level)
        return terms_by_date(self._times, legs), neglected


class _CurrencyBook:
    def __init__(
        self, flows: Flows, code: int, rate: RateDates, law: GaussianLaw, accuracy: float
    ) -> None:
        self.code, self._rate, self._accuracy = code, rate, accuracy
        payments = flows.payments.take(flows.payments.currency == code)
        coupons = flows.coupons.take(flows.coupons.currency == code)
        settlements = flows.fx_settlements.take(flows.fx_settlements.currency == code)
        longest = rate.loading(rate.times, np.array(flows.last_payment()))
        self._variation = rate.variation(longest)

        coupon_values = coupon_values_today(coupons, rate, law.market, flows.curves)
        last = rate.dates_unfixed(coupons.fixing, coupons.pay) - 1
        unfixed = [(last, coupon_values, rate.coupon_loading(coupons, rate.times[last]))]
        for table, count in (
            (payments, rate.dates_before(payments.pay)),
            (settlements, rate.dates_unfixed(settlements.fixing, settlements.pay)),
        ):
            value = table.amount * rate.curve.discount(table.pay)
            unfixed.append((count - 1, value, rate.loading(rate.times[count - 1], table.pay)))
        self._bonds = [self._compress_backward(*map(np.concatenate, zip(*unfixed, strict=True)))]

        self._running = None
        if len(coupons) and law.model.running_coupon == "par":
            self._bonds.append(at_par(coupons, rate, law.market, flows.curves)[1])
        elif len(coupons):
            self._running = RunningCoupons(rate, coupons, coupon_values)
            self._bonds.append(self._running.bonds)

    def _compress_backward(self, last: IntArray, value: FloatArray, loading: FloatArray) -> Bonds:
        """Nodes at every date, from each flow's value today and its B at its `last` date."""
        rate = self._rate
        # B(t, T) = B(t, u) + exp(-a (u - t)) B(u, T)
        shifts = rate.loading(rate.times[:-1], rate.times[1:])
        decays = np.exp(-rate.a * np.diff(rate.times))
        variation = self._variation.copy()  # nodes must also serve the dates that inherit them
        for k, decay in enumerate(decays):
            variation[k + 1] = max(variation[k + 1], decay * variation[k])
        order = rate.order(last)
        date, nodes, weights = project_stages(
            rate.bounds(last[order]),
            loading[order],
            value[order],
            variation,
            shifts,
            decays,
            self._accuracy,
        )
        return rate.bonds(date, weights, nodes)

    def leg(self, cells: IntArray) -> tuple[Leg, FloatArray]:
        rate, parts, paths = self._rate, list(self._bonds), []
        neglected = np.zeros(rate.times.size)
        if self._running is not None and self._running.bonds.date.size:
            groups, neglected = self._running.grouped(cells)
            # A group's own term holds its bond part again, so that comes out of the nodes.
            parts.append(groups.bonds._replace(mean=-groups.bonds.mean))
            paths.append(groups)
        date, mean, loading = Bonds.join(parts)
        order = rate.order(date)
        date, nodes, weights = project_stages(
            rate.bounds(date[order]),
            loading[order],
            mean[order],
            self._variation,
            _NOTHING,
            _NOTHING,
            self._accuracy,
        )
        bonds = Bonds(date, weights, nodes)
        return Leg(self.code, rate.fx_level, rate.moments.xx, bonds, paths), neglected
