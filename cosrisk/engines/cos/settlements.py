"""Non-deliverable amounts between their FX fixing and their payment."""

from collections.abc import Mapping

import numpy as np

from cosrisk.engines.cos.rate_dates import RateDates
from cosrisk.engines.cos.terms import PathBonds
from cosrisk.models.gaussian import GaussianLaw, Observations
from cosrisk.numerics.arrays import IntArray
from cosrisk.products.flows import Flows


def fixed_settlements(
    flows: Flows, rates: Mapping[int, RateDates], law: GaussianLaw
) -> dict[int, list[tuple[IntArray, PathBonds]]]:
    """The table's rows and their values, by settlement currency s.

    A value is that currency's bond, times the rate X_f P_f / (X_s P_s) seen at the fixing.
    """
    table = flows.fx_settlements
    result: dict[int, list[tuple[IntArray, PathBonds]]] = {}
    for f, s in sorted(set(zip(table.currency.tolist(), table.settlement.tolist(), strict=True))):
        own = np.flatnonzero((table.currency == f) & (table.settlement == s))
        pair = table.take(own)
        flow, date = rates[s].running(pair.fixing, pair.pay)
        pair = pair.take(flow)
        value = pair.amount * rates[s].curve.discount(pair.pay)
        sightings = []
        for code, power in ((f, 1.0), (s, -1.0)):
            name, rows = flows.currencies[code], np.arange(flow.size)
            then = RateDates(law, name, pair.fixing)
            loading = then.loading(pair.fixing, pair.pay)
            bond = then.bonds(rows, then.curve.discount(pair.pay), loading).mean
            value *= (then.fx_level * bond * np.exp(-0.5 * loading**2 * then.moments.xx)) ** power
            ones = np.full(flow.size, power)
            for driver, level, integral in [(then.driver, -loading, 0.0), *law.log_fx_parts(name)]:
                drivers = np.full(flow.size, driver)
                sightings.append(
                    Observations(rows, drivers, pair.fixing, ones * level, ones * integral)
                )
        bonds = rates[s].bonds(date, value, rates[s].loading(rates[s].times[date], pair.pay))
        path = PathBonds(bonds, Observations.join(sightings), compensated=False)
        result.setdefault(s, []).append((own[flow], path))
    return result
