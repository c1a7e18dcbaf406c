"""Default probabilities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.piecewise import Piecewise

OWN = "own"  # the name of our own credit curve


@dataclass(frozen=True, slots=True, eq=False)
class CreditCurve:
    hazard: Piecewise  # defaults per year, given survival so far
    recovery: float  # the share of a claim that is recovered, from 0 to 1

    def survival(self, t: ArrayLike) -> FloatArray:
        """The probability of no default up to t."""
        return np.asarray(np.exp(-self.hazard.integral(t)))
