"""One currency's curve and rate model at the exposure dates."""

import numpy as np

from cosrisk.engines.cos.terms import Bonds, Terms
from cosrisk.market.market import SAME_TIME
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.models.hull_white import bond_loading, moments
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.products.flows import Coupons

REACH = 8.0  # nodes in B hold for states this many standard deviations from the mean


class RateDates:
    def __init__(
        self, law: GaussianLaw, currency: str, times: FloatArray, cutoffs: FloatArray | None = None
    ) -> None:
        """A date counts the flows that are paid after its cutoff, which by default is itself."""
        self.times, self.cutoffs = times, times if cutoffs is None else cutoffs
        self.model = law.model.rates[currency]
        self.a = self.model.mean_reversion
        self.driver = law.rate_driver(currency)
        self.curve = law.market.curves[currency]
        self.discount = self.curve.discount(times)
        self.moments = moments(self.model, times)
        self.fx_level = law.fx_level(currency, times)

    def loading(self, t: FloatArray, maturity: FloatArray) -> FloatArray:
        """B(t, T), and zero for a maturity that has passed."""
        return bond_loading(self.a, np.maximum(maturity - t, 0.0))

    def bonds(self, date: IntArray, value_today: FloatArray, loading: FloatArray) -> Bonds:
        """Assets whose price moves as exp(-B x): absence of arbitrage sets their later mean."""
        growth = np.exp(-loading * self.moments.xi[date]) / self.discount[date]
        return Bonds(date, value_today * growth, loading)

    def terms(self, code: int, bonds: Bonds) -> Terms:
        """Bonds at the first date, as terms in the base currency."""
        level = self.fx_level[0] * np.exp(-0.5 * bonds.loading**2 * self.moments.xx[0])
        return Terms(self.times[0], np.full(level.size, code), level * bonds.mean, bonds.loading)

    def coupon_loading(self, coupons: Coupons, t: FloatArray) -> FloatArray:
        """An unfixed coupon moves as P(t, pay) P(t, start) / P(t, end)."""
        return (
            self.loading(t, coupons.pay)
            - self.loading(t, coupons.end)
            + self.loading(t, coupons.start)
        )

    def variation(self, longest: FloatArray) -> FloatArray:
        """The fastest rate, in B, at which a bond can vary over the states in reach."""
        return REACH * np.sqrt(self.moments.xx) + self.moments.xi + longest * self.moments.xx

    def dates_before(self, pay: FloatArray) -> IntArray:
        """How many dates still count a flow."""
        return np.searchsorted(self.cutoffs, pay - SAME_TIME)

    def dates_unfixed(self, fixing: FloatArray, pay: FloatArray) -> IntArray:
        """How many dates count a flow and are not past its fixing."""
        unfixed = np.searchsorted(self.times, fixing + SAME_TIME, side="right")
        return np.minimum(unfixed, self.dates_before(pay))

    def running(self, fixing: FloatArray, pay: FloatArray) -> tuple[IntArray, IntArray]:
        """Every (flow, date) at which the flow has fixed and is not yet paid, in date order."""
        first = self.dates_unfixed(fixing, pay)
        count = self.dates_before(pay) - first
        flow = np.repeat(np.arange(pay.size), count)
        date = np.arange(flow.size) + np.repeat(first - np.cumsum(count) + count, count)
        order = self.order(date)
        return flow[order], date[order]

    def order(self, date: IntArray) -> IntArray:
        # NumPy sorts 16-bit integers by radix, in linear time.
        return np.argsort(date.astype(np.int16) if self.times.size < 2**15 else date, kind="stable")

    def bounds(self, sorted_dates: IntArray) -> IntArray:
        return np.searchsorted(sorted_dates, np.arange(self.times.size + 1))
