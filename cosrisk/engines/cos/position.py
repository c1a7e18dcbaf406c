"""All that a netting set's exposure at one date depends on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from cosrisk.engines.cos.assembly import Assembly, assemble
from cosrisk.engines.cos.collateral import Collateralised
from cosrisk.engines.cos.option_terms import OptionTerms
from cosrisk.engines.cos.surface import LognormalSum, Surface
from cosrisk.engines.cos.terms import Terms
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.products.agreement import Agreement


class Value:
    """A set's value at one time."""

    def __init__(self, linear: Terms, options: OptionTerms) -> None:
        self._options = options
        self.parts = [linear, *options.parts()]

    def surface(self, sums: Iterator[LognormalSum]) -> Surface:
        """It takes its own parts' sums from the iterator."""
        linear, *others = islice(sums, len(self.parts))
        return self._options.surface(linear, others) if others else linear


class Surfaces(NamedTuple):
    value: Surface
    net: Surface  # of collateral: its positive part is the exposure


@dataclass(frozen=True, slots=True, eq=False)
class Position:
    value: Value
    agreement: Agreement | None = None
    earlier: Value | None = None  # at the last call: `value` itself if there is no margin period

    @property
    def parts(self) -> list[Terms]:
        separate = self.earlier is not None and self.earlier is not self.value
        return self.value.parts + (self.earlier.parts if self.earlier and separate else [])

    @property
    def is_linear(self) -> bool:
        return self.agreement is None and len(self.value.parts) == 1

    @property
    def is_empty(self) -> bool:
        return self.is_linear and not len(self.value.parts[0])

    def surfaces(self, sums: Iterator[LognormalSum]) -> Surfaces:
        value = self.value.surface(sums)
        if self.agreement is None:
            return Surfaces(value, value)
        earlier: Surface | None = None
        if self.earlier is not None:
            earlier = value if self.earlier is self.value else self.earlier.surface(sums)
        return Surfaces(value, Collateralised(value, earlier, self.agreement))


def joint_surfaces(
    positions: Sequence[Position], law: GaussianLaw, currencies: Sequence[str]
) -> tuple[list[Surfaces], Assembly]:
    built = assemble([terms for p in positions for terms in p.parts], law, currencies)
    sums = iter(built.values)
    return [position.surfaces(sums) for position in positions], built
