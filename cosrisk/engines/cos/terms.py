"""A netting set's value at each date, as a short sum of lognormal terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosrisk.models.gaussian import Observations
from cosrisk.numerics.arrays import BoolArray, FloatArray, IntArray

NO_HISTORY = Observations(np.empty(0, np.int64), np.empty(0, np.int64), *np.empty((3, 0)))


class Bonds(NamedTuple):
    """Values `mean` exp(-B x - B^2 Var[x] / 2) in one currency, x being its state at the date."""

    date: IntArray  # position in the list of times
    mean: FloatArray
    loading: FloatArray  # B

    @classmethod
    def join(cls, parts: Sequence["Bonds"]) -> "Bonds":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class PathBonds(NamedTuple):
    """Bonds that each carry a further factor exp(H), where H is normal and depends on the past."""

    bonds: Bonds
    history: Observations  # H; a row is a position in `bonds`
    compensated: bool  # whether the factor is exp(H - Var[H] / 2)


@dataclass(frozen=True, slots=True, eq=False)
class Terms:
    """The value at one time: sum_j weight_j exp(-B_j x(t) + noise of ln X(t) + H_j).

    Only the terms in `paths` have a history H_j. Its row is the term's position in `paths`.
    """

    time: float
    currency: IntArray  # position in the book's currencies
    weight: FloatArray  # in the base currency
    loading: FloatArray
    paths: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    history: Observations = NO_HISTORY
    compensated: BoolArray = field(default_factory=lambda: np.empty(0, np.bool_))

    def __len__(self) -> int:
        return self.weight.size

    @classmethod
    def join(cls, time: float, parts: Sequence["Terms"]) -> "Terms":
        parts = [cls(time, np.empty(0, np.int64), np.empty(0), np.empty(0)), *parts]
        terms = np.cumsum([len(p) for p in parts])
        rows = np.cumsum([p.paths.size for p in parts])
        later = list(zip(parts[1:], terms, rows, strict=False))
        return cls(
            time,
            np.concatenate([p.currency for p in parts]),
            np.concatenate([p.weight for p in parts]),
            np.concatenate([p.loading for p in parts]),
            np.concatenate([parts[0].paths, *(p.paths + n for p, n, _ in later)]),
            Observations.join([NO_HISTORY, *(p.history.moved(n) for p, _, n in later)]),
            np.concatenate([p.compensated for p in parts]),
        )

    def take(self, chosen: IntArray) -> "Terms":
        """Some of the terms, each at most once."""
        place = np.full(len(self), -1)
        place[chosen] = np.arange(chosen.size)
        kept = place[self.paths] >= 0
        history = self.history.take(np.flatnonzero(kept[self.history.row]))
        history = history._replace(row=(kept.cumsum() - 1)[history.row])
        columns = self.currency[chosen], self.weight[chosen], self.loading[chosen]
        return Terms(self.time, *columns, place[self.paths[kept]], history, self.compensated[kept])


class Leg(NamedTuple):
    """One currency's part of the value, at all dates."""

    currency: int
    fx_level: FloatArray  # (dates,)
    state_variance: FloatArray  # (dates,)
    bonds: Bonds
    paths: list[PathBonds]


def terms_by_date(times: FloatArray, legs: Sequence[Leg]) -> list[Terms]:
    """Gather the currencies' terms, and cut them up by date."""
    parts = [(leg, leg.bonds) for leg in legs]
    size = plain = sum(leg.bonds.date.size for leg in legs)
    histories, flags = [NO_HISTORY], [np.zeros(plain, dtype=bool)]
    for leg in legs:
        for path in leg.paths:
            parts.append((leg, path.bonds))
            histories.append(path.history.moved(size))
            flags.append(np.full(path.bonds.date.size, path.compensated))
            size += path.bonds.date.size

    date = np.concatenate([np.empty(0, np.int64), *(bonds.date for _, bonds in parts)])
    columns = [np.empty((3, 0))]
    for leg, (at, mean, loading) in parts:
        weight = leg.fx_level[at] * mean * np.exp(-0.5 * loading**2 * leg.state_variance[at])
        columns.append(np.array([np.full(at.size, leg.currency), weight, loading]))
    order = np.argsort(date, kind="stable")  # within a date, terms with a history stay last
    codes, weights, loadings = np.concatenate(columns, axis=1)[:, order]
    currency, compensated = codes.astype(np.int64), np.concatenate(flags)[order]
    bounds = np.searchsorted(date[order], np.arange(times.size + 1))
    first_path = bounds[:-1] + np.bincount(date[:plain], minlength=times.size)

    history = Observations.join(histories)
    history = history._replace(row=np.argsort(order)[history.row])
    history = history.take(np.argsort(history.row, kind="stable"))
    history_bounds = np.searchsorted(history.row, bounds)

    result = []
    for k, time in enumerate(times):
        own = slice(bounds[k], bounds[k + 1])
        seen = history.take(slice(history_bounds[k], history_bounds[k + 1]))
        paths = np.arange(first_path[k], bounds[k + 1])
        past = paths - bounds[k], seen.moved(-first_path[k]), compensated[paths]
        result.append(Terms(time, currency[own], weights[own], loadings[own], *past))
    return result
