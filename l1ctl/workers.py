"""Other processes, for the work that Python's global lock holds to one core.

A worker takes pickled calls from a pipe, and ends the moment that the pipe closes, so it never
outlives its parent. A call that fails there, for whatever reason, is made again in this process.

`multiprocessing` runs the user's main script again where it cannot fork. Loky does not, but each of
its workers loads every library anew, which docs/evidence/benchmarks.md shows to be too slow.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Generic, NoReturn, TypeVar

Result = TypeVar("Result")
Task = Callable[[], Result]
Pipes = tuple[IO[bytes], IO[bytes]]  # to read, and to write

_START = "import sys; sys.path[:] = sys.argv[1:]; from l1ctl.workers import _start; _start()"


@dataclass(frozen=True)
class Job(Generic[Result]):
    """A call that was submitted. Its reply is the result in a tuple, or None if it failed."""

    _reply: "Future[tuple[Result] | None]"
    _here: Task[Result]

    def result(self) -> Result:
        # On Windows, Ctrl-C cannot break into a wait, and takes effect only between two.
        while not self._reply.done():
            wait([self._reply], timeout=0.1)
        reply = self._reply.result()
        return self._here() if reply is None else reply[0]


class Workers:
    """Gives each call to whichever worker is free. In `free`, None stands for this process."""

    def __init__(self, count: int) -> None:
        self.free: queue.SimpleQueue[Pipes | None] = queue.SimpleQueue()
        self.pipes: list[Pipes] = []
        self._threads = ThreadPoolExecutor(count)

    def submit(self, task: Task[Result], here: Task[Result] | None = None) -> Job[Result]:
        """Start `task`, which must pickle. `here` takes its place in this process."""
        return Job(self._threads.submit(self._run, task, here or task), here or task)

    def close(self) -> None:
        _close(*(requests for _, requests in self.pipes))
        self._threads.shutdown(cancel_futures=True)
        _close(*(replies for replies, _ in self.pipes))

    def _run(self, task: Task[Result], here: Task[Result]) -> tuple[Result] | None:
        worker = self.free.get()
        try:
            return _ask(worker, task) if worker else (here(),)
        finally:
            self.free.put(worker)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Whether a copy of this process is safe: on Linux, while no other thread can hold a lock."""
    try:
        return sys.platform == "linux" and len([*Path("/proc/self/task").iterdir()]) == 1
    except OSError:
        return False


def threads(count: int) -> contextlib.AbstractContextManager[Workers]:
    """Threads of this process as the workers, for calls that release the global lock."""
    pool = Workers(count)
    for _ in range(count):
        pool.free.put(None)
    return contextlib.closing(pool)


@contextlib.contextmanager
def forked(count: int, prepare: Task[object] = object) -> Iterator[Workers]:
    """Copies of this process, if it `can_fork`. They share what one call of `prepare` loads."""
    theirs: list[Pipes] = []
    child, pool = None, Workers(count)
    try:
        with contextlib.suppress(OSError):  # no more files or processes: make do with fewer
            for _ in range(count):
                requests, replies = _pipe(), _pipe()
                pool.pipes.append((replies[0], requests[1]))
                theirs.append((requests[0], replies[1]))
        # Ctrl-C is for this process to handle, so the copies never unblock it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        with contextlib.suppress(OSError):
            child = os.fork()
        if child == 0:
            _fork_the_rest(pool.pipes, theirs, prepare)
        _close(*(end for ends in theirs for end in ends))
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        lanes: list[Pipes | None] = [*pool.pipes] or [None]
        for worker in lanes:
            pool.free.put(worker)
        yield pool
    finally:
        pool.close()
        if child:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(child, 0)


@contextlib.contextmanager
def spawned(count: int, prepare: Task[object]) -> Iterator[Workers]:
    """This process, and fresh interpreters that join it once they have called `prepare`."""

    def join(worker: Pipes) -> None:
        if _ask(worker, prepare):
            pool.free.put(worker)

    with contextlib.closing(Workers(count)) as pool, contextlib.ExitStack() as children:
        pool.free.put(None)
        # In a program that embeds Python, the executable is that program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        with contextlib.suppress(OSError):
            for _ in range(count - 1 if is_python else 0):
                child = _interpreter()
                children.callback(child.wait)
                children.callback(child.kill)
                assert child.stdout and child.stdin
                pool.pipes.append((child.stdout, child.stdin))
                threading.Thread(target=join, args=[pool.pipes[-1]], daemon=True).start()
        yield pool


def _interpreter() -> "subprocess.Popen[bytes]":
    """Start a worker in a process group of its own, which Ctrl-C does not reach."""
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


def _close(*files: IO[bytes]) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.close()


def _ask(worker: Pipes, task: Task[Result]) -> tuple[Result] | None:
    """The worker's reply to `task`, or None if the call failed or the worker has gone."""
    try:
        pickle.dump(pickle.dumps(task), worker[1])
        worker[1].flush()
        return pickle.loads(pickle.load(worker[0]))
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        return None


def _fork_the_rest(ours: list[Pipes], theirs: list[Pipes], prepare: Task[object]) -> NoReturn:
    """In the first copy, call `prepare` and fork the others. Each then serves one of `theirs`."""
    try:
        _close(*(end for ends in ours for end in ends))
        prepare()
        children = []
        while len(theirs) > 1 and (child := os.fork()):
            children.append(child)
            _close(*theirs.pop())
        _close(*(end for ends in theirs[:-1] for end in ends))
        _serve(theirs[-1], children if len(theirs) == 1 else [])
    finally:
        os._exit(0)


def _start() -> None:
    """Serve calls in a fresh interpreter, and keep whatever it prints out of the replies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _serve((sys.stdin.buffer, replies), [])


def _serve(pipes: Pipes, children: list[int]) -> None:
    """Answer calls until the pipe closes, then wait for `children` and end the process."""

    def answer(request: bytes) -> None:
        reply = pickle.dumps(None)
        with contextlib.suppress(Exception):
            reply = pickle.dumps((pickle.loads(request)(),))
        pickle.dump(reply, pipes[1])
        pipes[1].flush()

    # The work has a thread of its own, so that this one sees the pipe close.
    try:
        with contextlib.suppress(EOFError):
            thread = ThreadPoolExecutor(1)
            while True:
                thread.submit(answer, pickle.load(pipes[0]))
        for child in children:
            os.waitpid(child, 0)
    finally:
        os._exit(0)
