"""One entity's figures, each refined until it meets that entity's tolerance."""

from dataclasses import dataclass

import numpy as np

from cosrisk.engines.cos.bundle import FIRST_STEP, Bundle
from cosrisk.engines.cos.expectation import positive_part
from cosrisk.engines.cos.frame import overall_frame
from cosrisk.engines.cos.quantile import quantile
from cosrisk.engines.cos.surface import SMOOTH, Surface
from cosrisk.numerics.arrays import FloatArray

KINKED_LEVEL = 2  # the fewest lines through a kinked value, lest all replicates miss one tail
# In few dimensions a kink lies at the same place on all lines, where the check on the step may miss
# it, and `features.py` knows only those of options. So such lines start finer; they are cheap.
FINE_STEPS = {1: 2.0**-7, 2: 2.0**-4, 3: 2.0**-4, 4: 2.0**-3}
ROUNDING = 1e-9  # of the deviation: what lies beyond the ends of the lines


@dataclass(frozen=True, slots=True)
class Effort:
    """Only the studies of accuracy change these."""

    most_nodes: int = 2**27  # the work after which a figure is left with a larger error
    first_level: int = 0
    first_step: float = FIRST_STEP
    seed: int = 0  # of the rules' scrambling


@dataclass(slots=True)
class Entity:
    """Figures come back as (value, error). `known` is the error that no number of lines removes."""

    tolerance: float
    floor: float
    effort: Effort
    scale: float  # the peak of PFE or of the deviation; it grows as larger PFEs are found
    linear: bool = True  # no options or collateral, which alone make narrow features

    def allowed(self, pfe: float = 0.0) -> float:
        return float(max(self.tolerance * max(self.scale, pfe), self.floor))

    def rounding(self, deviation: float) -> float:
        return ROUNDING * deviation + 0.1 * self.floor

    def bundle(self, surface: Surface, deviation: float, level: int = 0) -> Bundle | None:
        """The first lines through a value, or None if it is certain to within rounding."""
        if deviation <= 0.01 * self.floor or surface.dimension == 0:
            return None
        level, step = max(level, self.effort.first_level), self.effort.first_step
        if surface.roughness != SMOOTH and (surface.dimension <= 2 or not self.linear):
            step = min(step, FINE_STEPS.get(surface.dimension, step))
        return Bundle(surface, overall_frame(surface), level, step, self.effort.seed)

    def pfe(
        self, bundle: Bundle | None, certain: float, quantiles: tuple[float, ...], known: float
    ) -> FloatArray:
        """(2, quantiles). The first quantile's peak sets the scale."""
        found = np.empty((2, len(quantiles)))
        for n, probability in enumerate(quantiles):

            def allowed(pfe: float, first: bool = n == 0) -> float:
                return _left(self.allowed(0.99 * pfe if first else 0.0), known)

            if bundle is None:
                found[:, n] = max(certain, 0.0), known
            else:
                q, _ = quantile(bundle, probability, allowed, self.effort.most_nodes)
                found[:, n] = max(q.value, 0.0), q.floored_error + known
            self.scale = max(self.scale, float(found[0, 0]))
        return found

    def ee(
        self, bundle: Bundle | None, mean: float | None, allowed: float, known: float
    ) -> FloatArray:
        if bundle is None:
            return np.array([max(mean or 0.0, 0.0), known])
        part, _ = positive_part(bundle, mean, _left(allowed, known), self.effort.most_nodes)
        return np.array([part.value, part.line_error + part.step_error + known])


def _left(allowed: float, known: float) -> float:
    """What the lines may use. If nothing is left, there is no gain in going far below `known`."""
    return max(allowed - known, 0.2 * known)
