"""Options at one time, in the two shapes that the lines can value.

Before its decision an option is a *ridge*, B f(ln(A / B)), with A and B lognormal terms. Options
with the same A and B share one f, which is tabulated, so their number costs nothing on the lines.
After its decision it is lognormal terms behind a *gate*, which is open where A > B for each of the
gate's conditions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.option_surface import OptionSurface, Table
from cosrisk.engines.cos.surface import LognormalSum
from cosrisk.engines.cos.terms import Terms
from cosrisk.numerics.arrays import FloatArray, IntArray
from cosrisk.numerics.tables import add_gaussian_steps, read

REACH = 10.0  # a table spans this many standard deviations of its argument, each way
COARSEST = 40  # cells
ALWAYS = 0  # the gate with no conditions
NO_WIDTH = 1e-14  # stands for a step with no variance left


class Shape(Protocol):
    """A ridge's f."""

    def tabulate(self, low: float, high: float, tolerance: float) -> FloatArray:
        """f on an even grid, fine enough for a small share of the tolerance."""

    def kinks(self, low: float, high: float) -> FloatArray:
        """(n, 3) the place, deviation left and change of slope of those sharper than a cell."""


def cells_needed(width: FloatArray, span: float, tolerance: float) -> IntArray:
    """How often to halve the coarsest step, for features of some width."""
    # Cubic interpolation at n points per width errs by about 1e-2 / n^4 of a feature's size. A
    # feature with no width is a kink, where the error is a fraction of the step.
    finest = 0.1 * span * np.clip(tolerance, 1e-5, 2e-4)  # below the lines' finest step
    step = np.maximum(width / (0.5 / tolerance) ** 0.25, finest)
    return np.asarray(np.maximum(np.ceil(np.log2(span / COARSEST / step)), 0), np.int64)


@dataclass(frozen=True, slots=True, eq=False)
class Steps:
    """f(u) = sum c exp(b u) Phi((u - k) / s): Black's formula, and Jamshidian's."""

    terms: FloatArray  # (n, 4) c, b, k and s

    @classmethod
    def black(
        cls,
        size: FloatArray,
        side: FloatArray,
        first: FloatArray,
        second: FloatArray,
        deviation: FloatArray,
    ) -> "Steps":
        """`size` options on side * (c1 exp(b1 u) - c2 exp(b2 u)); the legs are rows of (c, b).

        `deviation` is that of the log of the legs' ratio, from now to the decision.
        """
        (c1, b1), (c2, b2) = first, second
        slope = np.where(b1 != b2, b1 - b2, NO_WIDTH)
        width = side * np.maximum(deviation, NO_WIDTH) / slope
        legs = [
            (
                sign * side * size * c,
                b,
                (np.log(c2 / c1) - 0.5 * sign * deviation**2) / slope,
                width,
            )
            for sign, c, b in ((1.0, c1, b1), (-1.0, c2, b2))
        ]
        return cls(np.hstack(legs).T.copy())

    def tabulate(self, low: float, high: float, tolerance: float) -> FloatArray:
        # Each term is taken on the coarsest grid that resolves it, and grids are then refined.
        _, growth, centre, width = self.terms.T
        inside = (centre > low - 8.0 * np.abs(width)) & (centre < high + 8.0 * np.abs(width))
        scale = np.minimum(np.where(inside, np.abs(width), np.inf), 1.0 / (np.abs(growth) + 1e-9))
        level = cells_needed(scale, high - low, tolerance)
        table = np.zeros(COARSEST + 1)
        for n in np.unique(level).tolist():
            cells = COARSEST << n
            table = read(table, np.linspace(0.0, table.size - 1.0, cells + 1))
            add_gaussian_steps(table, low, (high - low) / cells, self.terms[level == n])
        return table

    def kinks(self, low: float, high: float) -> FloatArray:
        # Each term is a blurred jump at k + b s^2, which is the same for all of an option's terms.
        _, b, k, s = self.terms.T
        places = k + b * s**2
        sharp = (low < places) & (places < high) & (np.abs(s) < (high - low) / COARSEST)
        c, b, k, s = self.terms[sharp].T
        distinct, option = np.unique(places[sharp].round(12) + 1j * np.abs(s), return_inverse=True)
        slopes = np.bincount(option, np.sign(s) * c * b * np.exp(b * k), distinct.size)
        return np.column_stack((distinct.real, distinct.imag, slopes))


class Ridge(NamedTuple):
    upper: Terms  # A: one term
    lower: Terms  # B
    shape: Shape
    gate: int = ALWAYS


@dataclass(slots=True, eq=False)
class OptionTerms:
    """Each kind of option adds its ridges and gates here."""

    time: float
    tolerance: float
    ridges: list[Ridge] = field(default_factory=list)
    jumps: bool = False
    _gates: int = 1
    _uppers: list[Terms] = field(default_factory=list)
    _lowers: list[Terms] = field(default_factory=list)
    _conditions: list[tuple[IntArray, FloatArray]] = field(default_factory=list)
    _gated: list[Terms] = field(default_factory=list)
    _term_gates: list[IntArray] = field(default_factory=list)
    _tables: list[Table] = field(default_factory=list)

    def new_gates(self, count: int) -> IntArray:
        self._gates += count
        return np.arange(self._gates - count, self._gates)

    def require(self, gates: IntArray, upper: Terms, lower: Terms, sides: FloatArray) -> None:
        """Conditions on gates, one per term: side * (upper - lower) > 0."""
        self._uppers.append(upper)
        self._lowers.append(lower)
        self._conditions.append((gates, sides))

    def add_gated(self, gates: IntArray, terms: Terms) -> None:
        self._gated.append(terms)
        self._term_gates.append(gates)

    def parts(self) -> list[Terms]:
        """The terms to assemble for `surface`. There are none once all the options have gone."""
        if not self.ridges and not any(map(len, self._gated)):
            return []
        ridges = [r.upper for r in self.ridges], [r.lower for r in self.ridges]
        groups = (*ridges, self._uppers, self._lowers, self._gated)
        return [Terms.join(self.time, group) for group in groups]

    def surface(self, linear: LognormalSum, sums: Sequence[LognormalSum]) -> OptionSurface:
        upper, scales, larger, smaller, gated = sums
        arguments = upper.log_ratio(scales)
        if not self._tables:  # an argument's law is the same in every assembly
            deviations = np.linalg.norm(arguments.slopes, axis=1)
            for ridge, mean, deviation in zip(
                self.ridges, arguments.offsets, deviations, strict=True
            ):
                radius = max(REACH * deviation, 1e-9)
                low, high = mean - radius, mean + radius
                values = ridge.shape.tabulate(low, high, self.tolerance)
                step = 2.0 * radius / (values.size - 1)
                self._tables.append(Table(low, step, values, ridge.shape.kinks(low, high)))
        none = np.empty(0, np.int64)
        sides = np.concatenate([none, *(s for _, s in self._conditions)]).astype(float)
        return OptionSurface(
            linear,
            scales,
            arguments,
            self._tables,
            np.array([r.gate for r in self.ridges], np.int64),
            larger.log_ratio(smaller).times(sides),
            np.concatenate([none, *(g for g, _ in self._conditions)]),
            gated,
            np.concatenate([none, *self._term_gates]),
            self._gates,
            self.jumps,
        )


def state_ridge(now: Moment, code: int, shape: Shape) -> Ridge:
    """X f(x), for a value f in the currency itself."""
    upper, lower = (
        Terms(now.time, np.array([code]), now[code].fx_level, np.array([b])) for b in (-1.0, 0.0)
    )
    return Ridge(upper, lower, shape)
