"""All that a worker is asked about one task, and its answer. Both pickle."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from cosrisk.engines.job import Engine
from cosrisk.risk.jobs import Task
from cosrisk.risk.limits import Band
from cosrisk.risk.outcomes import BREAKDOWNS, Outcome, compute, failed
from cosrisk.risk.shares import Split, split


@dataclass(frozen=True, slots=True, eq=False)
class Order:
    task: Task
    engine: Engine
    engine_names: tuple[str, ...] = ()  # per entity
    shares: bool = False  # whether the trades' shares are wanted
    tolerance: float | None = None  # of those; None is the COS engine's default
    bands: tuple[Band, ...] = ()
    contained: bool = False  # even a fault in cosrisk fails only this task


@dataclass(frozen=True, slots=True, eq=False)
class Answer:
    outcomes: list[Outcome]
    splits: tuple[Split, ...] = ()
    warning: str = ""  # why the shares are missing
    seconds: float = 0.0  # processor time in the engines

    @property
    def whole(self) -> bool:
        return not self.warning and all(outcome.profile for outcome in self.outcomes)


def outcomes_of(answers: Iterable[Answer]) -> list[Outcome]:
    return [outcome for answer in answers for outcome in answer.outcomes]


def fulfil(order: Order) -> Answer:
    started, task = time.thread_time(), order.task
    caught = (Exception,) if order.contained else BREAKDOWNS
    try:
        outcomes = compute(order.engine, task)
    except caught as error:
        outcomes = failed(task, f"an internal error, which is worth reporting: {error!r}")
    names = chain(order.engine_names, repeat(""))
    answer = Answer([replace(o, engine=name) for o, name in zip(outcomes, names, strict=False)])
    whole = outcomes[0]
    if order.shares and whole.profile and whole.entity.level == "counterparty":
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                splits = split(task, whole, order.bands, order.tolerance)
            answer = replace(answer, splits=tuple(splits))
        except caught as error:
            answer = replace(answer, warning=f"No trade shares for {whole.entity}: {error!r}")
    return replace(answer, seconds=time.thread_time() - started)
