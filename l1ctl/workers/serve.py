"""The worker's side: answer calls until the pipe closes."""

import contextlib
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

from l1ctl.workers.pool import Pipes, Task, close


def multiply(ours: list[Pipes], theirs: list[Pipes], prepare: Task[object]) -> NoReturn:
    """In the first copy: prepare, then make the others."""
    try:
        close(*(end for ends in ours for end in ends))
        prepare()
        children = []
        while len(theirs) > 1 and (child := os.fork()):
            children.append(child)
            close(*theirs.pop())
        close(*(end for ends in theirs[:-1] for end in ends))
        _serve(theirs[-1], children if len(theirs) == 1 else [])
    finally:
        os._exit(0)


def start() -> None:
    """In a fresh interpreter. Whatever it prints must stay out of the replies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _serve((sys.stdin.buffer, replies), [])


def _serve(pipes: Pipes, children: list[int]) -> None:
    def answer(request: bytes) -> None:
        reply: Any = pickle.dumps(None)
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
