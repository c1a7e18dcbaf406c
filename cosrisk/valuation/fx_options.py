"""FX options with Hull-White rates in both currencies.

The forward F = X P_foreign(t, T) / P_base(t, T) is lognormal under the T-forward measure:

    dF / F = sigma_X dW_X + sigma_base B_base(t, T) dW_base - sigma_foreign B_foreign(t, T) dW_f

So an option is Black's formula, with the variance below.
"""

import numpy as np

from cosrisk.models.hull_white import bond_loading
from cosrisk.models.parameters import Model

# Exact to rounding on a step over which |a| times the length is at most 2.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def forward_variance(model: Model, currency: str, expiry: float, t: float = 0.0) -> float:
    """Var[ln X(expiry)] given the state at t, for the price of `currency` in the base."""
    base, foreign = model.rates[model.base_currency], model.rates[currency]
    fx = model.fx[currency].volatility
    fastest = max(abs(base.mean_reversion), abs(foreign.mean_reversion))
    even = np.linspace(t, expiry, int(fastest * (expiry - t) / 2) + 2)
    knots = np.concatenate((even, fx.knots, base.volatility.knots, foreign.volatility.knots))
    edges = np.unique(np.clip(knots, t, expiry))
    half = np.diff(edges)[:, None] / 2
    u, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    loadings = np.array(
        [
            fx(u),
            base.volatility(u) * bond_loading(base.mean_reversion, expiry - u),
            -foreign.volatility(u) * bond_loading(foreign.mean_reversion, expiry - u),
        ]
    )
    rho = model.correlation([model.fx_driver(currency), model.base_currency, currency])
    return float(np.sum(loadings * (rho @ loadings) * weights))
