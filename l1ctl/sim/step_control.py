"""Choose and verify the fixed step by halving it, for one run or for many side by side."""

import functools
import math
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.batch import Tallying
from l1ctl.sim.domain import domain_fault
from l1ctl.sim.forcing import narrowest_window
from l1ctl.sim.grid import FIRST_RUN_SIZE, MAX_STEPS, Grid, without_exact_modes
from l1ctl.sim.kernel import LANES, Forecast, Trace, Watch, integrate
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import size
from l1ctl.sim.stacks import form, stacked, stacks
from l1ctl.sim.stiffness import RK4_LIMIT
from l1ctl.sim.tallies import EVEN_STEPS, ODD_STEPS, Quantity, Tally
from l1ctl.spec.model import Spec

# A run that differs this much from a finer one, relative to the signals' peaks, is not to be used.
UNRELIABLE = 1e-3
# An error that is estimated from longer steps is taken only up to this.
_TRUSTED = 1e-4
_QUANTIZED_TOLERANCE = 1e-4
_NEGLIGIBLE = 1e-6  # of the u that would be usual for the x of a run
# Halving goes on up to this many steps a run, or to an eighth of the safe step if that is more.
_AFFORDABLE_STEPS = 3e7
_COMPARED = ("x", "u", "x_ref")
_CHECKED = (*_COMPARED, "x_extra", "ringing")

Failure = Literal["unstable", "step", "domain"]


@dataclass(frozen=True)
class Solution:
    trace: Trace
    error: float | None  # the difference from a run at twice or half the step
    failure: Failure | None = None
    good_dt: float | None = None  # a step that works, where the spec's is too coarse
    fault: str | None = None  # the expression that left its domain, and when
    window: float | None = None  # the time within a band of the state that no step could resolve
    coarser: Grid | None = None  # the grid of a run that met the tolerance against this one


class _Request(NamedTuple):
    grid: Grid
    is_kept: bool  # whether it may be the result, or only serves to check another
    ahead: float = 0.0  # the work expected after it, in units of its own
    earlier: Trace | None = None  # a run to compare it with


# Asks for runs on grids, one at a time, so that `solve` can put like requests side by side.
# It gets each run with its difference from the earlier one.
Procedure = Generator[_Request, tuple[Trace, float], Solution]


def solve(
    loops: Sequence[Loop],
    names: Sequence[str],
    verify: bool = True,
    watch: Watch | None = None,
    tallies: Sequence[Tally] = (),
) -> list[Solution]:
    """Integrate each loop. A step that its spec gives is checked by a second run with `verify`."""
    names, forecast = list(dict.fromkeys([*names, *_CHECKED])), Forecast(len(loops))
    # The checking run's steps are this many times longer. Large batches accept a looser estimate.
    factors = () if not verify else (4, 2) if len(loops) >= LANES else (2,)
    procedures = [_procedure(loop, factors) for loop in loops]
    waiting = {index: next(procedure) for index, procedure in enumerate(procedures)}
    solutions: dict[int, Solution] = {}

    while waiting:
        # The coarsest go first: once halved, they can join the runs that started finer.
        lead = max(waiting, key=lambda index: waiting[index].grid.dt)
        grid, program = waiting[lead].grid, loops[lead].program
        batch = [i for i in waiting if waiting[i].grid == grid and loops[i].program is program]
        is_kept = any(waiting[i].is_kept for i in batch)
        recorded, tallying = names if is_kept else _CHECKED, Tallying((*tallies,), is_kept, True)
        forecast.ahead = waiting[lead].ahead
        forecast.beside = _work(waiting.values()) / _work(waiting[i] for i in batch) - 1
        forecast.beside *= 1 + forecast.ahead
        traces = integrate([loops[i] for i in batch], grid, recorded, watch, forecast, tallying)
        earlier = [waiting[index].earlier for index in batch]
        errors = _errors_from([loops[index] for index in batch], traces, earlier, grid)
        del earlier
        for index in reversed(batch):
            try:
                waiting[index] = procedures[index].send((traces.pop(), errors.pop()))
            except StopIteration as finished:
                solutions[index] = finished.value
                del waiting[index]
    return [solutions[index] for index in range(len(loops))]


def _work(requests: Iterable[_Request]) -> float:
    """Returns the work in RK4 steps of one run. Eight runs side by side cost about as much."""
    counts = Counter((request.grid, request.ahead) for request in requests)
    return sum(
        grid.steps * grid.effort * (1 + ahead) * math.ceil(count / 8)
        for (grid, ahead), count in counts.items()
    )


def _errors_from(
    loops: Sequence[Loop], traces: Sequence[Trace], earlier: Sequence[Trace | None], asked: Grid
) -> list[float]:
    """The `_errors` between each trace and its earlier run, or NaN where it has none."""
    others = {k: trace for k, trace in enumerate(earlier) if trace}
    errors = np.full(len(traces), np.nan)
    for group, other in stacks(others, {k: form(traces[k]) for k in others}):
        pair = other, stacked([traces[k] for k in group])
        coarse, fine = pair if asked.dt < other.grid.dt else pair[::-1]
        errors[group] = _errors([loops[k] for k in group], coarse, fine)
    return list(errors.tolist())


def _procedure(loop: Loop, factors: tuple[int, ...]) -> Procedure:
    dt = loop.design.spec.simulation.dt
    return _automatic(loop) if dt is None else _given(loop, dt, factors)


def _automatic(loop: Loop, first: Grid | None = None) -> Procedure:
    """Halve until two runs agree, or until three diverge at the same time."""
    safe, tolerance = loop.grids.stable(1.0), _tolerance(loop.design.spec)
    most_steps = min(max(_AFFORDABLE_STEPS, 8 * safe.steps), MAX_STEPS)
    coarse, _ = yield _Request(first or loop.grids.stable(FIRST_RUN_SIZE), False, ahead=2)
    errors: list[float] = []
    repeats = 0
    while True:
        ahead = _work_ahead(errors, tolerance, coarse)
        fine, error = yield _Request(_halved(coarse.grid), True, ahead, coarse)
        errors.append(error)
        if fine.diverged:
            alike = coarse.diverged and abs(fine.length - coarse.length) <= 1 + 0.05 * fine.length
            repeats = repeats + 1 if alike else 0
            done = repeats >= 2 and fine.grid.dt <= safe.dt
        else:
            accurate = not coarse.diverged and errors[-1] <= tolerance
            # Rounding, chatter and chaos all leave a floor that no shorter step gets under.
            stalled = len(errors) > 3 and errors[-1] > 0.5 * errors[-4] and _resolved(coarse)
            done = accurate or stalled
            # Two runs also agree where both step across a narrow band of the state.
            window = narrowest_window(loop.design.spec, fine.signals) if done else math.inf
            if window < fine.grid.dt:
                if fine.grid.t_end / window > most_steps / 2:
                    return Solution(fine, None, window=window)
                done, errors = False, errors[-1:]
        if done or 2 * fine.grid.steps > most_steps:
            break
        coarse = fine = fine.only(_CHECKED)
    if not fine.diverged:
        return Solution(fine, errors[-1], coarser=coarse.grid if done and accurate else None)
    if fault := domain_fault(loop, fine):
        return Solution(fine, errors[-1], "domain", fault=fault)
    # A true instability takes its time to grow. A fast mode that speeds up takes a few steps.
    is_sudden = _outputs_far_out(loop, fine) < max(2, 0.75 * _outputs_far_out(loop, coarse))
    if is_sudden and fine.grid.exact_modes:
        start = loop.grids.stable(FIRST_RUN_SIZE)
        plain = without_exact_modes(loop.design, start, fine.length * start.output_dt)
        return (yield from _automatic(loop, plain))
    return Solution(fine, errors[-1], "unstable")


@functools.lru_cache(maxsize=16)
def _halved(grid: Grid) -> Grid:
    return grid.refined(2)


def _tolerance(spec: Spec) -> float:
    """Returns the tolerance. It defaults to a looser one where quantization costs RK4 its order."""
    is_stepwise = spec.effects.quantization.any() and not spec.adaptation.sample_time
    is_given = "tolerance" in spec.document.get("simulation", {})
    return _QUANTIZED_TOLERANCE if is_stepwise and not is_given else spec.simulation.tolerance


def _outputs_far_out(loop: Loop, trace: Trace) -> int:
    """Counts the outputs at which the state is far beyond its expected size."""
    return int((size(trace.signals["x"]) > loop.far).sum())


def _work_ahead(errors: Sequence[float], tolerance: float, coarse: Trace) -> float:
    """The work that remains after the next run, if the error falls at the fourth order."""
    if not errors or not tolerance < errors[-1] < UNRELIABLE:
        return 0.0
    halvings = math.ceil(math.log(errors[-1] / tolerance, 16))
    return min(2.0**halvings - 2, _AFFORDABLE_STEPS / coarse.grid.steps)


def _given(loop: Loop, dt: float, factors: tuple[int, ...]) -> Procedure:
    grid = loop.grids.fixed(dt)
    trace, _ = yield _Request(grid, True, ahead=bool(factors) * (0.5 if grid.coarsened(2) else 2))
    if trace.diverged or not _resolved(trace):
        return _checked_against(loop, trace, (yield from _automatic(loop)))
    # Halving cannot be trusted with a signal that both runs may step over.
    window = narrowest_window(loop.design.spec, trace.signals)
    if not loop.grids.follows_signals(grid) or window < grid.dt:
        trusted = yield from _automatic(loop)
        if trusted.error is None:
            return replace(trusted, trace=trace)
        return trusted if trusted.failure else Solution(trace, _distance(loop, trace, trusted))
    if not factors:
        return Solution(trace, None)
    # From order one up, steps k times as long change a run by k − 1 times its error, or more.
    for longer in filter(None, map(trace.grid.coarsened, factors)):
        is_safe = longer.dt <= window and _resolved(replace(trace, grid=longer))
        if is_safe and loop.grids.follows_signals(longer):
            check, error = yield _Request(longer, False, earlier=trace)
            error /= longer.dt / trace.grid.dt - 1
            if not check.diverged and error <= _TRUSTED:
                return Solution(trace, float(error))
            del check
    # And a run at half the step has at most half of this one's error.
    check, error = yield _Request(trace.grid.refined(2), False, earlier=trace)
    if check.diverged:
        return _checked_against(loop, trace, (yield from _automatic(loop)))
    return Solution(trace, 2 * error)


def _checked_against(loop: Loop, trace: Trace, trusted: Solution) -> Solution:
    """Judge a run whose step is in doubt by comparing it with a converged one."""
    (difference,) = _differences([loop], stacked([trace]), stacked([trusted.trace]))
    if trusted.failure:
        return replace(trusted, trace=trace, error=difference.max()) if trace.diverged else trusted
    wrong = np.flatnonzero(difference > UNRELIABLE)
    if not trace.diverged and not wrong.size:
        return Solution(trace, _distance(loop, trace, trusted))
    # The projection keeps an unstable integration finite, so it ends where it goes wrong.
    length = max(1, wrong[0]) if wrong.size else trace.length
    return Solution(trace.cut(length), difference[:length].max(), "step", trusted.trace.grid.dt)


def _distance(loop: Loop, trace: Trace, trusted: Solution) -> float:
    (error,) = _errors([loop], stacked([trace]), stacked([trusted.trace]))
    return float(error) + (trusted.error or 0.0)


def _resolved(trace: Trace) -> bool:
    """Whether RK4 is stable on the adaptation loop. A sampled controller has its own steps."""
    grid = trace.grid
    if grid.steps_per_sample:
        return True
    # With exact modes, the first step is cut into far shorter ones.
    ringing = trace.signals["ringing"][grid.exact_modes :].max(initial=0)
    return bool(ringing * grid.dt <= RK4_LIMIT)


def _errors(loops: Sequence[Loop], runs: Trace, finer: Trace) -> Array:
    """Each run's largest difference in two stacks, at its outputs and in the extremes between."""
    errors = _differences(loops, runs, finer).max(axis=1, initial=0)
    if runs.diverged or finer.diverged:
        return np.asarray(errors)
    peaks = {name: _peaks(loops, finer, name) for name in {q.signal for _, q in runs.compared}}
    for (kind, quantity), ours in runs.compared.items():
        theirs, extreme = finer.compared[kind, quantity], np.min if kind == "low" else np.max
        peak = np.where(peaks[quantity.signal] > 0, peaks[quantity.signal], np.inf)
        if finer.grid.steps == 2 * runs.grid.steps:
            pair = np.minimum if kind == "low" else np.maximum
            ours, theirs = pair(ours[:, EVEN_STEPS], ours[:, ODD_STEPS]), theirs[:, EVEN_STEPS]
            gaps = np.subtract(ours, theirs, out=np.zeros_like(ours), where=np.isfinite(ours))
            gap = np.abs(gaps).max(axis=(0, 1)) / peak
        else:
            # Other steps pass a peak at other times. That costs the second order of the step even
            # where both runs are exact, so it is the square of the gap that is of RK4's order.
            gap = (np.abs(extreme(ours, (0, 1)) - extreme(theirs, (0, 1))).max(axis=0) / peak) ** 2
        errors = np.fmax(errors, gap)
    return np.asarray(errors)


def _differences(loops: Sequence[Loop], runs: Trace, finer: Trace) -> Array:
    """For each run and each output of both, their largest difference over the signal's peak."""
    length = min(runs.length, finer.length)
    differences = np.zeros((len(loops), length))
    peaks = {name: _peaks(loops, finer, name) for name in _COMPARED if name in finer.signals}
    for name, peak in peaks.items():
        # A reference system can diverge by itself, which says nothing about the step.
        counts = (peak > 0) & ((name != "x_ref") | (peak < 1e3 * peaks["x"]))
        scale = np.where(counts, peak, np.nan)[:, None]
        for entry in range(runs.signals[name].shape[1]):
            with np.errstate(all="ignore"):
                gap = runs.signals[name][:length, entry].T - finer.signals[name][:length, entry].T
                np.fmax(
                    differences, np.divide(np.abs(gap, out=gap), scale, out=gap), out=differences
                )
    return differences


def _peaks(loops: Sequence[Loop], runs: Trace, name: str) -> Array:
    if ("low", Quantity(name)) in runs.compared and not runs.diverged:
        low, high = runs.compared["low", Quantity(name)], runs.compared["high", Quantity(name)]
    else:
        low = high = runs.signals[name]
    axes = tuple(range(low.ndim - 1))
    peaks: Array = np.maximum(high.max(axes, initial=0), -low.min(axes, initial=0))
    if name != "u":
        return peaks
    # With nothing to cancel, u is rounding noise, on which no two runs agree.
    usual = np.array([loop.design.scales.u / loop.design.scales.x for loop in loops])
    return np.maximum(peaks, _NEGLIGIBLE * _peaks(loops, runs, "x") * usual)
