"""One figure at one date, kept with the lines that it was read on.

Attribution and sensitivities go back to those lines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from cosrisk.engines.cos.assembly import Basis, assemble
from cosrisk.engines.cos.bundle import Bundle
from cosrisk.engines.cos.collateral import Collateralised, net_moments
from cosrisk.engines.cos.entity import Entity
from cosrisk.engines.cos.expectation import measure_positive_part, positive_part
from cosrisk.engines.cos.position import Position
from cosrisk.engines.cos.quantile import TERMS, quantile, search
from cosrisk.engines.cos.surface import (
    FlooredSum,
    LognormalSum,
    Moved,
    Surface,
    certain_exposure,
)
from cosrisk.engines.cos.terms import Terms
from cosrisk.engines.job import Job
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray

DERIVATIVE_LEVEL = 5  # a kinked value's derivative has steps, so it needs more lines
MOST_LEVEL = 7  # for a quantile's derivatives, which need fewer digits than the quantile


@dataclass(frozen=True, slots=True, eq=False)
class Scene:
    """Some sets at one date, in one z."""

    nets: Sequence[Surface]
    basis: Basis
    forward_shift: FloatArray
    discount: float

    @classmethod
    def of(
        cls, positions: Sequence[Position], job: Job, law: GaussianLaw, also: Sequence[Terms] = ()
    ) -> "Scene":
        """z also determines the states in `also`, such as those of flows that cancel."""
        parts = [terms for position in positions for terms in position.parts]
        built = assemble([*parts, *also], law, job.sets[0].flows.currencies)
        return cls._from(positions, iter(built.values), built.basis, built.forward_shift, law)

    def moved(self, positions: Sequence[Position], law: GaussianLaw) -> "Scene":
        """The same sets under a market or model near by, in the same z."""
        sums, shift = self.basis.project([terms for p in positions for terms in p.parts], law)
        return self._from(positions, iter(sums), self.basis, shift, law)

    @classmethod
    def _from(
        cls,
        positions: Sequence[Position],
        sums: Iterator[LognormalSum],
        basis: Basis,
        shift: FloatArray,
        law: GaussianLaw,
    ) -> "Scene":
        curve = law.market.curves[law.market.base_currency]
        discount = float(curve.discount(positions[0].parts[0].time))
        return cls([position.surfaces(sums).net for position in positions], basis, shift, discount)

    def exposure(self) -> Surface:
        return self.nets[0] if len(self.nets) == 1 else FlooredSum(self.nets)


@dataclass(frozen=True, slots=True)
class Mean:
    """EE or ENE of a scene's one set, plain or discounted."""

    sign: float
    discounted: bool

    def net(self, scene: Scene) -> Surface:
        (net,) = scene.nets
        return replace(net, mirrored=self.sign < 0.0) if isinstance(net, Collateralised) else net

    def shift(self, scene: Scene) -> FloatArray:
        return scene.forward_shift * self.discounted

    def factor(self, scene: Scene) -> float:
        return scene.discount if self.discounted else 1.0

    def surface(self, scene: Scene) -> tuple[Surface, float | None]:
        """Its positive part is what is averaged. Its mean comes too, if that is known."""
        net, shift = self.net(scene), self.shift(scene)
        if not isinstance(net, LognormalSum):
            return Moved(net, shift, self.sign), None
        moved = LognormalSum(self.sign * net.shifted(shift).weights, net.loadings)
        return moved, moved.mean()


MEANS = {
    "ee": Mean(1.0, False),
    "discounted_ee": Mean(1.0, True),
    "discounted_ene": Mean(-1.0, True),
}


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """`figure` is a mean, or a quantile's probability. With no `bundle`, the value is certain."""

    figure: Mean | float
    value: float
    bundle: Bundle | None
    radius: float = 0.0  # a quantile lies within this of `value`
    lean: float = 0.0  # see `PositivePart`

    def again(self, scene: Scene) -> float:
        """The figure in another scene, on the same lines, so that their errors cancel."""
        if isinstance(self.figure, Mean):
            surface, mean = self.figure.surface(scene)
            if self.bundle is None:
                return self.figure.factor(scene) * certain_exposure(surface)
            lines = replace(self.bundle, surface=surface)
            return self.figure.factor(scene) * measure_positive_part(lines, mean, self.lean).value
        if self.bundle is None or self.value <= 0.0:
            return certain_exposure(scene.exposure()) if self.bundle is None else 0.0
        lines = replace(self.bundle, surface=scene.exposure())
        found = search(
            lines,
            self.figure,
            self.value,
            30.0 * self.radius,
            lambda _: 1e-3 * self.radius,
            TERMS,
            settled=True,
        )
        return max(found.value, 0.0)


def read(figure: Mean | float, scene: Scene, entity: Entity) -> Reading:
    surface, mean = figure.surface(scene) if isinstance(figure, Mean) else (scene.exposure(), None)
    deviation = max(net_moments(net)[1] for net in scene.nets)
    entity.scale = max(entity.scale, deviation)
    bundle = entity.bundle(
        surface, deviation, 0 if isinstance(surface, LognormalSum) else DERIVATIVE_LEVEL
    )
    if isinstance(figure, Mean):
        if bundle is None:
            return Reading(figure, figure.factor(scene) * certain_exposure(surface), None)
        part, bundle = positive_part(bundle, mean, entity.allowed(), entity.effort.most_nodes)
        return Reading(figure, figure.factor(scene) * part.value, bundle, lean=part.lean)
    if bundle is None:
        return Reading(figure, certain_exposure(surface), None)
    found, bundle = quantile(bundle, figure, entity.allowed, entity.effort.most_nodes)
    entity.scale = max(entity.scale, found.value)
    if bundle.level > MOST_LEVEL:
        bundle = replace(bundle, level=MOST_LEVEL)
    return Reading(
        figure, max(found.value, 0.0), bundle, max(0.5 * entity.allowed(), 2.0 * found.series_error)
    )
