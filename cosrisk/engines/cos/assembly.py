"""Several values, written as sums of lognormals in one standard normal vector."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.surface import LognormalSum
from cosrisk.engines.cos.terms import Terms
from cosrisk.models.gaussian import GaussianLaw, Observations
from cosrisk.numerics.arrays import FloatArray

RANK_CUT = 1e-14  # eigenvalues below this share of the largest are rounding


class Assembly(NamedTuple):
    values: list[LognormalSum]
    forward_shift: FloatArray  # the mean of z under the forward measure of the latest time
    path_noise: list[float]  # the standard deviation that each value owes to its histories


def assemble(
    values: Sequence[Terms], law: GaussianLaw, currencies: Sequence[str], *, rotated: bool = True
) -> Assembly:
    """Unless `rotated`, z is the Cholesky factor's, as in the papers."""
    # Rows come in pairs, x and ln X, for each (currency, time). Histories follow.
    first_row: dict[tuple[int, float], int] = {}
    parts: list[tuple[int, int, float, float, float]] = []
    state_rows = []
    for terms in values:
        rows = np.zeros(len(currencies), np.int64)
        for code in np.bincount(terms.currency).nonzero()[0].tolist():
            name, t = currencies[code], terms.time
            if (code, t) not in first_row:
                new = first_row[code, t] = 2 * len(first_row)
                parts.append((new, law.rate_driver(name), t, 1.0, 0.0))
                parts += [(new + 1, d, t, y, i) for d, y, i in law.log_fx_parts(name)]
            rows[code] = first_row[code, t]
        state_rows.append(rows[terms.currency])
    if not parts:
        nothing = LognormalSum(np.empty(0), np.empty((0, 0)))
        return Assembly([nothing] * len(values), np.empty(0), [0.0] * len(values))

    starts = 2 * len(first_row) + np.cumsum([0, *(terms.compensated.size for terms in values)])
    size = int(starts[-1])
    if law.risk_neutral:  # one more row, which is no dimension of z
        latest = max(terms.time for terms in values)
        parts += [(size, d, latest, y, i) for d, y, i in law.bank_account_parts()]
    seen = [Observations(*map(np.array, zip(*parts, strict=True)))]
    seen += [
        v.history._replace(row=v.history.row + s) for v, s in zip(values, starts, strict=False)
    ]
    mean, covariance = law.moments(Observations.join(seen), size + 1)
    root, inverse_root = _square_root(covariance[:size, :size])
    if not rotated:
        rotation = np.linalg.qr(root[root.any(axis=1)].T)[0]
        root, inverse_root = root @ rotation, inverse_root @ rotation

    sums, noise = [], []
    for terms, row, start, stop in zip(values, state_rows, starts, starts[1:], strict=False):
        exponent = mean[row + 1] - terms.loading * mean[row]
        loadings = root[row + 1] - terms.loading[:, None] * root[row]
        paths = slice(row.size - terms.compensated.size, row.size)
        exponent[paths] += mean[start:stop]
        exponent[paths] -= 0.5 * terms.compensated * covariance.diagonal()[start:stop]
        loadings[paths] += root[start:stop]
        sums.append(LognormalSum(terms.weight * np.exp(exponent), loadings))
        noise.append(float(np.linalg.norm(terms.weight[paths] @ root[start:stop])))
    # Discounting by exp(-I) moves each factor's mean by minus its covariance with I.
    return Assembly(sums, -covariance[size, :size] @ inverse_root, noise)


def _square_root(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """L with L L' = covariance and as few columns as can be; and M with M' L = identity."""
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    inverse = np.divide(1.0, deviation, out=np.zeros_like(deviation), where=deviation > 0.0)
    eigenvalues, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
    kept = eigenvalues > RANK_CUT * eigenvalues[-1]
    vectors, roots = vectors[:, kept], np.sqrt(eigenvalues[kept])
    return deviation[:, None] * vectors * roots, inverse[:, None] * vectors / roots
