"""Spread a study's blocks over this machine's cores, or over a Dask cluster."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from l1ctl import workers
from l1ctl.errors import L1ctlError
from l1ctl.spec.faults import count
from l1ctl.study.sweep.block import run_block
from l1ctl.study.sweep.designer import row_loops
from l1ctl.study.sweep.plan import Study
from l1ctl.study.sweep.result import BlockResult
from l1ctl.waiting import Wait
from l1ctl.workers import Job

_CONNECT_SECONDS = 10
_MEASURED = 3.0  # seconds of work from which the rest is estimated

# Starts a block, and returns its future; with the number of blocks that can run at once.
Pool = tuple[Callable[[range], Any], Callable[[], int]]


def run_study(
    study: Study, jobs: int | None = None, scheduler: str | None = None, skip: int = 0
) -> Generator[BlockResult, None, None]:
    """The study's blocks in order, after the first `skip`. Closing the generator stops the work."""
    remaining = study.blocks[skip:]
    blocks, jobs = iter(remaining), min(jobs or workers.cores(), max(1, len(remaining)))
    with _cluster(study, scheduler) if scheduler else _machine(study, jobs) as (submit, capacity):
        running: deque[Any] = deque()
        wait = Wait("this sweep")
        for done in range(1, len(remaining) + 1):
            # Only a few blocks run ahead of the reader, which keeps the memory flat.
            cores = capacity()
            running.extend(map(submit, itertools.islice(blocks, max(0, 3 * cores - len(running)))))
            block = running.popleft().result()
            # Blocks end in waves, one on each core.
            if done % cores == 0 and wait.spent > _MEASURED:
                left = wait.spent / done * (len(remaining) - done)
                wait.expect(left, partial(_why_long, study, cores))
            yield block


def _why_long(study: Study, cores: int) -> str:
    each = "design and " * study.redesigns + ("delay margin" if study.delay_margin else "run")
    return (
        f"It has {study.runs:,} rows for {count(cores, 'core')}, each with its own {each}. "
        "That is at the pace of the rows so far. A shorter simulation.t_end takes less."
    )


@contextlib.contextmanager
def _machine(study: Study, jobs: int) -> Iterator[Pool]:
    """A pool on this machine. It prefers processes, since designing a row holds the global lock."""
    chosen: contextlib.AbstractContextManager[workers.Workers]
    processes = min(jobs, workers.cores())
    if processes > 1 and workers.can_fork():
        if not study.redesigns:
            row_loops(study, [study.settings(0)])  # one design, for all the copies
        jobs, chosen = processes, workers.forked(processes)
    elif processes > 1 and study.redesigns:
        # Starting an interpreter takes a second, which threads save where the design is shared.
        jobs, chosen = processes, workers.spawned(processes, partial(run_block, study, range(0)))
    else:
        chosen = workers.threads(jobs)
    stop = threading.Event()

    def watch(_: float) -> None:
        if stop.is_set():
            raise CancelledError

    def submit(indices: range) -> Job[BlockResult]:
        task = partial(run_block, study, indices)
        return pool.submit(task, here=partial(task, watch))

    with chosen as pool:
        try:
            yield submit, lambda: jobs
        finally:
            stop.set()


@contextlib.contextmanager
def _cluster(study: Study, address: str) -> Iterator[Pool]:
    """A pool on a Dask cluster, which runs a block again by itself when its worker is lost."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise L1ctlError(
            "--scheduler needs Dask distributed. Install l1ctl with its `cluster` extra."
        ) from None
    remedy = "Check that the scheduler is up, and that its workers have this release of l1ctl."
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise L1ctlError(f"--scheduler {address}: {fault}. {remedy}") from None
    with client:
        try:
            yield (
                lambda indices: client.submit(run_block, study, indices, pure=False),
                lambda: max(1, sum(client.nthreads().values())),
            )
        except (OSError, ImportError, CancelledError, KilledWorker) as fault:
            raise L1ctlError(
                f"--scheduler {address}: the cluster failed: {fault}. {remedy}"
            ) from None
