"""Whole commands, timed as a user would meet them."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
ACADEMIC, MILD = (ROOT / "specs" / f"{name}.yaml" for name in ("academic", "mild"))
L1CTL = [sys.executable, "-m", "l1ctl"]

# A child's peak memory starts at that of its parent, so a small process stands between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, use = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
figures = time.perf_counter() - start, use.ru_utime + use.ru_stime, use.ru_maxrss / 1024
print(list(figures), file=open(sys.argv[1], "w"))
sys.exit(bool(status))
"""


class Row(NamedTuple):
    name: str
    ratio: float
    target: tuple[str, float] | None  # "≤" or "≥", and a limit
    details: str


class Cost(NamedTuple):
    wall: float
    cpu: float  # of all the command's processes
    megabytes: float  # of the largest
    output: str


def command(*arguments, empty_cache=False, source=ROOT):
    """Run a command, with the package that is in `source`."""
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "PYTHONPATH": str(source)}
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        if empty_cache:  # `source` may be release 0.1.0, which compiled with Numba
            env |= dict.fromkeys(("L1CTL_CACHE", "NUMBA_CACHE_DIR"), f"{folder}/cache")
        figures, words = Path(folder, "figures"), [*map(str, arguments)]
        done = subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, figures, *words],
            cwd=folder, env=env, capture_output=True, text=True,
        )  # fmt: skip
        if done.returncode:
            sys.exit(f"this failed: {' '.join(words)}\n{done.stderr}")
        return Cost(*json.loads(figures.read_text()), done.stdout)


def import_control():
    return command(sys.executable, "-c", "import control")


def medians(*commands, repeats):
    """The median run of each, by the clock. They take turns, as a machine's speed drifts."""
    rounds = [[run() for run in commands] for _ in range(repeats)]
    return [statistics.median_high(costs) for costs in zip(*rounds, strict=True)]
