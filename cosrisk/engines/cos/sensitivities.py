"""The effect of small moves on exposure, from the base run's own nodes.

A curve or an FX rate only scales each linear flow. So the figure's answer to each flow is found
once, and any number of such moves are then one matrix product. Other moves, and sets that are not
linear, are valued again on the same lines, where the errors of the two sides cancel.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cosrisk.engines.cos.assembly import Basis
from cosrisk.engines.cos.compression import pooled
from cosrisk.engines.cos.engine import CosEngine
from cosrisk.engines.cos.entity import Entity
from cosrisk.engines.cos.influence import Influence, influences, term_answers
from cosrisk.engines.cos.moment import Moment
from cosrisk.engines.cos.position import Position
from cosrisk.engines.cos.reading import MEANS, Mean, Reading, Scene, read
from cosrisk.engines.cos.set_values import job_law, set_values
from cosrisk.engines.job import Job, NettingSet
from cosrisk.engines.moves import Move, Sensitivities, World
from cosrisk.models.gaussian import GaussianLaw
from cosrisk.numerics.arrays import FloatArray
from cosrisk.products.present_value import discount, forward_amounts


def sensitivities(
    engine: CosEngine, job: Job, moves: Sequence[Move], figures: Sequence[str] = ("ee", "pfe")
) -> Sensitivities:
    """`figures` may also name `discounted_ee` and `discounted_ene`. PFE is the first quantile's."""
    law, count = job_law(job), len(job.sets)
    entities = [engine.entity([s]) for s in job.sets]
    parts = [_MovingSet(s, job, law, moves, e) for s, e in zip(job.sets, entities, strict=True)]
    effects = np.zeros((count + 1, len(figures), len(moves), job.times.size))
    wanted: list[Mean | float] = [MEANS.get(name) or job.quantiles[0] for name in figures]
    whole = engine.entity(job.sets)
    for k in np.argsort(-np.sum([part.size for part in parts], axis=0)).tolist():
        for n, part in enumerate(parts):
            effects[n, :, :, k] = _effects([part], k, wanted, entities[n], job, law, moves)
        effects[count, :, :, k] = effects[:count, :, :, k].sum(axis=0)
        if count > 1 and "pfe" in figures:
            joint = _effects(parts, k, [job.quantiles[0]], whole, job, law, moves)
            effects[count, figures.index("pfe"), :, k] = joint[0]
    *sets, counterparty = (dict(zip(figures, entity, strict=True)) for entity in effects)
    return Sensitivities(counterparty, tuple(sets))


class _MovingSet:
    def __init__(
        self, held: NettingSet, job: Job, law: GaussianLaw, moves: Sequence[Move], entity: Entity
    ) -> None:
        self._held, self._job, self._tolerance = held, job, entity.tolerance
        values = set_values(held, law, job.times, entity.tolerance)
        self.positions, self.size = values.positions, values.mean + 2.0 * values.deviation
        entity.scale = float(values.deviation.max())
        self._moved: dict[int, list[Position]] = {}
        self.flows = flows = pooled(held.flows)
        # A coupon at par and a fixed FX settlement depend on the curves in other ways.
        scalable = not (len(held.options) or held.agreement or len(flows.fx_settlements))
        scalable &= job.model.running_coupon == "fixed" or not len(flows.coupons)
        self.scales = np.array(
            [scalable and m.up.model is job.model is m.down.model for m in moves]
        )
        self._by_flow = np.zeros((len(moves), sum(map(len, flows.tables))))
        self._by_currency = np.zeros((len(moves), len(flows.currencies), job.times.size))
        for n in np.flatnonzero(self.scales).tolist():
            (up, up_level), (down, down_level) = map(self._logs, (moves[n].up, moves[n].down))
            self._by_flow[n] = (up - down) / (2.0 * moves[n].size)
            self._by_currency[n] = (up_level - down_level) / (2.0 * moves[n].size)

    def _logs(self, world: World) -> tuple[FloatArray, FloatArray]:
        """A flow's weight at t is its value today, times X(t) / P(0, t). These are their logs."""
        flows, times, market = self.flows, self._job.times, world.market
        values = [
            forward_amounts(table, market, flows.curves)
            / table.amount
            * discount(market, flows.currencies, table.currency, table.pay)
            for table in flows.tables
        ]
        levels, law = np.ones((len(flows.currencies), times.size)), _law(self._job, world)
        for code in flows.used_currencies():
            name = flows.currencies[code]
            levels[code] = law.fx_level(name, times) / market.curves[name].discount(times)
        return np.log(np.concatenate(values)), np.log(levels)

    def scaled(
        self, k: int, law: GaussianLaw, basis: Basis, own: Sequence[Influence]
    ) -> FloatArray:
        """(figures, moves) the effects of the moves that only scale flows."""
        now = Moment(law, self.flows, self._job.times[k], self._job.times[k])
        rows, terms = now.flows(self.flows)
        answers = term_answers(terms, now, basis, own)
        by_flow = np.zeros((len(own), self._by_flow.shape[1]))
        by_flow[:, rows] = answers
        by_currency = [np.bincount(terms.currency, a, len(self.flows.currencies)) for a in answers]
        return np.asarray(by_flow @ self._by_flow.T + by_currency @ self._by_currency[:, :, k].T)

    def moved(self, world: World) -> list[Position]:
        if id(world) not in self._moved:
            values = set_values(
                self._held, _law(self._job, world), self._job.times, self._tolerance
            )
            self._moved[id(world)] = values.positions
        return self._moved[id(world)]


def _law(job: Job, world: World) -> GaussianLaw:
    return job_law(replace(job, market=world.market, model=world.model))


def _effects(
    parts: Sequence[_MovingSet],
    k: int,
    figures: Sequence[Mean | float],
    entity: Entity,
    job: Job,
    law: GaussianLaw,
    moves: Sequence[Move],
) -> FloatArray:
    """(figures, moves) of some sets together, at one date."""
    effects = np.zeros((len(figures), len(moves)))
    positions = [part.positions[k] for part in parts]
    if all(position.is_empty for position in positions):
        return effects
    scene = Scene.of(positions, job, law)
    readings = [read(figure, scene, entity) for figure in figures]
    scales = np.all([part.scales for part in parts], axis=0)
    if scales.any():
        found = [influences(reading, scene) for reading in readings]
        for n, part in enumerate(parts):
            effects += part.scaled(k, law, scene.basis, [pairs[n][0] for pairs in found])
        effects += list(_discounting(readings, job, job.times[k], moves))
    for n in np.flatnonzero(~scales).tolist():
        move = moves[n]
        up, down = (
            scene.moved([p.moved(w)[k] for p in parts], _law(job, w)) for w in (move.up, move.down)
        )
        effects[:, n] = [(r.again(up) - r.again(down)) / (2.0 * move.size) for r in readings]
    return effects


def _discounting(
    readings: Sequence[Reading], job: Job, t: float, moves: Sequence[Move]
) -> Iterator[list[float]]:
    """A discounted figure also moves with its own factor P(0, t)."""
    base = job.market.base_currency
    for reading in readings:
        if isinstance(reading.figure, Mean) and reading.figure.discounted:
            ratios = (
                m.up.market.curves[base].discount(t) / m.down.market.curves[base].discount(t)
                for m in moves
            )
            yield [
                reading.value * math.log(r) / (2.0 * m.size)
                for r, m in zip(ratios, moves, strict=True)
            ]
        else:
            yield [0.0] * len(moves)
