"""The verdict on a run: it settles, oscillates or grows.

A run settles if it comes to rest, or repeats with a periodic forcing. Signals alone cannot tell
any other forced motion from the loop's own, so that run is made again and continued, with r and
every other function of t held still, the noise among them, and y not quantized. What is left is
the loop's own doing.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.lowpass import filter_rate
from l1ctl.design.result import Design
from l1ctl.design.timescale import natural_rate
from l1ctl.errors import SpecError
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized
from l1ctl.sim.behaviour.linear import NearRest
from l1ctl.sim.behaviour.motion import (
    Motion,
    channels,
    follows,
    is_parametric_resonance,
    is_periodic,
    last_change,
    moment_to_hold,
    motions,
)
from l1ctl.sim.grid import Grid, stable_grid
from l1ctl.sim.kernel import Trace, Watch, integrate
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import size
from l1ctl.sim.stacks import stacked, stacks
from l1ctl.sim.step_control import Solution
from l1ctl.sim.tallies import extremes_of

Behaviour = Literal["settles", "oscillates", "grows"]

_FEWEST_OUTPUTS, _OUTPUTS = 200, 3000
_TIME_CONSTANTS = 8.0
_AMPLIFIED = 1.5
_UNSEEN = 5e-3  # of the widest range among the states, or among the inputs
_AGREES = 1e-5  # a hundredth of the smallest motion that a verdict sees
_EXTENSION = 4  # how much longer a slow motion one way is followed
# The continued run may take this many steps, or as many times the run's own.
_MOST_STEPS, _MOST_RUNS = 2e6, 4


def behaviours(
    loops: Sequence[Loop], solutions: Sequence[Solution], watch: Watch | None = None
) -> list[Behaviour | None]:
    """The verdict on each run, which has recorded at least METRIC_SIGNALS.

    It is None for a run that stopped for a reason which says nothing of the loop's stability.
    """
    verdicts: list[Behaviour | None] = [
        "grows" if solution.failure == "unstable" else None for solution in solutions
    ]
    programs = {index: loop.program for index, loop in enumerate(loops)}
    finished = {index: one.trace for index, one in enumerate(solutions) if not one.failure}
    holds: dict[int, int] = {}
    for group, runs in stacks(finished, programs):
        forcings = _forcings(runs.signals)
        for index, forcing, verdict in zip(
            group, forcings, _from_signals(runs, forcings), strict=True
        ):
            verdicts[index] = verdict
            if verdict is None:
                holds[index] = forcing.hold
    for stretch in (1, _EXTENSION):
        batches, grids = defaultdict(list), dict[Hashable, Grid]()
        for index in sorted(index for index in holds if verdicts[index] is None):
            loop, grid = loops[index], _continued_from(solutions[index])
            if (case := (loop.grids, grid, holds[index])) not in grids:
                grids[case] = _continuation_grid(loop.design, grid, holds[index], stretch)
            batches[loop.program, grids[case]].append(index)
        for (_, grid), batch in batches.items():
            exact = [unquantized(loops[i]) for i in batch]
            traces = integrate(exact, grid, ("x", "u", "y", "y_m"), watch)
            continued = dict(zip(batch, traces, strict=True))
            for group, runs in stacks(continued, programs):
                start = min(int(runs.grid.hold / runs.grid.output_dt), max(0, runs.length - 8))
                free: list[Motion] = ["rests"] * len(group)
                if runs.length >= 8:
                    free = motions(channels(runs.signals), start)
                for i, motion in zip(group, free, strict=True):
                    verdicts[i] = _from_free_response(
                        loops[i], motion, start, continued[i], finished[i], stretch > 1
                    )
    return verdicts


def unquantized(loop: Loop) -> Loop:
    """Returns the same loop with the sensors' quantization switched off."""
    off = {name: 0 * loop.values[name] for name in ("quantum", "counts") if name in loop.values}
    return replace(loop, values={**loop.values, **off})


class _Forcing:
    """A run's functions of t, a row each. What follows from them is worked out once."""

    def __init__(self, rows: Array) -> None:
        self.rows = np.nan_to_num(rows, posinf=0, neginf=0)

    @cached_property
    def is_periodic(self) -> bool:
        return is_periodic(self.rows)

    @cached_property
    def lasts(self) -> bool:
        """Whether it still changes in the second half of the run."""
        return last_change(self.rows) > self.rows.shape[1] // 2

    @cached_property
    def hold(self) -> int:
        return moment_to_hold(self.rows)


def _forcings(signals: Mapping[str, Array]) -> list[_Forcing]:
    """The forcing of each run in a stack. Those that equal the first are one object."""
    rows = np.concatenate([signals["r"].T, signals["timed"].T], axis=1)
    first, are_alike = _Forcing(rows[0]), (rows == rows[0]).all(axis=(1, 2))
    return [
        first if is_alike else _Forcing(own) for own, is_alike in zip(rows, are_alike, strict=True)
    ]


def _from_signals(runs: Trace, forcings: Sequence[_Forcing]) -> list[Behaviour | None]:
    """The verdict on each run of a stack, or None where its signals leave that open."""
    if runs.length < _FEWEST_OUTPUTS:
        return [None] * len(forcings)
    rows, half = channels(runs.signals), runs.length // 2
    y, y_m = (np.ptp(runs.signals[name][half:], axis=0).max(axis=0) for name in ("y", "y_m"))
    # A limit cycle can lock on to a periodic r, but is then larger than the desired response.
    verdicts: list[Behaviour | None] = [
        "settles" if is_small and forcing.is_periodic and follows(own, forcing.rows) else None
        for own, forcing, is_small in zip(rows, forcings, y <= _AMPLIFIED * y_m, strict=True)
    ]
    if all(verdicts):
        return verdicts
    free = motions(rows, half)
    is_hidden = _moves_between_outputs(runs) if "rests" in free else ()
    for k, forcing in enumerate(forcings):
        if verdicts[k] is None and free[k] == "rests":
            verdicts[k] = None if is_hidden[k] else "settles"
        elif verdicts[k] is None and forcing.lasts:
            verdicts[k] = "grows" if is_parametric_resonance(rows[k], forcing.rows) else None
    return verdicts


def _moves_between_outputs(runs: Trace) -> list[bool]:
    """Whether each run's x or u still oscillates at a period that divides the output interval."""
    moves = []
    for name in ("x", "u"):
        low, high = (runs.compared[tally] for tally in extremes_of(name))
        whole, late = (
            high[first:].max(axis=(0, 1)) - low[first:].min(axis=(0, 1))
            for first in (0, 3 * len(low) // 4)
        )
        shown = np.ptp(runs.signals[name][runs.length // 2 :], axis=0)
        moves += [
            *(late - shown > _UNSEEN * whole.max(axis=0) + 1e-9 * abs(runs.signals[name][-1]))
        ]
    return list(np.any(moves, axis=0))


def _from_free_response(
    loop: Loop, free_motion: Motion, start: int, trace: Trace, run: Trace, final: bool
) -> Behaviour | None:
    """Returns the verdict on the continued run, or None if a slow drift needs a longer one."""
    signals = trace.signals
    if free_motion == "oscillates" and not trace.diverged:
        return free_motion
    if free_motion == "grows" or trace.diverged:
        return "oscillates" if _periodic(run) else "grows"
    if free_motion == "rests":
        return "settles"
    if not final:
        return None
    # An actuator at its limit moves the plant at a steady pace, but toward its goal.
    error = size(signals["y"] - signals["y_m"])[start:]
    away = free_motion == "drifts" and error[-1] >= error[-len(error) // 6]
    if away and (end := float(signals["t"][-1])) < _decay_time(loop.design):
        # The steps ran out while even a stable loop would still be falling behind.
        away = not NearRest(loop.design, any(loop.design.adaptation.gamma), end).actual.stable
    return "grows" if away and not _periodic(run) else "settles"


def _periodic(run: Trace) -> bool:
    (forcing,) = _forcings(stacked([run]).signals)
    return run.length >= _FEWEST_OUTPUTS and follows(channels(run.signals), forcing.rows)


def _continued_from(solution: Solution) -> Grid:
    """The run's grid, or with a sampled controller a coarser one that agreed with it."""
    grid, coarser = solution.trace.grid, solution.coarser
    is_plant_alone = grid.steps_per_sample and not grid.exact_modes
    return coarser if coarser and is_plant_alone and (solution.error or 0) <= _AGREES else grid


def _continuation_grid(design: Design, grid: Grid, output: int, stretch: int) -> Grid:
    """Returns a grid that holds the forcing at this output, and lets the loop come to rest."""
    spec, t_end = design.spec, (grid.outputs - 1) * grid.output_dt
    # Just after an output, so that a jump which falls on it is kept.
    hold = output * grid.output_dt + grid.dt / 4
    end = hold + stretch * max(t_end / 2, _decay_time(design))

    def effort(grid: Grid) -> float:
        return grid.effort / grid.dt

    most = max(_MOST_STEPS, _MOST_RUNS * effort(grid) * t_end)
    if effort(grid) * end > most:  # a very short run has very short steps
        timing = replace(spec.simulation, t_end=end, output_dt=end / _OUTPUTS, dt=None)
        try:
            safe = stable_grid(replace(design, spec=replace(spec, simulation=timing)), 1.0)
            grid = min(grid, replace(safe.refined(2), noise_dt=grid.noise_dt), key=effort)
        except SpecError:
            pass
        end = min(end, most / effort(grid))
    steps = math.ceil(end / grid.dt)
    # An odd spacing does not miss an oscillation that is locked to the controller's samples.
    spacing = steps // _OUTPUTS | 1
    return replace(grid, steps_per_output=spacing, outputs=steps // spacing + 1, hold=hold)


def _decay_time(design: Design) -> float:
    c = design.controller
    return _linear_decay_time(
        c.desired.A, c.load_input, c.desired.C, c.D, design.spec.uncertainty.omega_range[0]
    )


@memoized
def _linear_decay_time(A: Array, B: Array, C: Array, D: LinearSystem, omega: float) -> float:
    """Returns the time in which the desired response and the filter decay, slow creep aside."""
    modes = np.linalg.eigvals(A)
    decays = -modes.real[-modes.real < 0.5 * np.abs(modes)]
    return float(_TIME_CONSTANTS / min(natural_rate(A, B, C), filter_rate(D, omega), *decays))
