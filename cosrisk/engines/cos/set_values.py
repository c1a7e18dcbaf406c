"""A netting set's value at every date, with running coupons grouped finely enough."""

from dataclasses import dataclass

import numpy as np

from cosrisk.engines.cos.assembly import Assembly, assemble
from cosrisk.engines.cos.compression import CompressedSet
from cosrisk.engines.cos.terms import Terms
from cosrisk.engines.job import Job, NettingSet
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

GROUPING_SHARE = 0.25  # of the tolerance
# This one bounds an error as a share of gross flows, at eight deviations. Where the figures are
# read, at four or fewer, the error is some hundreds of times smaller still.
COMPRESSION_SHARE = 1e-5
MOST_CELLS = 256


@dataclass(frozen=True, slots=True, eq=False)
class SetValues:
    """Each field has an entry per date."""

    terms: list[Terms]
    assemblies: list[Assembly]
    mean: FloatArray
    deviation: FloatArray
    grouping_error: FloatArray


def job_law(job: Job) -> GaussianLaw:
    names = job.sets[0].flows.currencies
    used = {names[code] for s in job.sets for code in s.flows.used_currencies()}
    return GaussianLaw(job.model, job.market, sorted(used or [job.market.base_currency]))


def set_values(
    netting_set: NettingSet, law: GaussianLaw, times: FloatArray, tolerance: float
) -> SetValues:
    compressed = CompressedSet(netting_set.flows, law, times, COMPRESSION_SHARE * tolerance)
    cells, stale = np.ones(times.size, np.int64), np.ones(times.size, dtype=bool)
    assemblies: dict[int, Assembly] = {}
    mean, deviation, noise = np.zeros((3, times.size))
    while True:
        terms, neglected = compressed.terms(cells)
        for k in np.flatnonzero(stale).tolist():
            assemblies[k] = built = assemble([terms[k]], law, netting_set.flows.currencies)
            mean[k], deviation[k] = built.values[0].mean(), built.values[0].deviation()
            noise[k] = built.path_noise[0]
        if not np.isfinite(deviation).all():
            raise ArithmeticError("the value's variance overflows: check the model's parameters")
        error = _effect_of_grouping(neglected, noise, deviation)
        budget = GROUPING_SHARE * tolerance * deviation.max()
        stale = (error > budget) & (cells < MOST_CELLS)
        if not stale.any():
            return SetValues(terms, list(assemblies.values()), mean, deviation, error)
        # The error falls at least in proportion to the number of cells.
        growth = np.clip(np.ceil(error[stale] / max(budget, 1e-300)), 2, 8).astype(np.int64)
        cells[stale] = np.minimum(cells[stale] * growth, MOST_CELLS)


def _effect_of_grouping(
    neglected: FloatArray, noise: FloatArray, deviation: FloatArray
) -> FloatArray:
    """A bound on how far the neglected terms move EE or a quantile.

    They have no mean and depend on past fixings. So they act through their correlation with the
    value, which is at most the fixings' share of its deviation, and through their own variance.
    The factor allows for quantiles far in the tail.
    """
    share = np.divide(noise + neglected, deviation, out=np.ones_like(noise), where=deviation > 0.0)
    return np.asarray(2.0 * neglected * np.minimum(share, 1.0))
