"""Worker processes, each kind in an interpreter of its own: the test runner may have threads."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest
from locations import SPECS

from l1ctl.workers import cores

KINDS = [
    pytest.param(
        "forked(2)", marks=pytest.mark.skipif(sys.platform != "linux", reason="forks on Linux only")
    ),
    "spawned(3, int)",
]
# In `spawned` this process takes calls too; held, it leaves them to the others.
PRELUDE = """
import os, signal, sys, time
from functools import partial
from l1ctl.workers import *
def others(pool):
    if (first := pool.free.get()) is not None:
        pool.free.put(first)
"""


def start(tmp_path, code):
    (tmp_path / "script.py").write_text(PRELUDE + textwrap.dedent(code))
    return subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_calls_run_elsewhere_and_failures_run_here(tmp_path, kind):
    code = f"""
    with {kind} as pool:
        others(pool)
        jobs = [pool.submit(partial(pow, k, 2)) for k in range(20)]
        print([job.result() for job in jobs] == [k * k for k in range(20)])
        print(pool.submit(os.getpid).result() != os.getpid())
        try:
            pool.submit(partial(int, "x")).result()
        except ValueError:
            print("raised")
        for _ in range(3):
            print(pool.submit(partial(os._exit, 1), here=lambda: "again").result())
    """
    expected = "True\nTrue\nraised\n" + "again\n" * 3
    assert start(tmp_path, code).communicate(timeout=60) == (expected, "")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.parametrize("kind", KINDS)
def test_busy_workers_end_with_their_parent(tmp_path, kind, stop):
    code = f"""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with {kind} as pool:
            others(pool)
            busy = pool.submit(partial(time.sleep, 600))
            print(pool.submit(int).result(), flush=True)
            busy.result()
    except KeyboardInterrupt:
        pass
    """
    process = start(tmp_path, code)
    assert process.stdout.readline() == "0\n"
    # A terminal sends Ctrl-C to the whole group. Every worker holds standard error open.
    (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
    assert process.communicate(timeout=60) == ("", "")


@pytest.mark.skipif(cores() < 2, reason="needs two cores")
def test_a_script_without_a_guard_gets_the_same_rows_from_every_kind(tmp_path):
    code = f"""
    import multiprocessing, threading
    import l1ctl
    multiprocessing.set_start_method("spawn")
    spec = l1ctl.load_spec({str(SPECS / "academic.yaml")!r}, {{"simulation.t_end": 1}})
    sweep = partial(l1ctl.sweep, spec, vary={{"controller.alpha": [20, 25, 30, 35]}})
    print(can_fork() == (sys.platform == "linux"))
    copies = sweep(jobs=2)
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
    print(can_fork(), copies == sweep(jobs=2) == sweep(jobs=1))
    print([(row["controller.alpha"], row["status"]) for row in copies])
    """
    rows = [(alpha, "ok") for alpha in (20.0, 25.0, 30.0, 35.0)]
    assert start(tmp_path, code).communicate(timeout=120) == (f"True\nFalse True\n{rows}\n", "")
