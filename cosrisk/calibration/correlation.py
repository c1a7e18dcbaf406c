"""The nearest correlation matrix."""

import numpy as np

from cosrisk.calibration.rate_volatility import NoFit
from cosrisk.numerics.arrays import FloatArray

MOST_ITERATIONS = 10_000


def nearest_correlation(matrix: FloatArray) -> FloatArray:
    """In the Frobenius norm, by Higham's (2002) alternating projections."""
    unit_diagonal, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(MOST_ITERATIONS):
        shifted = unit_diagonal - correction
        eigenvalues, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
        correction, unit_diagonal = definite - shifted, definite.copy()
        np.fill_diagonal(unit_diagonal, 1.0)
        if np.abs(np.diag(definite) - 1).max() < 1e-13:
            return np.asarray(np.clip((unit_diagonal + unit_diagonal.T) / 2, -1.0, 1.0))
    raise NoFit("the repair of the correlations did not converge", "Correct them by hand")
