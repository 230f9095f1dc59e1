"""The parent's side: calls go down a pipe, and their results come back."""

import contextlib
import pickle
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import IO, Generic, TypeVar

Result = TypeVar("Result")
Task = Callable[[], Result]
Pipes = tuple[IO[bytes], IO[bytes]]  # to read, and to write


@dataclass(frozen=True)
class Job(Generic[Result]):
    _future: "Future[tuple[Result] | None]"
    _here: Task[Result]

    def result(self) -> Result:
        reply = self._future.result()
        return self._here() if reply is None else reply[0]


class Workers:
    """Calls go to whichever worker is free. None among them stands for this process."""

    def __init__(self, count: int) -> None:
        self.free: queue.SimpleQueue[Pipes | None] = queue.SimpleQueue()
        self.threads = ThreadPoolExecutor(count)

    def submit(self, task: Task[Result], here: Task[Result] | None = None) -> Job[Result]:
        """Start `task`, which must pickle. `here` takes its place in this process."""
        return Job(self.threads.submit(self._run, task, here or task), here or task)

    def _run(self, task: Task[Result], here: Task[Result]) -> tuple[Result] | None:
        worker = self.free.get()
        try:
            return ask(worker, task) if worker else (here(),)
        finally:
            self.free.put(worker)


def ask(worker: Pipes, task: Task[Result]) -> tuple[Result] | None:
    try:
        pickle.dump(pickle.dumps(task), worker[1])
        worker[1].flush()
        reply: tuple[Result] | None = pickle.loads(pickle.load(worker[0]))
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):  # it has gone
        return None
    return reply


def stop(pool: Workers, workers: list[Pipes]) -> None:
    close(*(requests for _, requests in workers))
    pool.threads.shutdown(cancel_futures=True)
    close(*(replies for replies, _ in workers))


def close(*files: IO[bytes]) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.close()
