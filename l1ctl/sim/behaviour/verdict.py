"""The verdict on a run: it settles, oscillates or grows.

A run settles if it comes to rest, or repeats with a periodic forcing. Signals alone cannot tell
any other forced motion from the loop's own, so that run is made again and continued, with r and
every other function of t held still, the noise among them, and y not quantized. What is left is
the loop's own doing.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    channels,
    follows,
    is_parametric_resonance,
    last_change,
    moment_to_hold,
    motion,
)
from l1ctl.sim.grid import Grid, stable_grid
from l1ctl.sim.kernel import Trace, Watch, integrate
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import size
from l1ctl.sim.step_control import Solution
from l1ctl.sim.tallies import extremes_of

Behaviour = Literal["settles", "oscillates", "grows"]

_FEWEST_OUTPUTS, _OUTPUTS = 200, 3000
_TIME_CONSTANTS = 8.0
_AMPLIFIED = 1.5
_UNSEEN = 5e-3  # of the widest range among the states, or among the inputs
_EXTENSION = 4  # how much longer a slow motion one way is followed
# The continued run may take this many steps, or as many times the run's own.
_MOST_STEPS, _MOST_RUNS = 2e6, 4


def behaviours(
    loops: Sequence[Loop], solutions: Sequence[Solution], watch: Watch | None = None
) -> list[Behaviour | None]:
    """The verdict on each run, which has recorded at least METRIC_SIGNALS.

    It is None for a run that stopped for a reason which says nothing of the loop's stability.
    """
    verdicts: list[Behaviour | None] = []
    doubtful = []
    for index, solution in enumerate(solutions):
        if solution.failure:
            verdicts.append("grows" if solution.failure == "unstable" else None)
            continue
        verdicts.append(_from_signals(solution.trace))
        if verdicts[-1] is None:
            doubtful.append(index)
    for stretch in (1, _EXTENSION):
        batches = defaultdict(list)
        for index in doubtful:
            grid = _continuation_grid(loops[index], solutions[index].trace, stretch)
            batches[loops[index].program, grid].append(index)
        for (_, grid), batch in batches.items():
            exact = [unquantized(loops[i]) for i in batch]
            traces = integrate(exact, grid, ("x", "u", "y", "y_m"), watch)
            for index, trace in zip(batch, traces, strict=True):
                verdicts[index] = _from_free_response(
                    loops[index], trace, solutions[index].trace, stretch > 1
                )
        doubtful = [index for index in doubtful if verdicts[index] is None]
    return verdicts


def unquantized(loop: Loop) -> Loop:
    """Returns the same loop with the sensors' quantization switched off."""
    off = {name: 0 * loop.values[name] for name in ("quantum", "counts") if name in loop.values}
    return replace(loop, values={**loop.values, **off})


def _forcing(signals: Mapping[str, Array]) -> Array:
    return np.nan_to_num(np.vstack([signals["r"].T, signals["timed"].T]), posinf=0, neginf=0)


def _from_signals(trace: Trace) -> Behaviour | None:
    if trace.length < _FEWEST_OUTPUTS:
        return None
    rows, forcing = channels(trace.signals), _forcing(trace.signals)
    # A limit cycle can lock on to a periodic r, but is then larger than the desired response.
    y, y_m = (np.ptp(trace.signals[name][trace.length // 2 :].T, axis=1) for name in ("y", "y_m"))
    if y.max() <= _AMPLIFIED * y_m.max() and follows(rows, forcing):
        return "settles"
    if motion(rows, trace.length // 2) == "rests":
        return None if _moves_between_outputs(trace) else "settles"
    forced = last_change(forcing) > trace.length // 2
    return "grows" if forced and is_parametric_resonance(rows, forcing) else None


def _moves_between_outputs(trace: Trace) -> bool:
    """Whether x or u still oscillates at a period that divides the output interval."""
    for name in ("x", "u"):
        low, high = (trace.compared[tally] for tally in extremes_of(name))
        whole, late = (
            high[first:].max(axis=(0, 1)) - low[first:].min(axis=(0, 1))
            for first in (0, 3 * len(low) // 4)
        )
        shown = np.ptp(trace.signals[name][trace.length // 2 :].T, axis=1)
        if (late - shown > _UNSEEN * whole.max() + 1e-9 * abs(trace.signals[name][-1])).any():
            return True
    return False


def _from_free_response(loop: Loop, trace: Trace, run: Trace, final: bool) -> Behaviour | None:
    """Returns the verdict on the continued run, or None if a slow drift needs a longer one."""
    signals = trace.signals
    start = min(int(trace.grid.hold / trace.grid.output_dt), max(0, trace.length - 8))
    free_motion = motion(channels(signals), start) if trace.length >= 8 else "rests"
    if free_motion == "oscillates" and not trace.diverged:
        return free_motion
    if free_motion == "grows" or trace.diverged:
        return "oscillates" if _periodic(run) else "grows"
    if free_motion != "rests" and not final:
        return None
    # An actuator at its limit moves the plant at a steady pace, but toward its goal.
    error = size(signals["y"] - signals["y_m"])[start:]
    away = free_motion == "drifts" and error[-1] >= error[-len(error) // 6]
    if away and (end := float(signals["t"][-1])) < _decay_time(loop.design):
        # The steps ran out while even a stable loop would still be falling behind.
        away = not NearRest(loop.design, any(loop.design.adaptation.gamma), end).actual.stable
    return "grows" if away and not _periodic(run) else "settles"


def _periodic(run: Trace) -> bool:
    return run.length >= _FEWEST_OUTPUTS and follows(channels(run.signals), _forcing(run.signals))


def _continuation_grid(loop: Loop, trace: Trace, stretch: int) -> Grid:
    """Returns a grid that holds the forcing late in the run, and lets the loop come to rest."""
    design, grid, t = loop.design, trace.grid, trace.signals["t"]
    spec = design.spec
    # Just after an output, so that a jump which falls on it is kept.
    hold = float(t[moment_to_hold(_forcing(trace.signals))] + grid.dt / 4)
    end = hold + stretch * max(float(t[-1]) / 2, _decay_time(design))

    def effort(grid: Grid) -> float:
        return grid.effort / grid.dt

    most = max(_MOST_STEPS, _MOST_RUNS * effort(grid) * t[-1])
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
