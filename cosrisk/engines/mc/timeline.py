"""The times that a simulation stops at, and where it keeps the states that it still needs."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cosrisk.market.market import SAME_TIME
from cosrisk.numerics.arrays import BoolArray, FloatArray, IntArray


def snap(t: ArrayLike) -> FloatArray:
    """Times without their rounding noise, so that equal dates compare equal."""
    return np.round(np.asarray(t, dtype=float), 12)


def is_before(first: ArrayLike, second: ArrayLike) -> BoolArray:
    return np.asarray(np.asarray(first) + SAME_TIME < np.asarray(second))


@dataclass(frozen=True, slots=True, eq=False)
class Timeline:
    times: FloatArray  # (stops,) increasing from 0
    slots: IntArray  # (stops,) where each stop's state is kept; a slot is reused once it is free

    @classmethod
    def build(
        cls, dates: FloatArray, fixings: FloatArray, pays: FloatArray, breaks: FloatArray
    ) -> "Timeline":
        """Stop at `dates`, at `breaks`, and at each fixing that one of the dates looks back to.

        A date looks back to `fixings[i]` if it lies strictly between that and `pays[i]`.
        """
        last_date = np.searchsorted(dates + SAME_TIME, pays, side="left") - 1
        used = (last_date >= 0) & is_before(fixings, dates[last_date])
        fixings, needed_until = snap(fixings[used]), snap(dates[last_date[used]])
        times = np.unique(snap(np.concatenate(([0.0], dates, fixings, breaks[breaks < dates[-1]]))))
        last_use = np.arange(times.size) + 1  # the next step starts from it
        np.maximum.at(last_use, times.searchsorted(fixings), times.searchsorted(needed_until))
        return cls(times, _assign_slots(last_use))

    @property
    def capacity(self) -> int:
        return int(self.slots.max()) + 1

    def stop(self, t: ArrayLike) -> IntArray:
        """The positions of times that the timeline holds."""
        return np.asarray(np.searchsorted(self.times, snap(t)))


def _assign_slots(last_use: IntArray) -> IntArray:
    slots = np.empty_like(last_use)
    taken: list[tuple[int, int]] = []  # a heap of (last use, slot)
    for stop, until in enumerate(last_use.tolist()):
        slot = heapq.heappop(taken)[1] if taken and taken[0][0] < stop else len(taken)
        heapq.heappush(taken, (until, slot))
        slots[stop] = slot
    return slots
