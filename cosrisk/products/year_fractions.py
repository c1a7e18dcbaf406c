"""Schedules of legs given in year fractions, as in Mast (2022), Appendix C."""

import numpy as np

from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.products.context import Context
from cosrisk.products.legs import Legs, spread_out
from cosrisk.products.lines import Periods

ROUNDING = 1.1e-3  # years: two times of three decimals each, and less than half a day


def whole_periods(legs: Legs) -> FloatArray:
    """The leg's length over its frequency, rounded down. NaN if it has no frequency."""
    years = np.where(legs.frequency == 0.0, np.nan, legs.frequency) / 12.0
    return np.where(
        legs.frequency == 0.0, 1.0, np.floor((legs.end - legs.start + ROUNDING) / years)
    )


def count_periods(legs: Legs, context: Context) -> IntArray:
    """NumberOfCoupons counts the schedule's dates or, where only that fits, its periods."""
    whole, stated = whole_periods(legs), legs.schedule_dates
    counts = np.where(np.isnan(whole), stated - 1.0, np.maximum(whole, 1.0))
    as_dates = (counts == stated - 1.0) & (whole != 0.0) & (counts >= 1.0)
    as_periods = ~as_dates & (counts == stated)
    context.note(as_periods, "NumberOfCoupons fits only as the number of periods, and was read so")
    bad = np.flatnonzero(~np.isnan(stated) & ~as_dates & ~as_periods)
    expected = np.maximum(counts[bad], 1.0) + 1.0
    context.faults.add(
        legs.row[bad],
        "NumberOfCoupons",
        lambda k: (
            f"{stated[bad[k]]:g} does not fit the leg's length and frequency, "
            f"which give {expected[k]:g} schedule dates, start included"
        ),
        "Correct it, or leave it blank",
    )
    return np.maximum(counts, 1.0).astype(np.int64)


def equal_periods(legs: Legs, counts: IntArray) -> Periods:
    leg, place = spread_out(counts)
    step = np.repeat((legs.end - legs.start) / counts, counts)
    start = np.repeat(legs.start, counts) + place * step
    end = np.empty_like(start)
    end[:-1] = start[1:]
    end[np.cumsum(counts) - 1] = legs.end
    return Periods(leg, start, end, end, step, np.repeat(legs.amount, counts))
