"""`cosrisk run` on a whole bank and on a tenth of it: python -m scripts.bench_nightly [TRADES]

Times are processor seconds of the command and its workers, so other work on the machine matters
little. Memory is the peak of their resident sizes together.
"""

import json
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from cosrisk.io.inputs import EXAMPLES
from cosrisk.products.generate import generate_book
from scripts.bench_tools import example_world, print_table, verdict

TRADES, TRADES_EACH = 200_000, 40
# A small grid and a loose tolerance keep the engine's part to minutes.
SETTINGS = {"tolerance": 1e-3, "times": "0,6M,2Y,10Y", "flow_dates": 1}
BANDS = {"1Y": 2e4, "5Y": 1.5e4, "30Y": 1e4}


class Cost(NamedTuple):
    seconds: float
    wall: float
    gigabytes: float


def measure(*arguments: object) -> Cost:
    before, started, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "cosrisk", *map(str, arguments)]
        process = psutil.Popen(command, stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        if process.returncode > 1:  # 1 is a breach
            output.seek(0)
            sys.exit(output.read().decode()[-2000:])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(seconds, time.perf_counter() - started, peak / 1e9)


def write_bank(folder: Path, trades: int) -> Path:
    folder.mkdir()
    book = generate_book(example_world()[0], trades, counterparties=trades // TRADES_EACH)
    book.to_csv(folder / "book.csv", index=False)
    limits = [(name, *band) for name in book["Counterparty"].unique() for band in BANDS.items()]
    table = pd.DataFrame(limits, columns=["Counterparty", "Tenor", "Limit"])
    table.to_csv(folder / "limits.csv", index=False)
    files = {name: str(EXAMPLES / f"{name}.yaml") for name in ("market", "model")}
    files |= {"portfolio": "book.csv", "limits": "limits.csv"}
    (config := folder / "nightly.yaml").write_text(json.dumps(files | SETTINGS))
    return config


def night(folder: Path, trades: int) -> tuple[Cost, float, float]:
    """The run's cost, the engine's part of its seconds, and the seconds of `validate`."""
    config = write_bank(folder, trades)
    cost = measure("run", config, "--out", folder / "out")
    (record,) = folder.glob("out/*/run.json")
    engine = json.loads(record.read_text())["seconds"]["engines"]
    return cost, engine, measure("validate", "--config", config).seconds


def main() -> None:
    trades = int(sys.argv[1]) if len(sys.argv) > 1 else TRADES
    with tempfile.TemporaryDirectory() as scratch:
        night(Path(scratch) / "warm", 2 * TRADES_EACH)  # compiles the kernels
        found = {size: night(Path(scratch) / str(size), size) for size in (trades // 10, trades)}
    print_table(
        f"The nightly run, with {SETTINGS}, three limit bands each, and all cores",
        ["Trades", "Counterparties", "Seconds", "In the engine", "`validate`", "Elapsed", "GB"],
        [
            [f"{size:,}", f"{size // TRADES_EACH:,}"]
            + [f"{x:.1f}" for x in (cost.seconds, engine, checking, cost.wall)]
            + [f"{cost.gigabytes:.2f}"]
            for size, (cost, engine, checking) in found.items()
        ],
    )
    (tenth, _, _), (whole, engine, checking) = found.values()
    targets = {
        "Peak memory, in GB": (whole.gigabytes, 4),
        "Time, over that of a tenth": (whole.seconds / tenth.seconds, 12),
        "Time outside the engine, over that of `validate`": (
            (whole.seconds - engine) / checking,
            3,
        ),
    }
    print_table(
        "Targets",
        ["Figure", "Measured", "At most", ""],
        [[name, f"{x:.2f}", most, verdict(x <= most)] for name, (x, most) in targets.items()],
    )


if __name__ == "__main__":
    main()
