"""The work of `pfe` and `compare`: read, compute, tabulate and write."""

import hashlib
import time
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cosrisk import __version__
from cosrisk.batch.planning import idle_settings, make_engine, make_plan
from cosrisk.batch.workers import Progress, run_tasks
from cosrisk.errors import ExitCode, refuse
from cosrisk.io.chart import profile_chart
from cosrisk.io.inputs import Inputs, read_inputs
from cosrisk.io.output import check_folder, csv_bytes, json_bytes, write_files
from cosrisk.io.settings import Settings
from cosrisk.risk.jobs import Plan
from cosrisk.risk.tables import exposure_table, summary_table

RUN_FORMAT = 1


@dataclass(frozen=True, slots=True, eq=False)
class ExposureResult:
    """The tables of a run. docs/outputs.md describes their columns."""

    exposure: pd.DataFrame
    summary: pd.DataFrame
    comparison: pd.DataFrame | None  # from `compare` only
    warnings: tuple[str, ...]
    complete: bool  # no figure is missing, and none missed the tolerance
    checks_passed: bool  # the engines agree; true when nothing was checked

    @property
    def exit_code(self) -> int:
        if not self.complete:
            return ExitCode.INCOMPLETE
        return ExitCode.DONE if self.checks_passed else ExitCode.CHECK_FAILED


def run_exposure(
    settings: Settings, *, comparing: bool, progress: Progress = lambda done, count: None
) -> tuple[ExposureResult, str]:
    """The result, and a line that says how it was made. Files are written if `out` is set."""
    engines: list[str] = [settings.engine, settings.against] if comparing else [settings.engine]
    if len(set(engines)) < len(engines):
        raise refuse("--against", f"both engines are {settings.engine}", "Choose two that differ")
    if settings.out is not None:
        check_folder(settings.out)
    started = time.perf_counter()
    inputs = read_inputs(settings)
    plan = make_plan(settings, inputs)
    timings = {"reading": time.perf_counter() - started}

    runs, missed = [], []
    for name in engines:
        started = time.perf_counter()
        runs.append(
            run_tasks(make_engine(name, settings), plan, len(plan), settings.workers, progress)
        )
        timings[name] = time.perf_counter() - started
        missed += [f"{name}: " * comparing + text for o in runs[-1] if (text := o.warning())]
    comparison = None
    if comparing:
        from cosrisk.risk.comparison_table import comparison_table

        comparison = comparison_table(runs[0], runs[1], plan)
    result = ExposureResult(
        exposure_table(runs[0], plan),
        summary_table(runs[0], plan),
        comparison,
        (*inputs.notes, *idle_settings(settings, engines), *missed),
        complete=not missed,
        checks_passed=comparison is None or not (comparison["verdict"] == "disagree").any(),
    )

    caption = _caption(engines, inputs, plan)
    if settings.out is not None:
        against = (settings.against, exposure_table(runs[1], plan)) if comparing else None
        tables = {"exposure": result.exposure, "summary": result.summary, "comparison": comparison}
        files = {f"{name}.csv": csv_bytes(t) for name, t in tables.items() if t is not None}
        files["exposure.png"] = profile_chart(result.exposure, plan.quantiles, caption, against)
        record = _record(settings, inputs, plan, result) | {
            "seconds": timings,
            "files": list(files),
        }
        write_files(settings.out, files | {"run.json": json_bytes(record)})
    return result, caption


def _caption(engines: list[str], inputs: Inputs, plan: Plan) -> str:
    parts = [f"Engine {' against '.join(engines)}", plan.model.measure]
    parts.append(f"{plan.model.running_coupon} running coupons")
    parts += [f"as of {plan.market.as_of}"] * (plan.market.as_of is not None)
    return ", ".join(parts) + ". EXAMPLE market and model" * inputs.example


def _record(
    settings: Settings, inputs: Inputs, plan: Plan, result: ExposureResult
) -> dict[str, Any]:
    hashes = []
    for path in inputs.files:
        with path.open("rb") as file:
            hashes.append({"path": path, "sha256": hashlib.file_digest(file, "sha256").hexdigest()})
    return {
        "format_version": RUN_FORMAT,
        "program_version": __version__,
        "command": "pfe" if result.comparison is None else "compare",
        "exit_code": result.exit_code,
        "complete": result.complete,
        "checks_passed": result.checks_passed,
        "example_market_and_model": inputs.example,
        "as_of": plan.market.as_of,
        "currency": plan.market.base_currency,
        "measure": plan.model.measure,
        "settings": dict(settings) | {"running_coupon": plan.model.running_coupon},
        "inputs": hashes,
        "warnings": result.warnings,
    }
