"""Dropping the directions of z that the values hardly depend on.

Groups of running coupons bring many dimensions, but a value sees them mostly through a few sums.
Each value is replaced by its mean given the directions that are kept. What is lost has no mean and
no correlation with what is kept, so it moves a quantile only through its variance.
"""

from collections.abc import Sequence

import numpy as np

from cosrisk.engines.cos.surface import LognormalSum

REDUCTION_SHARE = 0.05  # of the tolerance
FEW_DIMENSIONS = 3
TAIL_FACTOR = 10.0  # a lost variance v moves a far quantile by less than this times v / deviation


def reduced(
    values: Sequence[LognormalSum], deviation: float, allowed: float
) -> tuple[list[LognormalSum], float]:
    """The values in fewer dimensions, and a bound on the error, which is at most `allowed`."""
    dimension = values[0].dimension
    if dimension <= FEW_DIMENSIONS or deviation <= 0.0:
        return list(values), 0.0
    # The mean square of the gradient, which bounds the variance that a direction carries.
    energy = np.zeros((dimension, dimension))
    for value in values:
        weighted = value.term_means()[:, None] * value.loadings
        energy += weighted.T @ np.exp(value.loadings @ value.loadings.T) @ weighted
    variances, directions = np.linalg.eigh(energy)
    lost = len(values) * np.maximum(variances, 0.0).cumsum()  # the values' losses may line up
    # Near a spike in the density, what is lost counts in full. So it stays small in itself too.
    errors = np.maximum(TAIL_FACTOR * lost / deviation, 0.01 * np.sqrt(lost))
    dropped = min(int(errors.searchsorted(allowed)), dimension - 1)
    if dropped == 0:
        return list(values), 0.0
    kept = directions[:, dropped:]
    result = []
    for value in values:
        loadings = value.loadings @ kept
        weights = value.term_means() * np.exp(-0.5 * np.einsum("jd,jd->j", loadings, loadings))
        result.append(LognormalSum(weights, loadings))
    return result, float(errors[dropped - 1])
