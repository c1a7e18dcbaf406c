"""Control variates, as one engine makes them and another takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cosrisk.numerics.arrays import FloatArray

# The first axis of every array of figures. A real-world run has only the first three.
FIGURES = ("expected_value", "ee", "ene", "discounted_ee", "discounted_ene")


class Shocks(NamedTuple):
    """One currency at one date, path by path."""

    x: FloatArray
    integral: FloatArray  # of x; only risk-neutral runs read it
    fx: FloatArray  # the integral of sigma dW - (sigma^2 - the twin's sigma^2) dt / 2


@dataclass(frozen=True, slots=True, eq=False)
class Paths:
    """By currency. All are driven by the same Brownian motions."""

    twin: Mapping[str, Shocks]  # with every variance held at its mean
    heston: Mapping[str, Shocks]  # of the currencies whose variance moves
    variances: Mapping[str, FloatArray]  # their v

    def __len__(self) -> int:
        return next(iter(self.twin.values())).x.size

    def take(self, paths: slice) -> "Paths":
        twin, heston = (
            {c: Shocks(*(column[paths] for column in own)) for c, own in part.items()}
            for part in (self.twin, self.heston)
        )
        return Paths(twin, heston, {c: v[paths] for c, v in self.variances.items()})


class Control(NamedTuple):
    """Functions of the paths that follow one netting set's figures at one date."""

    centred: FloatArray  # (figures, paths) less their known means
    error: FloatArray  # (figures,) of those means


class Controls(Protocol):
    def at(self, held: int, date: int, paths: Paths) -> Control | None:
        """For a set and a date, by their places in the job. None if there is nothing to follow."""
