"""A sub-model's grid, which moves and widens with the density.

Each x or Y is m(t) + s(t) z, where z lies on a fixed mesh, and m and s follow its mean and
deviation. The density of z then hardly changes, so a few dozen nodes serve for a week as well as
for thirty years, and steps in time can be long. Between stops, m and s^2 are linear in time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cosrisk.engines.pde.clock import Clock, least_variance
from cosrisk.engines.pde.noise import Factor, variance_spread
from cosrisk.engines.pde.submodel import Point, State, SubModel
from cosrisk.models.parameters import Heston
from cosrisk.numerics import smoothing
from cosrisk.numerics.adi import Coefficients, Field, Step
from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.meshes import Mesh, centred_mesh, squared_mesh

REACH = 6.0  # deviations; the mass beyond is 1e-9
CORE = 3.0  # deviations within which a mesh is nearly even
LONGEST_LOADING = 15.0  # years: a long bond's B, whose value outgrows the density's tail


@dataclass(frozen=True, slots=True)
class Fineness:
    spacings: tuple[float, ...]  # per axis, in deviations, on level 1
    level: int  # divides the spacings
    steps: int  # per gap between stops


class Lattice:
    def __init__(
        self, sub: SubModel, clock: Clock, fineness: Fineness, covering: Sequence["Lattice"] = ()
    ) -> None:
        """`covering` are other grids, all of whose states this one must hold."""
        self.sub, self.clock, self.fineness = sub, clock, fineness
        self.centres, self.variances = np.zeros((2, clock.stops.size, len(sub.factors)))
        self.squares = np.ones(self.centres.shape)  # s^2. A variance's w needs no scaling
        wanted = [clock.place(t) for t in clock.wanted.tolist()]
        for k, factor in enumerate(sub.factors):
            if factor.kind == "variance":
                self.variances[1:, k] = 1.0
                continue
            self.centres[:, k] = [sub.mean(t, factor) for t in clock.stops.tolist()]
            self.variances[:, k] = [sub.covariance(t, [factor])[0, 0] for t in clock.stops.tolist()]
            self.squares[:, k] = self.variances[:, k] + least_variance(self.variances[wanted, k])
            if covering:
                self._cover(covering, k)
        self.meshes = [self._mesh(k) for k in range(len(sub.factors))]
        self.shape = tuple(mesh.nodes.size for mesh in self.meshes)
        self._nodes = np.ix_(*(mesh.nodes for mesh in self.meshes))

    def _cover(self, others: Sequence["Lattice"], axis: int) -> None:
        factor, stops = self.sub.factors[axis], range(self.clock.stops.size)
        centres, squares = [self.centres[:, axis].copy()], [self.squares[:, axis].copy()]
        for other in others:
            centres.append(np.array([self._offset(other, factor, stop) for stop in stops]))
            if factor in other.sub.factors:
                centres[-1] += other.centres[:, other.sub.factors.index(factor)]
                squares.append(other.squares[:, other.sub.factors.index(factor)])
        low, high = np.min(centres, axis=0), np.max(centres, axis=0)
        self.centres[:, axis] = (low + high) / 2.0
        self.squares[:, axis] = np.max(squares, axis=0) + ((high - low) / 4.0) ** 2

    def _offset(self, other: "Lattice", factor: Factor, stop: int) -> float:
        """A coordinate here, less the one that stands for the same state on another grid."""
        if factor.kind != "fx":
            return 0.0
        t, currency = float(self.clock.stops[stop]), factor.currency
        return math.log(other.sub.fx_level(currency, t) / self.sub.fx_level(currency, t))

    def read(self, values: FloatArray, other: "Lattice", stop: int) -> FloatArray:
        """Values on this grid, at another's states. Past the ends, which hold no mass, flat."""
        point = other.point(stop)
        for k, factor in sorted(enumerate(self.sub.factors), key=lambda axis: axis[1] in point):
            held = float(factor.kind == "variance")
            state = np.ravel(point.get(factor, held)) + self._offset(other, factor, stop)
            z = (state - self.centres[stop, k]) / math.sqrt(self.squares[stop, k])
            values = np.moveaxis(np.tensordot(self.meshes[k].weights_at(z), values, (1, k)), 0, k)
        sizes = zip(other.sub.factors, other.shape, strict=True)
        return values.reshape([size if f in self.sub.factors else 1 for f, size in sizes])

    def _mesh(self, axis: int) -> Mesh:
        (kind, currency), stops = self.sub.factors[axis], self.clock.stops
        spacing, level = self.fineness.spacings[axis], self.fineness.level
        if kind == "variance":
            spread = _root_spread(self.sub.model.heston[currency], stops)
            scale = min(spread, 0.5)
            return squared_mesh(2.0 * scale, REACH * spread, spacing * scale, level)
        growth = math.sqrt(self.squares[:, axis].max()) * (LONGEST_LOADING if kind == "rate" else 1)
        core, reach = CORE, REACH + min(growth, REACH)
        if kind == "fx" and Factor("variance", currency) in self.sub.factors:
            heston = self.sub.model.heston[currency]
            spread = max(variance_spread(heston, t) for t in stops.tolist())
            # Paths whose variance dies make a sharp peak, and the others make long tails.
            core, reach = core / (1.0 + 2.0 * spread), reach * (1.0 + 1.5 * spread)
            spacing /= 1.0 + 1.5 * spread
        return centred_mesh(core, reach, spacing, level)

    def _point(self, centres: FloatArray, squares: FloatArray) -> Point:
        axes = zip(self.sub.factors, centres, np.sqrt(squares), self._nodes, strict=True)
        return {factor: m + s * z for factor, m, s, z in axes}

    def point(self, stop: int) -> Point:
        return self._point(self.centres[stop], self.squares[stop])

    def state(self, stop: int) -> State:
        return self.sub.state(float(self.clock.stops[stop]), self.point(stop))

    def spread(self, field: Field) -> FloatArray:
        return np.asarray(field + np.zeros(self.shape))

    def steps(self, stop: int, *, backward: bool = False) -> Iterator[tuple[Step, Field]]:
        """Those from a stop to the next, each with the base currency's x, which discounts."""
        count = self.fineness.steps
        times, centres, squares = (
            np.linspace(ends[stop], ends[stop + 1], count + 1)
            for ends in (self.clock.stops, self.centres, self.squares)
        )
        for n in range(count if self.shape else 0)[:: -1 if backward else 1]:
            dt, growth = times[n + 1] - times[n], np.log(squares[n + 1] / squares[n])
            # This mean of s^2 makes the mean of 1 / s^2 over the step exact.
            square = squares[n] * np.divide(
                np.expm1(growth), growth, out=np.ones(growth.size), where=growth != 0.0
            )
            point, s = self._point((centres[n] + centres[n + 1]) / 2.0, square), np.sqrt(square)
            own, slide = (
                self.sub.coefficients(point, *times[n : n + 2]),
                centres[n + 1] - centres[n],
            )
            drift = [
                (own.drift[k] - slide[k] / dt) / s[k] - 0.5 * growth[k] / dt * z
                for k, z in enumerate(self._nodes)
            ]
            volatility = [sigma / scale for sigma, scale in zip(own.volatility, s, strict=True)]
            terms = Coefficients(drift, volatility, own.correlation)
            yield Step(self.meshes, terms, dt), point.get(self.sub.base_rate, 0.0)

    def start(self) -> FloatArray:
        return reduce(np.multiply.outer, (mesh.point_mass() for mesh in self.meshes), np.ones(()))

    def settled(self, masses: FloatArray, stop: int) -> FloatArray:
        """The masses, back on their starting node along any axis that has not yet moved."""
        for k in np.flatnonzero(self.variances[stop] == 0.0).tolist():
            origin = self._nodes[k] == self.meshes[k].nodes[self.meshes[k].origin]
            masses = masses.sum(axis=k, keepdims=True) * origin
        return masses

    def widths(self, values: FloatArray, stop: int) -> FloatArray:
        """For smoothing a kink: none along an axis that has not yet moved."""
        shares: Sequence[float] = (self.variances[stop] / self.squares[stop]).tolist()
        return smoothing.widths(values, shares)


def _root_spread(heston: Heston, times: FloatArray) -> float:
    """The widest deviation of sqrt(w), whose tail is that of a normal variable."""
    lasting = -np.expm1(-heston.mean_reversion * times) / heston.mean_reversion
    squares = heston.volatility_of_variance**2 * lasting / (4.0 * heston.mean(times))
    return math.sqrt(squares.max())
