"""The work of `pfe`, `cva`, `sensitivities` and `compare`: read, compute, tabulate and write."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from cosrisk.batch.extras import Extras, included, make_extras
from cosrisk.batch.planning import idle_settings, make_engine, make_plan
from cosrisk.batch.record import Record, exit_code
from cosrisk.batch.workers import Progress, run_orders
from cosrisk.errors import refuse
from cosrisk.io.chart import profile_chart
from cosrisk.io.inputs import Inputs, read_inputs
from cosrisk.io.kept_inputs import sha256
from cosrisk.io.output import check_folder, json_bytes, write_files
from cosrisk.io.settings import Settings
from cosrisk.risk.cva_tables import cva_comparison, sensitivity_comparison
from cosrisk.risk.findings import disagreements, shortfalls
from cosrisk.risk.jobs import Plan
from cosrisk.risk.orders import Answer, Order, outcomes_of
from cosrisk.risk.results import Results, tabulate
from cosrisk.risk.tables import exposure_table

Command = Literal["pfe", "cva", "sensitivities", "compare"]
NO_CREDIT_NOTE = "The market has no credit curves, so there are no sensitivities of CVA"


@dataclass(frozen=True, slots=True, eq=False)
class ExposureResult:
    """The tables of a run. docs/outputs.md describes their columns."""

    exposure: pd.DataFrame
    summary: pd.DataFrame
    comparison: pd.DataFrame | None  # from `compare` only
    warnings: tuple[str, ...]
    complete: bool  # no figure is missing, and none missed the tolerance
    checks_passed: bool  # the engines agree; true when nothing was checked
    cva: pd.DataFrame | None = None
    cva_buckets: pd.DataFrame | None = None
    sensitivities: pd.DataFrame | None = None

    @property
    def exit_code(self) -> int:
        return exit_code(complete=self.complete, checks_passed=self.checks_passed)


def run_exposure(
    settings: Settings, command: Command, progress: Progress = lambda done, count: None
) -> tuple[ExposureResult, str]:
    """The result, and a line that says how it was made. Files are written if `out` is set."""
    comparing = command == "compare"
    engines: list[str] = [settings.engine, settings.against] if comparing else [settings.engine]
    if len(set(engines)) < len(engines):
        raise refuse("--against", f"both engines are {settings.engine}", "Choose two that differ")
    if settings.out is not None:
        check_folder(settings.out)
    started = time.perf_counter()
    inputs, plan, extras = _prepare(settings, command)
    timings = {"reading": time.perf_counter() - started}

    runs, missed = [], []
    for name in engines:
        started = time.perf_counter()
        runs.append(_answers(name, settings, plan, extras, progress))
        timings[name] = time.perf_counter() - started
        texts = [text for o in outcomes_of(runs[-1]) if (text := o.warning())]
        texts += [text for answer in runs[-1] for _, text in answer.faults]
        missed += [f"{name}: " * comparing + text for text in texts]
    results, against = extras.tabulate(tabulate(runs[0], plan), runs[0], plan), None
    if comparing:
        from cosrisk.risk.comparison_table import comparison_table

        first, second = map(outcomes_of, runs)
        against, comparison = exposure_table(second, plan), comparison_table(first, second, plan)
        comparison = _with_extras(comparison, results, extras.tabulate(results, runs[1], plan))
        findings = [*shortfalls(runs[1], f"{settings.against}: "), *disagreements(comparison)]
        results = replace(results, comparison=comparison).with_findings(findings)
    notes = [*inputs.notes, *extras.notes, *idle_settings(settings, engines), *missed]
    notes += extras.idle(settings)
    notes += [answer.warning for answer in runs[0] if answer.warning]
    complete, agree = not missed, "disagreement" not in set(results.findings["kind"])

    caption = _caption(engines, inputs, plan)
    if settings.out is not None:
        hashes = [{"path": str(path), "sha256": sha256(path)} for path in inputs.files]
        record = Record(command, settings, inputs, plan, engines, hashes, notes, complete, agree)
        files = dict(record.files(results, against))
        other = None if against is None else (settings.against, against)
        files["exposure.png"] = profile_chart(results.exposure, plan.quantiles, caption, other)
        closing = record.as_json() | {"seconds": timings, "files": list(files)}
        write_files(settings.out, files | {"run.json": json_bytes(closing)})
    tables = results.exposure, results.summary, results.comparison
    further = results.cva, results.cva_buckets, results.sensitivities
    return ExposureResult(*tables, tuple(notes), complete, agree, *further), caption


def _prepare(settings: Settings, command: Command) -> tuple[Inputs, Plan, Extras]:
    if command == "cva" and settings.pricing_model:  # it has no use for another model
        update = {"model": settings.pricing_model, "pricing_model": None}
        settings = settings.model_copy(update=update)
    inputs = read_inputs(settings)
    plan, wanted = make_plan(settings, inputs), included(settings)
    if command == "pfe":
        wanted &= {"basel"}
    elif command == "cva":
        wanted = {"cva", "basel"}
    elif command == "sensitivities":
        wanted |= {command, *["cva"] * bool(inputs.market.credit)}
        inputs = replace(inputs, notes=(*inputs.notes, *[NO_CREDIT_NOTE] * ("cva" not in wanted)))
    shares = command == "cva" and settings.out is not None
    extras = make_extras(settings, inputs, wanted, shares=shares)
    extras.check_credit(settings, plan.hierarchy)
    if extras.pricing and command == "cva":
        plan = replace(plan, model=extras.pricing.model)
    if extras.pricing and settings.pricing_model:
        inputs = replace(inputs, files=(*inputs.files, settings.pricing_model))
    return inputs, plan, extras


def _with_extras(comparison: pd.DataFrame, first: Results, second: Results) -> pd.DataFrame:
    parts = [comparison]
    if first.cva is not None and second.cva is not None:
        parts.append(cva_comparison(first.cva, second.cva))
    if first.sensitivities is not None and second.sensitivities is not None:
        parts.append(sensitivity_comparison(first.sensitivities, second.sensitivities))
    return pd.concat(parts, ignore_index=True)


def _answers(
    name: str, settings: Settings, plan: Plan, extras: Extras, progress: Progress
) -> list[Answer]:
    """Only the files show the trades' shares, and only the first engine's run."""
    engine = make_engine(name, settings)
    shares = settings.out is not None and name == settings.engine
    orders = (
        extras.added_to(Order(task, engine, names, shares, settings.tolerance))
        for task in plan
        for names in [(name,) * (len(task.job.sets) + 1) if task.job.sets else ()]
    )
    return run_orders(orders, len(plan), settings.workers, progress)


def _caption(engines: list[str], inputs: Inputs, plan: Plan) -> str:
    parts = [f"Engine {' against '.join(engines)}", plan.model.measure]
    parts.append(f"{plan.model.running_coupon} running coupons")
    parts += [f"as of {plan.market.as_of}"] * (plan.market.as_of is not None)
    return ", ".join(parts) + ". EXAMPLE market and model" * inputs.example
