"""Choose and verify the fixed step by halving it, for one run or for many side by side."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.grid import HOPEFUL_SIZE, MAX_STEPS, Grid, fixed_grid, stable_grid
from l1ctl.sim.kernel import Trace, Watch, integrate
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import size
from l1ctl.sim.stiffness import RK4_LIMIT

# A run that differs this much from a finer one, relative to the signals' peaks, is not to be used.
UNRELIABLE = 1e-3
# Halving goes on up to this many steps a run, or to an eighth of the safe step if that is more.
_AFFORDABLE_STEPS = 3e7
_COMPARED = ("x", "u", "x_ref")


@dataclass(frozen=True)
class Solution:
    trace: Trace
    error: float | None  # the difference from a run at twice or half the step
    failure: Literal["unstable", "step"] | None = None
    good_dt: float | None = None  # a step that works, where the spec's is too coarse


# Asks for runs on grids, one at a time, so that `solve` can put like requests side by side.
Procedure = Generator[Grid, Trace, Solution]


def solve(
    loops: Sequence[Loop], names: Sequence[str], verify: bool = True, watch: Watch | None = None
) -> list[Solution]:
    """Integrate each loop. A step that its spec gives is checked by halving only with `verify`."""
    names = list(dict.fromkeys([*names, *_COMPARED, "ringing"]))
    procedures = [_procedure(loop, verify) for loop in loops]
    waiting = {index: next(procedure) for index, procedure in enumerate(procedures)}
    solutions: dict[int, Solution] = {}
    while waiting:
        # The coarsest go first: once halved, they can join the runs that started finer.
        lead = max(waiting, key=lambda index: waiting[index].dt)
        grid, program = waiting[lead], loops[lead].program
        batch = [i for i in waiting if waiting[i] == grid and loops[i].program is program]
        traces = integrate([loops[i] for i in batch], grid, names, watch)
        for index, trace in zip(batch, traces, strict=True):
            try:
                waiting[index] = procedures[index].send(trace)
            except StopIteration as finished:
                solutions[index] = finished.value
                del waiting[index]
    return [solutions[index] for index in range(len(loops))]


def _procedure(loop: Loop, verify: bool) -> Procedure:
    dt = loop.design.spec.simulation.dt
    return _automatic(loop) if dt is None else _given(loop, dt, verify)


def _automatic(loop: Loop) -> Procedure:
    """Halve until two runs agree, or until three diverge at the same time."""
    safe = stable_grid(loop.design, 1.0)
    most_steps = min(max(_AFFORDABLE_STEPS, 8 * safe.steps), MAX_STEPS)
    coarse = yield stable_grid(loop.design, HOPEFUL_SIZE)
    errors, repeats = [], 0
    while True:
        fine = yield coarse.grid.refined(2)
        errors.append(_difference(coarse, fine).max())
        if fine.diverged:
            alike = coarse.diverged and abs(fine.length - coarse.length) <= 1 + 0.05 * fine.length
            repeats = repeats + 1 if alike else 0
            done = repeats >= 2 and fine.grid.dt <= safe.dt
        else:
            accurate = not coarse.diverged and errors[-1] <= loop.design.spec.simulation.tolerance
            # Rounding, chatter and chaos all leave a floor that no shorter step gets under.
            stalled = len(errors) > 3 and errors[-1] > 0.5 * errors[-4] and _resolved(coarse)
            done = accurate or stalled
        if done or 2 * fine.grid.steps > most_steps:
            return Solution(fine, float(errors[-1]), "unstable" if fine.diverged else None)
        coarse = fine


def _given(loop: Loop, dt: float, verify: bool) -> Procedure:
    trace = yield fixed_grid(loop.design, dt)
    if trace.diverged or not _resolved(trace):
        truth = yield from _automatic(loop)
        difference = _difference(trace, truth.trace)
        if truth.failure:
            return Solution(trace, difference.max(), "unstable") if trace.diverged else truth
        wrong = np.flatnonzero(difference > UNRELIABLE)
        if not trace.diverged and not wrong.size:
            return Solution(trace, difference.max())
        # The projection keeps an unstable integration finite, so it ends where it goes wrong.
        length = max(1, wrong[0]) if wrong.size else trace.length
        kept = Trace(trace.grid, {name: value[:length] for name, value in trace.signals.items()})
        return Solution(kept, difference[:length].max(), "step", truth.trace.grid.dt)
    if not verify:
        return Solution(trace, None)
    finer = yield trace.grid.refined(2)
    # The finer run has an error of its own: at most half of this one's, at any order from one up.
    return Solution(trace, 2 * _difference(trace, finer).max())


def _resolved(trace: Trace) -> bool:
    """Whether RK4 is stable on the adaptation loop. A sampled controller has its own steps."""
    grid = trace.grid
    return bool(grid.steps_per_sample or trace.signals["ringing"].max() * grid.dt <= RK4_LIMIT)


def _difference(trace: Trace, finer: Trace) -> Array:
    """At each output of both, their largest difference, relative to the peak of the signal."""
    length = min(trace.length, finer.length)
    difference = np.zeros(length)
    for name in _COMPARED:
        peak = np.abs(finer.signals.get(name, 0.0)).max()
        # A reference system can diverge by itself, which says nothing about the step.
        if peak > 0 and (name != "x_ref" or peak < 1e3 * np.abs(finer.signals["x"]).max()):
            gap = size(trace.signals[name][:length] - finer.signals[name][:length])
            difference = np.fmax(difference, gap / peak)
    return difference
