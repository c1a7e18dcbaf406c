"""A netting set at every date, with running coupons grouped finely enough."""

from dataclasses import dataclass

import numpy as np

from cosrisk.engines.cos.assembly import Assembly, assemble
from cosrisk.engines.cos.compression import CompressedSet
from cosrisk.engines.cos.options import OptionBook
from cosrisk.engines.cos.position import Position, Value
from cosrisk.engines.cos.surface import LognormalSum
from cosrisk.engines.cos.terms import Terms
from cosrisk.engines.job import Job, NettingSet
from cosrisk.market.market import SAME_TIME
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

GROUPING_SHARE = 0.25  # of the tolerance
# This one bounds an error as a share of gross flows, at eight deviations. Where the figures are
# read, at four or fewer, the error is some hundreds of times smaller still.
COMPRESSION_SHARE = 1e-5
MARGINED_SHARE = 0.1  # a move over the margin period is about this share of the value's deviation
MOST_CELLS = 256


@dataclass(frozen=True, slots=True, eq=False)
class SetValues:
    """Each field has an entry per date. All but the first are of the linear trades alone."""

    positions: list[Position]
    assemblies: list[Assembly]
    mean: FloatArray
    deviation: FloatArray  # net of collateral, roughly
    grouping_error: FloatArray


def job_law(job: Job) -> GaussianLaw:
    names = job.sets[0].flows.currencies
    used = {names[code] for s in job.sets for code in s.used_currencies()}
    return GaussianLaw(job.model, job.market, sorted(used or [job.market.base_currency]))


def valuation_times(
    netting_set: NettingSet, times: FloatArray
) -> list[tuple[FloatArray, FloatArray]]:
    """Times and cutoffs for V(t), and then for V(t - m) if there is a margin period."""
    agreement = netting_set.agreement
    if agreement is None or agreement.margin_period == 0.0:
        return [(times, times)]
    earlier = np.maximum(times - agreement.margin_period, 0.0)
    return [(times, times), (earlier, earlier if agreement.flows_paid else times)]


def option_book(netting_set: NettingSet, law: GaussianLaw, tolerance: float) -> OptionBook:
    share = MARGINED_SHARE if netting_set.agreement else 1.0
    return OptionBook(netting_set.options, law, netting_set.flows, share * tolerance)


def set_values(
    netting_set: NettingSet, law: GaussianLaw, times: FloatArray, tolerance: float
) -> SetValues:
    flows, agreement = netting_set.flows, netting_set.agreement
    schedules = valuation_times(netting_set, times)
    books = [
        CompressedSet(flows, law, t, COMPRESSION_SHARE * tolerance, cut) for t, cut in schedules
    ]
    cells, stale = np.ones(times.size, np.int64), np.ones(times.size, dtype=bool)
    assemblies: dict[int, Assembly] = {}
    mean, deviation, noise = np.zeros((3, times.size))
    while True:
        terms, neglected = zip(*(book.terms(cells) for book in books), strict=True)
        for k in np.flatnonzero(stale).tolist():
            assemblies[k] = built = assemble([t[k] for t in terms], law, flows.currencies)
            mean[k], deviation[k] = built.values[0].mean(), built.values[0].deviation()
            noise[k] = built.path_noise[0]
            if agreement is not None and len(books) > 1:
                now, then = built.values
                move = LognormalSum.total([now, LognormalSum(-then.weights, then.loadings)])
                uncalled = agreement.threshold + agreement.minimum_transfer
                deviation[k] = min(deviation[k], move.deviation() + 0.5 * uncalled)
        if not np.isfinite(deviation).all():
            raise ArithmeticError("the value's variance overflows: check the model's parameters")
        error = _effect_of_grouping(np.linalg.norm(neglected, axis=0), noise, deviation)
        budget = GROUPING_SHARE * tolerance * deviation.max()
        stale = (error > budget) & (cells < MOST_CELLS)
        if not stale.any():
            positions = _positions(
                netting_set, option_book(netting_set, law, tolerance), terms, times
            )
            return SetValues(positions, list(assemblies.values()), mean, deviation, error)
        # The error falls at least in proportion to the number of cells.
        growth = np.clip(np.ceil(error[stale] / max(budget, 1e-300)), 2, 8).astype(np.int64)
        cells[stale] = np.minimum(cells[stale] * growth, MOST_CELLS)


def _positions(
    netting_set: NettingSet, options: OptionBook, terms: tuple[list[Terms], ...], times: FloatArray
) -> list[Position]:
    agreement, schedules = netting_set.agreement, valuation_times(netting_set, times)
    positions = []
    for k, t in enumerate(times):
        values = [
            Value(own[k], options.at(at[k], cut[k]))
            for own, (at, cut) in zip(terms, schedules, strict=True)
        ]
        stands = agreement is None or (
            agreement.balance is not None and t <= agreement.margin_period + SAME_TIME
        )
        positions.append(Position(values[0], agreement, None if stands else values[-1]))
    return positions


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
