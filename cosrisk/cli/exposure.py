"""The commands `pfe` and `compare`."""

from typing import Any

import typer

from cosrisk.cli.options import (
    DEFAULT_OUT,
    ENGINES,
    INPUTS,
    OUT,
    PAPERS,
    PROFILES,
    READING,
    with_options,
)
from cosrisk.cli.terminal import progress_bar, say, show_warnings

AGAINST = {"against": ("cos|mc", "The second engine. Default: mc.")}


@with_options(INPUTS, OUT, PROFILES, ENGINES, PAPERS, READING)
def pfe(**flags: Any) -> None:
    """Compute a book's exposure profiles: PFE, EE and ENE."""
    _run(flags, comparing=False)


@with_options(INPUTS, OUT, PROFILES, ENGINES, AGAINST, PAPERS, READING)
def compare(**flags: Any) -> None:
    """Run two engines, and exit 1 if they differ by more than their errors."""
    _run(flags, comparing=True)


def _run(flags: dict[str, Any], *, comparing: bool) -> None:
    from cosrisk.batch.exposure_run import run_exposure
    from cosrisk.cli import exposure_view as view
    from cosrisk.io.settings import resolve_settings

    settings = resolve_settings(flags)
    settings = settings.model_copy(update={"out": settings.out or DEFAULT_OUT})
    with progress_bar() as progress:
        result, caption = run_exposure(settings, comparing=comparing, progress=progress)
    print(f"{caption}.\n")
    if result.comparison is None:
        view.show_profiles(result.exposure, settings.quantile)
    view.show_summary(result.summary)
    if result.comparison is not None:
        view.show_comparison(result.comparison, settings.engine, settings.against)
    show_warnings(result.warnings)
    say(f"Results are in {settings.out}")
    raise typer.Exit(result.exit_code)
