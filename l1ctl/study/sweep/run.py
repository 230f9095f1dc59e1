"""Spread a study's blocks over this machine's cores, or over a Dask cluster."""

import contextlib
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from l1ctl.errors import L1ctlError
from l1ctl.study.sweep.block import Block, run_block
from l1ctl.study.sweep.plan import Study

_CONNECT_SECONDS = 10

# Starts a block, and returns its future; with the number of blocks that can run at once.
Pool = tuple[Callable[[range], Any], Callable[[], int]]


def run_study(
    study: Study, jobs: int | None = None, scheduler: str | None = None, skip: int = 0
) -> Generator[Block, None, None]:
    """The study's blocks in order, after the first `skip`. Closing the generator stops the work."""
    blocks = iter(study.blocks[skip:])
    with _cluster(study, scheduler) if scheduler else _threads(study, jobs) as (submit, capacity):
        running: deque[Any] = deque()
        while True:
            # Only a few blocks run ahead of the reader, which keeps the memory flat.
            running.extend(
                map(submit, itertools.islice(blocks, max(0, 3 * capacity() - len(running))))
            )
            if not running:
                return
            yield running.popleft().result()


@contextlib.contextmanager
def _threads(study: Study, jobs: int | None) -> Iterator[Pool]:
    """Threads suffice, since the kernel releases the GIL; and they share kernels and designs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = jobs or cores or 1
    stop = threading.Event()

    def watch(_: float) -> None:
        if stop.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(workers)
    try:
        yield lambda indices: pool.submit(run_block, study, indices, watch), lambda: workers
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster(study: Study, address: str) -> Iterator[Pool]:
    """Dask runs a block again by itself when its worker is lost."""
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
