"""The COS engine at its default tolerance on the stress set, against stored references.

    python -m scripts.accuracy               judge the engine
    python -m scripts.accuracy references    compute the references that are not stored yet

docs/performance.md says how the references are made, and what they can and cannot show.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import loky
import numpy as np
import pandas as pd

from cosrisk.engines.cos.engine import CosEngine, default_tolerance
from cosrisk.engines.cos.entity import Effort
from cosrisk.engines.mc.engine import MonteCarloEngine
from cosrisk.risk.comparison import compare_profiles
from cosrisk.risk.jobs import Entity
from cosrisk.risk.outcomes import Outcome
from scripts.bench_tools import print_table, timed, verdict
from scripts.stress_cases import CASES, family, stress_case

REFERENCES = Path(__file__).with_name("stress_references.csv")
THOROUGH = Effort(first_level=5, first_step=0.25, seed=1)


def reference(number: int) -> pd.DataFrame:
    """Ten times tighter, on other points, and confirmed by the independent engine."""
    job = stress_case(number)
    # A tolerance that is out of reach stops the refinement early, so the last try asks for less.
    for tighter, most_nodes in ((10, 2**24), (10, 2**28), (2, 2**28)):
        effort = replace(THOROUGH, most_nodes=most_nodes)
        engine = CosEngine(default_tolerance(job.sets) / tighter, effort)
        tight = timed(partial(engine.run, job), 1)[0].counterparty
        if max(tight.pfe.error.max(), tight.ee.error.max()) <= tighter * tight.allowed_error:
            break
    sampled, _ = timed(lambda: MonteCarloEngine(2**15, number, "sobol").run(job).counterparty, 1)
    if not all(d.agrees.all() for d in compare_profiles([(tight, sampled)])[0]):
        print(f"case {number}: MONTE CARLO DISAGREES; no reference is stored", file=sys.stderr)
        return pd.DataFrame()
    figures = {"pfe": tight.pfe.value[0], "pfe_error": tight.pfe.error[0]}
    figures |= {"ee": tight.ee.value, "ee_error": tight.ee.error}
    return pd.DataFrame({"case": number, "time": job.times, **figures})


def store_references() -> None:
    stored = pd.read_csv(REFERENCES) if REFERENCES.exists() else pd.DataFrame({"case": []})
    for number in sorted(set(range(CASES)) - set(stored["case"])):
        stored = pd.concat([stored, reference(number)]).astype({"case": int})
        stored.sort_values(["case", "time"]).to_csv(REFERENCES, index=False, float_format="%.12g")


def judge(number: int, right: pd.DataFrame) -> pd.DataFrame:
    """A row per cell. Errors are in units of the allowed error."""
    job = stress_case(number)
    if not np.allclose(job.times, right["time"], rtol=1e-9):
        raise ValueError(f"the stored reference is not of case {number}")
    result, seconds = timed(lambda: CosEngine().run(job), 1)
    found, nobody = result.counterparty, Entity("", None, None, 0, 0.0, 0.0)
    warned = any(Outcome(nobody, job.times, p).warning() for p in (found, *result.sets))
    cells = {
        "true": np.abs(np.append(found.pfe.value, found.ee.value) - np.append(right.pfe, right.ee)),
        "bound": np.append(found.pfe.error, found.ee.error),
        "doubt": np.append(right.pfe_error, right.ee_error),
    }
    table = pd.DataFrame(cells) / found.allowed_error
    return table.assign(case=number, family=family(number), warned=warned, seconds=seconds)


def summary(name: str, cells: pd.DataFrame) -> list[object]:
    cases, silent = cells.groupby("case").first(), cells[~cells["warned"]]
    covered = cells["true"] <= np.hypot(cells["bound"], cells["doubt"])
    return [
        name,
        len(cases),
        f"{covered.mean():.1%}",
        f"{silent['true'].max():.2f}",
        f"{cases['warned'].sum()} ({cases['warned'].mean():.1%})",
        f"{(cells['doubt'] <= 0.15).mean():.0%}",
        f"{cases['seconds'].median():.2f} / {cases['seconds'].max():.0f}",
    ]


def main() -> None:
    references = dict(list(pd.read_csv(REFERENCES).groupby("case")))
    with loky.ProcessPoolExecutor() as pool:
        cells = pd.concat(pool.map(judge, range(CASES), [references[n] for n in range(CASES)]))
    rows = [summary(name, part) for name, part in cells.groupby("family", sort=False)]
    header = ["Family", "Cases", "Cells within their bound", "Worst error with no warning"]
    header += ["Cases that warn", "References within 0.15", "Seconds: median / most"]
    print_table("Errors are in tolerances.", header, [*rows, summary("all", cells)])
    covered = (cells["true"] <= np.hypot(cells["bound"], cells["doubt"])).mean()
    warned = cells.groupby("case")["warned"].first()
    print(f"\nAt least 95% of cells within their bound: {verdict(covered >= 0.95)}")
    print(f"No silent error over 3: {verdict(cells[~cells['warned']]['true'].max() <= 3)}")
    print(f"Fewer than 2% of cases warn: {verdict(warned.mean() < 0.02)}")
    for number, case in cells[cells["warned"]].groupby("case"):
        print(f"Case {number} warns; the counterparty's largest bound is {case['bound'].max():.1f}")


if __name__ == "__main__":
    store_references() if sys.argv[1:] == ["references"] else main()
