"""Bermudan swaptions for studies and tests, with QuantLib's finite differences as the reference."""

from dataclasses import dataclass

import numpy as np

from cosrisk.market.curve import Curve
from cosrisk.market.market import Market
from cosrisk.models.parameters import HullWhite, Model
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.piecewise import Piecewise
from cosrisk.products.flows import Coupons, Flows, FxSettlements, Payments
from cosrisk.products.options import Swaption
from cosrisk.valuation.bermudan import Bermudan
from cosrisk.valuation.rollback import Rollback


@dataclass(frozen=True)
class Case:
    """A cash-settled swaption on a notional of 1. Each period can be entered, `notice` before."""

    curve: Curve
    reversion: float
    volatility: float
    dates: FloatArray  # the periods' starts, and the last one's end
    strike: float
    side: float = 1.0  # a payer; -1 is a receiver
    notice: float = 0.0

    def parts(self) -> tuple[Swaption, Market, Model, Flows]:
        starts, ends = self.dates[:-1], self.dates[1:]
        zeros, ones = np.zeros(ends.size, np.int64), np.full(ends.size, self.side)
        fixed = Payments(zeros, zeros, ends, -ones * (1 + self.strike * (ends - starts)))
        floating = Coupons(zeros, zeros, ends, ones, zeros, starts, starts, ends, zeros > 0)
        rights = np.arange(ends.size) + 1
        option = Swaption(0, 0, 1.0, False, starts - self.notice, fixed, floating, rights, rights)
        rates = {"EUR": HullWhite(self.reversion, Piecewise.constant(self.volatility))}
        model = Model("EUR", "risk-neutral", "fixed", rates, {}, ("EUR",), np.eye(1))
        names = Flows(
            ("EUR",), ("EUR",), Payments.join([]), Coupons.join([]), FxSettlements.join([])
        )
        return option, Market("EUR", {"EUR": self.curve}, {"EUR": 1.0}), model, names

    def bermudan(self) -> Bermudan:
        return Bermudan.of(*self.parts())

    def rollback(self) -> float:
        return float(Rollback(*self.parts()).value(0.0, np.zeros(1))[0])


def random_case(seed: int) -> Case:
    """Dates are whole days, and the curve is flat, so that QuantLib has just the same trade."""
    random = np.random.default_rng([9, seed])
    rate, period = random.uniform(-0.005, 0.06), random.choice([182, 365])
    days = random.integers(60, 1500) + period * np.arange(random.integers(3, 12))
    return Case(
        Curve.flat(rate),
        random.uniform(0.005, 0.2),
        random.uniform(0.003, 0.018),
        days / 365,
        rate + random.normal(0.0, 0.01),
        random.choice([-1.0, 1.0]),
        random.choice([0, 2, 30]) / 365,
    )


def finite_differences(case: Case, points: int) -> float:
    """QuantLib's price, on a grid with so many times and so many rates."""
    import QuantLib as ql

    today, count = ql.Date(15, 1, 2026), ql.Actual365Fixed()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        flat = ql.FlatForward(today, float(case.curve.zero_rates[0]), count)
        curve, dates = (
            ql.YieldTermStructureHandle(flat),
            [today + round(t * 365) for t in case.dates],
        )
        tenor, calendar = ql.Period(dates[1] - dates[0], ql.Days), ql.NullCalendar()
        index = ql.IborIndex(
            "", tenor, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve
        )
        schedule = ql.Schedule(dates)
        side = ql.Swap.Payer if case.side > 0 else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, 1.0, schedule, case.strike, count, schedule, index, 0.0, count)
        exercise = ql.BermudanExercise([date - round(case.notice * 365) for date in dates[:-1]])
        option, model = (
            ql.Swaption(swap, exercise),
            ql.HullWhite(curve, case.reversion, case.volatility),
        )
        option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, points, points, 0, 1e-7))
        return float(option.NPV())
