"""A netting set's options, of all kinds."""

import numpy as np

from cosrisk.engines.cos.bermudans import Bermudan
from cosrisk.engines.cos.caplets import add_caplets
from cosrisk.engines.cos.fx_options import add_fx_options
from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_terms import OptionTerms, Steps, state_ridge
from cosrisk.engines.cos.swaptions import EuropeanSwaptions
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.products.flows import Flows
from cosrisk.products.options import Options


class OptionBook:
    def __init__(self, options: Options, law: GaussianLaw, names: Flows, tolerance: float) -> None:
        self._options, self._law, self._names, self._tolerance = options, law, names, tolerance
        european = [s for s in options.swaptions if s.exercises.size == 1]
        self._swaptions = EuropeanSwaptions(european, law, names)
        self._bermudans = [
            Bermudan(s, law, names) for s in options.swaptions if s.exercises.size > 1
        ]

    def at(self, time: float, cutoff: float) -> OptionTerms:
        terms = OptionTerms(time, self._tolerance)
        if not len(self._options):
            return terms
        now = Moment(self._law, self._names, time, cutoff)
        waiting = add_caplets(self._options.caplets, now, terms)
        self._swaptions.add(now, terms, waiting)
        add_fx_options(self._options.fx_options, now, terms)
        for bermudan in self._bermudans:
            bermudan.add(now, terms)
        for code, parts in waiting.items():  # all of a currency's undecided options share a ridge
            terms.ridges.append(state_ridge(now, code, Steps(np.vstack([p.terms for p in parts]))))
        return terms
