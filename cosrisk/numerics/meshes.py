"""Non-uniform meshes, their difference formulas, and the smoothing of rough data on them.

Every mesh is a smooth image of an even one, and `level` divides its spacing. So the error of a
second-order scheme is a smooth multiple of 1 / level^2, which Richardson's extrapolation removes.
"""

import math
from dataclasses import dataclass

import numpy as np

from cosrisk.numerics.arrays import FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Mesh:
    """Formulas are (3, nodes): the weights of the node before, the node, and the node after."""

    nodes: FloatArray
    origin: int  # the node at which a process starts
    first: FloatArray  # central; zero at the ends
    second: FloatArray

    @classmethod
    def of(cls, nodes: FloatArray, origin: int) -> "Mesh":
        steps = np.diff(nodes)
        back, ahead = steps[:-1], steps[1:]
        first, second = np.zeros((2, 3, nodes.size))
        first[0, 1:-1], first[2, 1:-1] = -ahead / back, back / ahead
        second[0, 1:-1], second[2, 1:-1] = 2.0 / back, 2.0 / ahead
        for formula in (first, second):
            formula[:, 1:-1] /= back + ahead
            formula[1] = -formula[0] - formula[2]
        return cls(nodes, origin, first, second)

    def point_mass(self) -> FloatArray:
        """Unit mass at the origin, spread over five nodes with its first three moments kept.

        That takes out the sawtooth, which splitting schemes barely damp (Kreiss et al. 1970).
        """
        near = slice(self.origin - 2, self.origin + 3)
        gaps = np.subtract.outer(self.nodes[near], self.nodes[near]) + np.eye(5)
        fourth = 1.0 / gaps.prod(axis=1)  # the divided difference, which is zero on cubics
        mass = np.zeros(self.nodes.size)
        mass[near] = np.eye(5)[2] - fourth / np.abs(fourth).sum()
        return mass


def centred_mesh(core: float, reach: float, spacing: float, level: int) -> Mesh:
    """z = core sinh(u), out to +/- reach. `spacing` is the step at z = 0 on level 1."""
    end = math.asinh(reach / core)
    cells = level * math.ceil(end * core / spacing)
    return Mesh.of(core * np.sinh(np.linspace(-end, end, 2 * cells + 1)), cells)


def squared_mesh(core: float, reach: float, spacing: float, level: int) -> Mesh:
    """w = r^2, with r = 1 + core sinh(u) within 1 +/- reach, and never below 0.

    Near w = 0 the steps are of second order, so a one-sided difference there costs no accuracy.
    """
    low, high = math.asinh(min(reach, 1.0) / core), math.asinh(reach / core)
    below = max(math.ceil(low * core / spacing), 2)
    above = math.ceil(below * high / low)
    u = np.arange(-below * level, above * level + 1) * low / (below * level)
    return Mesh.of((1.0 + core * np.sinh(u)) ** 2, below * level)
