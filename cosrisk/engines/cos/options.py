"""A netting set's options, of all kinds."""

import numpy as np

from cosrisk.engines.cos.caplets import add_caplets
from cosrisk.engines.cos.fx_options import add_fx_options
from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_terms import OptionTerms, Ridge, Shape, Steps
from cosrisk.engines.cos.swaptions import EuropeanSwaptions
from cosrisk.engines.cos.terms import Terms
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.products.flows import Flows
from cosrisk.products.options import Options


class OptionBook:
    def __init__(self, options: Options, law: GaussianLaw, names: Flows, tolerance: float) -> None:
        if any(swaption.exercises.size > 1 for swaption in options.swaptions):
            raise ArithmeticError("the COS engine takes no Bermudan swaptions")
        self._options, self._law, self._names, self._tolerance = options, law, names, tolerance
        self._swaptions = EuropeanSwaptions(options.swaptions, law, names)

    def at(self, time: float, cutoff: float) -> OptionTerms:
        terms = OptionTerms(time, self._tolerance)
        if not len(self._options):
            return terms
        now = Moment(self._law, self._names, time, cutoff)
        waiting = add_caplets(self._options.caplets, now, terms)
        self._swaptions.add(now, terms, waiting)
        add_fx_options(self._options.fx_options, now, terms)
        for code, parts in waiting.items():  # all of a currency's undecided options share a ridge
            terms.ridges.append(state_ridge(now, code, Steps(np.vstack([p.terms for p in parts]))))
        return terms


def state_ridge(now: Moment, code: int, shape: Shape) -> Ridge:
    """X f(x), for a value f in the currency itself."""
    upper, lower = (
        Terms(now.time, np.array([code]), now[code].fx_level, np.array([b])) for b in (-1.0, 0.0)
    )
    return Ridge(upper, lower, shape)
