"""Three kinds of workers: threads, copies of this process, and fresh interpreters."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from l1ctl.workers.pool import Pipes, Task, Workers, ask, close, stop
from l1ctl.workers.serve import multiply

_START = "import sys; sys.path[:] = sys.argv[1:]; from l1ctl.workers.serve import start; start()"


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """A copy of this process is safe on Linux, while no other thread can be holding a lock."""
    try:
        return sys.platform == "linux" and len([*Path("/proc/self/task").iterdir()]) == 1
    except OSError:
        return False


@contextlib.contextmanager
def threads(count: int) -> Iterator[Workers]:
    """This process alone, for calls that release the global lock."""
    pool = Workers(count)
    for _ in range(count):
        pool.free.put(None)
    try:
        yield pool
    finally:
        stop(pool, [])


@contextlib.contextmanager
def forked(count: int, prepare: Task[object] = object) -> Iterator[Workers]:
    """Copies of this process, if it `can_fork`. They share what one call of `prepare` loads."""
    ours: list[Pipes] = []
    theirs: list[Pipes] = []
    child, pool = None, Workers(count)
    try:
        with contextlib.suppress(OSError):  # no more files or processes: make do with fewer
            for _ in range(count):
                requests, replies = _pipe(), _pipe()
                ours.append((replies[0], requests[1]))
                theirs.append((requests[0], replies[1]))
        # Ctrl-C is for this process to handle, so the copies never unblock it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        with contextlib.suppress(OSError):
            child = os.fork()
        if child == 0:
            multiply(ours, theirs, prepare)
        close(*(end for ends in theirs for end in ends))
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        lanes: list[Pipes | None] = [*ours] or [None]
        for worker in lanes:
            pool.free.put(worker)
        yield pool
    finally:
        stop(pool, ours)
        if child:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(child, 0)


@contextlib.contextmanager
def spawned(count: int, prepare: Task[object]) -> Iterator[Workers]:
    """This process, and fresh interpreters that join it once they have called `prepare`."""
    pool, children = Workers(count), []
    ours: list[Pipes] = []
    pool.free.put(None)

    def join(worker: Pipes) -> None:
        if ask(worker, prepare):
            pool.free.put(worker)

    try:
        # In a program that embeds Python, the executable is that program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        with contextlib.suppress(OSError):
            for _ in range((count - 1) * is_python):
                children.append(child := _interpreter())
                assert child.stdout and child.stdin
                ours.append((child.stdout, child.stdin))
                threading.Thread(target=join, args=[ours[-1]], daemon=True).start()
        yield pool
    finally:
        for child in children:
            child.kill()
        stop(pool, ours)
        for child in children:
            child.wait()


def _interpreter() -> "subprocess.Popen[bytes]":
    """In a process group of its own, which Ctrl-C does not reach."""
    return subprocess.Popen(
        [sys.executable, "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _pipe() -> Pipes:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")
