"""COS against Monte Carlo at the same error, with options and collateral: 20 dates, engine time."""

from dataclasses import replace

from cosrisk.engines.cos.engine import CosEngine
from cosrisk.engines.job import Job
from cosrisk.engines.mc.engine import MonteCarloEngine
from cosrisk.products.agreement import Agreement
from cosrisk.products.generate import generate_book
from scripts.bench_tools import job_of, major_world, print_table, timed, verdict

PATHS = 4_000
AGREEMENTS = {"None": None, "10 days, no threshold": Agreement(margin_period=10 / 250)}


def book(linear: int, options: int, agreement: Agreement | None) -> Job:
    world, trades = major_world(2), linear + options
    job = job_of(generate_book(world[0], trades, seed=1, options=options / trades), world)
    return replace(job, sets=(replace(job.sets[0], agreement=agreement),))


def study(agreement: Agreement | None) -> list[str]:
    job, larger = book(800, 200, agreement), book(800, 2_000, agreement)
    ours, seconds = timed(lambda: CosEngine().run(job).counterparty, 2)
    _, set_up = timed(lambda: MonteCarloEngine(32).run(job), 2)
    noisy, noisy_seconds = timed(lambda: MonteCarloEngine(PATHS).run(job).counterparty, 1)
    more = (noisy.pfe.error.max() / ours.pfe.error.max()) ** 2
    theirs = set_up + (noisy_seconds - set_up) * more
    _, larger_seconds = timed(lambda: CosEngine().run(larger), 1)
    return [
        f"{seconds:.2f}",
        f"{ours.pfe.error.max() / ours.pfe.value.max():.0e}",
        f"{theirs:,.0f} ({PATHS * more:.0e} paths)",
        f"{theirs / seconds:,.0f}, {verdict(theirs >= 30 * seconds)}",
        f"{larger_seconds / seconds:.1f}, {verdict(larger_seconds <= 5 * seconds)}",
    ]


if __name__ == "__main__":
    header = ["Collateral", "COS s", "Bound", f"Monte Carlo s, scaled from {PATHS:,} paths"]
    header += ["Ratio (target 30)", "2,000 options against 200 (target 5)"]
    rows = [[name, *study(agreement)] for name, agreement in AGREEMENTS.items()]
    print_table(f"{__doc__} The book has 800 linear trades and 200 options.", header, rows)
