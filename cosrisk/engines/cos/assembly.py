"""Several values, written as sums of lognormals in one standard normal vector z."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosrisk.engines.cos.surface import LognormalSum
from cosrisk.engines.cos.terms import NO_HISTORY, Terms
from cosrisk.models.gaussian import GaussianLaw, Observations
from cosrisk.numerics.arrays import FloatArray, IntArray

RANK_CUT = 1e-14  # eigenvalues below this share of the largest are rounding


class _Factors:
    """The normal variables in some terms: x and ln X for each currency and time, then histories."""

    def __init__(
        self, values: Sequence[Terms], law: GaussianLaw, currencies: Sequence[str]
    ) -> None:
        first_row: dict[tuple[int, float], int] = {}
        parts: list[tuple[int, int, float, float, float]] = []
        self.state_rows: list[IntArray] = []  # each term's x; its ln X is the next row
        for terms in values:
            rows = np.zeros(len(currencies), np.int64)
            for code in np.bincount(terms.currency).nonzero()[0].tolist():
                name, t = currencies[code], terms.time
                if (code, t) not in first_row:
                    new = first_row[code, t] = 2 * len(first_row)
                    parts.append((new, law.rate_driver(name), t, 1.0, 0.0))
                    parts += [(new + 1, d, t, y, i) for d, y, i in law.log_fx_parts(name)]
                rows[code] = first_row[code, t]
            self.state_rows.append(rows[terms.currency])
        self.starts = 2 * len(first_row) + np.cumsum([0, *(terms.paths.size for terms in values)])
        self.size = int(self.starts[-1])
        histories = [
            v.history.moved(s) for v, s in zip(values, self.starts, strict=False) if len(v)
        ]
        self.seen = Observations.join([_observations(parts), *histories])

    def sums(
        self, values: Sequence[Terms], mean: FloatArray, variance: FloatArray, root: FloatArray
    ) -> list[LognormalSum]:
        """The terms, where the factors are `mean` + `root` z."""
        sums = []
        for terms, row, start in zip(values, self.state_rows, self.starts, strict=False):
            own = slice(start, start + terms.paths.size)
            exponent = mean[row + 1] - terms.loading * mean[row]
            loadings = root[row + 1] - terms.loading[:, None] * root[row]
            exponent[terms.paths] += mean[own] - 0.5 * terms.compensated * variance[own]
            loadings[terms.paths] += root[own]
            sums.append(LognormalSum(terms.weight * np.exp(exponent), loadings))
        return sums


def _observations(parts: list[tuple[int, int, float, float, float]]) -> Observations:
    return Observations(*map(np.array, zip(*parts, strict=True))) if parts else NO_HISTORY


@dataclass(frozen=True, slots=True, eq=False)
class Basis:
    """What z is: `whitening` applied to some combinations of the factors."""

    seen: Observations
    whitening: FloatArray  # (combinations, dimension)
    currencies: Sequence[str]

    def project(
        self, values: Sequence[Terms], law: GaussianLaw
    ) -> tuple[list[LognormalSum], FloatArray]:
        """The means of other values given z, and the forward shift, under a law near z's own.

        The values' states must be determined by z. Their histories need not be.
        """
        own, factors = len(self.whitening), _Factors(values, law, self.currencies)
        if not factors.size:
            return [LognormalSum(np.empty(0), self.whitening[:0])] * len(values), self.whitening[
                :0
            ].sum(0)
        seen = [self.seen, factors.seen.moved(own), _bank_account(values, law, own + factors.size)]
        mean, variance, covariance = law.moments(
            Observations.join(seen), own + factors.size + 1, own
        )
        # Under a changed law z is whitened again, by the least turn that does so.
        scales, vectors = np.linalg.eigh(self.whitening.T @ covariance[:own] @ self.whitening)
        root = covariance[own:] @ self.whitening @ (vectors / np.sqrt(scales)) @ vectors.T
        unseen = variance[own:] - np.einsum("rd,rd->r", root, root)
        unseen[: factors.starts[0]] = 0.0
        return factors.sums(values, mean[own:] + 0.5 * unseen, variance[own:], root), -root[-1]


class Assembly(NamedTuple):
    values: list[LognormalSum]
    forward_shift: FloatArray  # the mean of z under the forward measure of the latest time
    path_noise: list[float]  # the standard deviation that each value owes to its histories
    basis: Basis


def assemble(
    values: Sequence[Terms], law: GaussianLaw, currencies: Sequence[str], *, rotated: bool = True
) -> Assembly:
    """Unless `rotated`, z is the Cholesky factor's, as in the papers."""
    factors = _Factors(values, law, currencies)
    if not (size := factors.size):
        nothing, basis = np.empty(0), Basis(NO_HISTORY, np.empty((0, 0)), currencies)
        empty = LognormalSum(nothing, basis.whitening)
        return Assembly([empty] * len(values), nothing, [0.0] * len(values), basis)
    seen = Observations.join([factors.seen, _bank_account(values, law, size)])
    mean, variance, covariance = law.moments(seen, size + 1, size + 1)
    root, whitening = _square_root(covariance[:size, :size])
    if not rotated:
        rotation = np.linalg.qr(root[root.any(axis=1)].T)[0]
        root, whitening = root @ rotation, whitening @ rotation
    noise = [
        float(np.linalg.norm(terms.weight[terms.paths] @ root[start : start + terms.paths.size]))
        for terms, start in zip(values, factors.starts, strict=False)
    ]
    shift = -covariance[size, :size] @ whitening
    sums = factors.sums(values, mean, variance, root)
    return Assembly(sums, shift, noise, Basis(factors.seen, whitening, currencies))


def _bank_account(values: Sequence[Terms], law: GaussianLaw, row: int) -> Observations:
    """Discounting by exp(-I) moves each factor's mean by minus its covariance with I."""
    latest = max(terms.time for terms in values)
    parts = law.bank_account_parts() if law.risk_neutral else []
    return _observations([(row, driver, latest, y, i) for driver, y, i in parts])


def _square_root(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """L with L L' = covariance and as few columns as can be; and M with M' L = identity."""
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    inverse = np.divide(1.0, deviation, out=np.zeros_like(deviation), where=deviation > 0.0)
    eigenvalues, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
    kept = eigenvalues > RANK_CUT * eigenvalues[-1]
    vectors, roots = vectors[:, kept], np.sqrt(eigenvalues[kept])
    return deviation[:, None] * vectors * roots, inverse[:, None] * vectors / roots
