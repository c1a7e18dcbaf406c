"""Running tasks on this machine's cores. The results do not depend on how many there are."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice

from threadpoolctl import threadpool_limits

from cosrisk.engines.job import Engine
from cosrisk.risk.jobs import Task
from cosrisk.risk.outcomes import Outcome, compute, failed

Progress = Callable[[int, int], None]  # tasks done, and tasks in all
WORTH_A_POOL = 6.0  # seconds of work left; starting workers takes a few
BATCH = 8  # tasks sent to a worker at a time, at most


def compute_batch(engine: Engine, tasks: Iterable[Task]) -> list[list[Outcome]]:
    # One thread: the matrices are small, and threads would change the order of sums.
    with threadpool_limits(1):
        return [compute(engine, task) for task in tasks]


def run_tasks(
    engine: Engine, tasks: Iterable[Task], count: int, workers: int | None, progress: Progress
) -> list[Outcome]:
    """With `workers` None, all cores are used once the run proves long enough to gain by them."""
    outcomes: list[Outcome] = []
    progress(0, count)
    for done, found in enumerate(_results(engine, iter(tasks), count, workers), start=1):
        outcomes += found
        progress(done, count)
    return outcomes


def _results(
    engine: Engine, tasks: Iterator[Task], count: int, workers: int | None
) -> Iterator[list[Outcome]]:
    left, first_done = count, 0.0
    if workers in (None, 1) or count == 1:
        with threadpool_limits(1):
            for done, task in enumerate(tasks):
                yield compute(engine, task)
                left -= 1
                first_done = first_done or time.perf_counter()  # the first loads the kernels
                each = (time.perf_counter() - first_done) / max(done, 1)
                if workers is None and left > 1 and each * left > WORTH_A_POOL:
                    break
    if left:
        yield from _pooled(engine, tasks, left, workers)


def _pooled(
    engine: Engine, tasks: Iterator[Task], count: int, workers: int | None
) -> Iterator[list[Outcome]]:
    import loky

    workers = min(workers or loky.cpu_count(), count)
    size = max(min(BATCH, count // (16 * workers)), 1)
    pool = loky.ProcessPoolExecutor(workers)
    waiting: deque[tuple[list[Task], Future[list[list[Outcome]]]]] = deque()
    try:
        while (batch := list(islice(tasks, size))) or waiting:
            if batch:
                waiting.append((batch, pool.submit(compute_batch, engine, batch)))
            if not batch or len(waiting) > 16 * workers:
                yield from waiting[0][1].result()
                waiting.popleft()
    except loky.BrokenProcessPool:
        lost = [task for sent, _ in waiting for task in sent] + list(tasks)
        cause = "a worker process died, perhaps for lack of memory. Try --workers 1"
        yield from (failed(task, cause) for task in lost)
    finally:
        pool.shutdown(kill_workers=True)
