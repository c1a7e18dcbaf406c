"""Which engine computes a counterparty, when its netting sets may ask for different ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cosrisk.engines.job import Engine, Job, Result

TAKES_ALL = "mc"  # the engine that can compute whatever any other can


@dataclass(frozen=True, slots=True)
class Mixed:
    """Quantiles do not add, so one engine takes all the sets together for the counterparty."""

    joint: Engine
    own: tuple[Engine | None, ...]  # per set; None if it asked for the joint engine

    def run(self, job: Job) -> Result:
        together = self.joint.run(job)
        sets = (
            found if engine is None else engine.run(replace(job, sets=(held,))).sets[0]
            for engine, held, found in zip(self.own, job.sets, together.sets, strict=True)
        )
        return Result(together.counterparty, tuple(sets))


def route(wanted: Sequence[str], engines: Mapping[str, Engine]) -> tuple[Engine, tuple[str, ...]]:
    """The job's engine, and the names of those behind the counterparty and then each set."""
    if len(set(wanted)) == 1:
        return engines[wanted[0]], (wanted[0], *wanted)
    own = tuple(None if name == TAKES_ALL else engines[name] for name in wanted)
    return Mixed(engines[TAKES_ALL], own), (TAKES_ALL, *wanted)
