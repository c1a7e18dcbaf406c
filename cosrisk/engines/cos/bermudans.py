"""Bermudan swaptions. The option is a ridge behind a gate that is open while it is unexercised.

That gate asks x at each past exercise date, so those states are further dimensions of z.
"""

from dataclasses import dataclass, replace

import numpy as np

from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_terms import (
    ALWAYS,
    COARSEST,
    OptionTerms,
    cells_needed,
    state_ridge,
)
from cosrisk.engines.cos.swaptions import compressed, require_states
from cosrisk.engines.cos.terms import Terms
from cosrisk.market.market import SAME_TIME
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.flows import Flows
from cosrisk.products.options import Swaption
from cosrisk.valuation.rollback import Rollback


@dataclass(frozen=True, slots=True, eq=False)
class _Unexercised:
    rollback: Rollback
    time: float
    position: float

    def tabulate(self, low: float, high: float, tolerance: float) -> FloatArray:
        width = np.array(min(self.rollback.deviation_ahead(self.time), (high - low) / 20.0))
        cells = COARSEST << int(cells_needed(width, high - low, tolerance))
        return self.position * self.rollback.value(self.time, np.linspace(low, high, cells + 1))

    def kinks(self, low: float, high: float) -> FloatArray:
        """At the next date's boundary: while that is sharp, x has no time to drift."""
        ahead = self.rollback.decisions[self.rollback.dates_past(self.time)]
        blur = self.rollback.deviation_ahead(self.time)
        if not low < ahead.boundary < high or blur >= (high - low) / COARSEST:
            return np.empty((0, 3))
        slopes = np.gradient(ahead.swap - ahead.waiting, ahead.grid)
        change = self.position * abs(np.interp(ahead.boundary, ahead.grid, slopes))
        return np.array([[ahead.boundary, blur, change]])


class Bermudan:
    def __init__(self, swaption: Swaption, law: GaussianLaw, names: Flows) -> None:
        self._terms, self._rollback = swaption, Rollback(swaption, law.market, law.model, names)

    def add(self, now: Moment, into: OptionTerms) -> None:
        terms, past = self._terms, self._rollback.dates_past(now.time)
        gates = {0: ALWAYS}

        def survived(dates: int) -> int:
            if dates not in gates:
                gates[dates] = gate = int(into.new_gates(1)[0])
                levels, sides = np.array([self._rollback.decisions[k][-2:] for k in range(dates)]).T
                require_states(
                    into,
                    now,
                    terms.currency,
                    np.full(dates, gate),
                    terms.exercises[:dates],
                    levels,
                    -sides,
                )
            return gates[dates]

        if past < terms.exercises.size and terms.last_payment() > now.cutoff + SAME_TIME:
            shape = _Unexercised(self._rollback, now.time, terms.position)
            into.ridges.append(
                state_ridge(now, terms.currency, shape)._replace(gate=survived(past))
            )
        if not terms.physical or not past:
            return
        # A flow is held unless the option survived every past date that could have brought it.
        parts = now.payments(terms.payments), now.coupons(terms.coupons)
        rights = np.concatenate(
            (terms.payment_rights[parts[0].rows], terms.coupon_rights[parts[1].rows])
        )
        flows = Terms.join(now.time, [part.terms for part in parts])
        dates, flows = compressed(
            np.minimum(rights, past), flows, now, terms.currency, into.tolerance
        )
        held = terms.position * flows.weight
        into.add_gated(np.full(dates.size, ALWAYS), replace(flows, weight=held))
        into.add_gated(
            np.array([survived(n) for n in dates.tolist()], np.int64), replace(flows, weight=-held)
        )
