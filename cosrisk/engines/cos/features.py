"""Narrow features of a value, and the error that they can hide from the lines.

The usual error estimates compare one set of nodes with another. A feature that falls between all
of them, such as a butterfly about to expire, shows in neither. But options bend or break the value
only on known planes in z, so its features can be found without looking at the nodes.

Lengths are in standard deviations of z.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cosrisk.numerics.arrays import FloatArray
from cosrisk.numerics.normal_rules import Rule

FARTHEST = 6.0  # planes beyond this carry no mass
NEIGHBOURHOOD = 0.25  # planes within this make one feature; it is the width of a lone kink
SAME_PLANE = 1e-6
NODES_TO_SEE = 4.0  # with so many nodes or lines in its width, the usual estimates see a feature
CURVATURE = 0.2  # of a figure, in the size of a disturbance that has no mean


class Creases(NamedTuple):
    """Planes `normals` . z = `places`, on which a value has a kink or a jump."""

    normals: FloatArray  # (creases, dimension) of unit length
    places: FloatArray
    blurs: FloatArray  # the deviation that is left until the option's decision
    kinks: FloatArray  # the change of slope; positive where the value is convex
    jumps: FloatArray  # their root mean square

    def distances(self) -> FloatArray:
        """(creases, creases) how far apart two planes lie, in the mean over z."""
        cosines = self.normals @ self.normals.T
        shifts = self.places[:, None] - np.sign(cosines) * self.places
        turns = np.maximum(2.0 - 2.0 * np.abs(cosines), 0.0)
        return np.asarray(np.sqrt(shifts**2 + turns + (self.blurs[:, None] - self.blurs) ** 2))


class Features(NamedTuple):
    """Slabs around planes, in which the value departs by about `heights` from a smooth one."""

    normals: FloatArray
    places: FloatArray
    widths: FloatArray
    heights: FloatArray

    @property
    def densities(self) -> FloatArray:
        return np.exp(-0.5 * self.places**2) / math.sqrt(2.0 * math.pi)

    def shifted(self, shift: FloatArray) -> "Features":
        """Those of the value at z + shift."""
        return self._replace(places=self.places - self.normals @ shift)

    def points(self, side: float) -> FloatArray:
        """The likeliest point inside each feature, on one side of its plane."""
        return np.asarray((self.places + 0.25 * side * self.widths)[:, None] * self.normals)


def features_of(creases: Creases) -> Features:
    """A feature for each crease's kink, and one for the strip between its jump and the next."""
    distances = np.minimum(creases.distances(), NEIGHBOURHOOD)
    # Going out from a plane, kinks add up to a slope, and that to a height. So a spread is as wide
    # as its strikes are apart, and options that cancel leave nothing.
    order = np.argsort(distances, axis=1)
    lengths = np.diff(np.take_along_axis(distances, order, 1), append=NEIGHBOURHOOD)
    slopes = np.abs(creases.kinks[order].cumsum(axis=1)) * (lengths > SAME_PLANE)
    heights = (slopes * lengths).sum(axis=1)
    widths = heights**2 / ((slopes**2 * lengths).sum(axis=1) + 1e-300)

    # A lone jump moves with the nodes, so the usual estimate sees it.
    others = (distances > SAME_PLANE) & (creases.jumps > 0.0)
    strips = np.where(others, distances, NEIGHBOURHOOD).min(axis=1)
    heights = np.append(heights, creases.jumps * (strips < NEIGHBOURHOOD))
    rows = np.flatnonzero(heights > 0.0)
    own = rows % creases.places.size
    widths = np.maximum(np.append(widths, strips)[rows], NODES_TO_SEE * creases.blurs[own])
    return Features(creases.normals[own], creases.places[own], widths, heights[rows])


class Figure(NamedTuple):
    """How a figure answers to a feature: as a mean over some of the distribution would."""

    mass: float  # 1 for a mean; for a quantile, the probability beyond it
    scale: float  # the change of value over which its answer stays linear


def unseen_along(
    features: Iterable[Features], axis: FloatArray, step: float, figure: Figure
) -> float:
    """The error that may hide between the nodes of a line."""
    squares = 0.0
    for f in features:
        cosines = np.minimum(np.abs(f.normals @ axis), 1.0)
        strides = step * cosines + 1e-100  # from node to node, through the feature
        missed = f.heights * np.clip((strides / f.widths - 1.0 / NODES_TO_SEE) / 3.0, 0.0, 1.0)
        # If its place among the nodes varies from line to line, the misses cancel to first order.
        in_step = np.exp(-(np.pi**2) * (1.0 - cosines**2) / strides**2)
        lasting = np.minimum(in_step + CURVATURE * missed / (figure.scale + 1e-100), 1.0)
        errors = missed * lasting * np.minimum(f.densities * strides / figure.mass, 1.0)
        squares += float(errors @ errors)
    return math.sqrt(squares)


def unseen_across(
    features: Iterable[Features], axis: FloatArray, rule: Rule, figure: Figure
) -> float:
    """The error that may hide between lines that run beside a feature."""
    squares = 0.0
    for f in features:
        missed = f.widths + 2.0 * np.abs(f.normals @ axis) < NODES_TO_SEE * rule.spacing(
            f.densities
        )
        errors = missed * f.heights * np.minimum(f.densities * f.widths / figure.mass, 1.0)
        squares += float(errors @ errors)
    return math.sqrt(squares)
