"""The longest delay and sample time at which the nonlinear loop passes the `ConvergenceTest`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.design.add_on import sampled_baseline, user_baseline, with_feedforward
from l1ctl.design.result import Design
from l1ctl.law.controller import Controller
from l1ctl.sim.behaviour.verdict import behaviours
from l1ctl.sim.kernel import LANES, Watch
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import METRIC_SIGNALS
from l1ctl.sim.step_control import solve
from l1ctl.study.margin.conditions import own_conditions
from l1ctl.study.margin.convergence_test import Change, ConvergenceTest
from l1ctl.study.margin.filter_loop import filter_loop
from l1ctl.study.margin.whole_loop import own_loop, whole_loops

_HORIZON = 300  # linear delay margins: some sixty periods of the oscillation that sets in
_TIME_CONSTANTS = 30  # of the filter's slowest mode, such as a lightly damped one
_LEAST_LAG = 0.3  # radians at the crossover, so that a fragile loop still gets a long enough run
_SCAN = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.02, 1.3, 1.7, 2.2, 3, 4, 6, 9, 14, 20, 30)
# An instability can lie between two values of that scan, so the linear model looks for it first.
_LINEAR_SCAN, _BEYOND = np.geomspace(0.05, 30, 60), np.array([1.01, 1.1])


@dataclass(frozen=True)
class Threshold:
    """The loop is stable at `value`, and at each smaller value tried, but not at `unstable_at`.

    Both are zero for a loop that is unstable to begin with; the second is inf where none failed.
    """

    value: float
    unstable_at: float
    horizon: float  # the length of each run


def delay_margin(design: Design, watch: Watch | None = None) -> Threshold:
    """The longest input delay, in place of the spec's own, that leaves the loop stable.

    The search starts from the delays that the design was told of, and lengthens all alike.
    """
    known = design.spec.hardware.input_delay

    def delayed(design: Design, more: float) -> Design:
        effects = replace(design.spec.effects, input_delay=known + more)
        return replace(design, spec=replace(design.spec, effects=effects))

    onset = own_loop(delayed(design, 0.0)).loop.delay_margin
    suspects = [float((design.spec.effects.input_delay - known).max()), *onset * _BEYOND]
    extra, start = _threshold(design, delayed, suspects, LANES // 2, 0.004, watch), known.max()
    if not extra.unstable_at:
        return extra
    return Threshold(float(start + extra.value), float(start + extra.unstable_at), extra.horizon)


def longest_sample_time(design: Design, watch: Watch | None = None) -> Threshold | None:
    """The longest sample time, in place of the spec's own, that leaves the loop stable.

    It is None under a discrete baseline, which is defined at one sample time only.
    """
    if design.spec.baseline and design.spec.baseline.sample_time:
        return None

    def sampled(design: Design, sample_time: float) -> Design:
        settings = replace(design.spec.adaptation, sample_time=sample_time or None, substeps=None)
        spec = replace(design.spec, adaptation=settings)
        return replace(design, spec=spec, controller=_resampled(design, sample_time))

    def fails(sample_time: float) -> bool:
        return not whole_loops(sampled(design, sample_time), own)[0].loop.stable

    own, times = own_conditions(design)[:1], _time_scales(design)[0] * _LINEAR_SCAN
    onset = next(filter(fails, times.tolist()), math.inf)
    suspects = [design.spec.adaptation.sample_time or 0.0, *onset * _BEYOND]
    # Each sample time has its own steps, so there is nothing to run side by side.
    return _threshold(design, sampled, suspects, 1, 0.02, watch)


def _resampled(design: Design, sample_time: float) -> Controller:
    """The controller, with the user's baseline discretized anew; continuous at a time of zero."""
    c, given = design.controller, design.spec.baseline
    if not (given and c.baseline):
        return c
    p = len(c.C_m)
    baseline = sampled_baseline(given, p, sample_time) if sample_time else user_baseline(given, p)
    anti_windup = {port: M for port, M in c.baseline.B.items() if port == "shortfall"}
    baseline = replace(baseline, B={**baseline.B, **anti_windup})
    return replace(c, baseline=with_feedforward(baseline, c.K_g))


def _time_scales(design: Design) -> tuple[float, float]:
    """A delay that the loop should just stand, and its slowest time constant, in seconds.

    They are those of ωD(s) where that is the loop's limit as Γ grows, and else the whole loop's.
    """
    c, spec = design.controller, design.spec
    for omega in (spec.omega, spec.uncertainty.omega_range[0]) if c.has_reference_system else ():
        if (loop := filter_loop(c.D, omega)).stable:
            return loop.delay_margin, -1 / loop.poles.real.max()
    loop = own_loop(design).loop
    crossovers, decay = loop.gain_crossovers[0], -loop.poles.real.max()
    if crossovers.size:
        delay = max(loop.delay_margin, _LEAST_LAG / crossovers.max())
    else:
        delay = 1 / (abs(loop.poles[loop.poles.real.argmax()]) or 1.0)
    # A slow pole of the whole loop is often all but cancelled, and would stretch each run.
    return delay, min(1 / decay, 3 * _HORIZON * delay / _TIME_CONSTANTS) if decay > 0 else delay


def _fails_by_itself(design: Design, watch: Watch | None) -> bool:
    """Whether the loop fails unchanged. A periodic r can hide that from the convergence test."""
    if own_loop(design).loop.stable:
        return False
    loops = [build_loop(design)]
    solutions = solve(loops, (*METRIC_SIGNALS, "timed"), verify=False, watch=watch)
    return behaviours(loops, solutions, watch) != ["settles"]


def _threshold(
    design: Design,
    change: Change,
    suspects: Iterable[float],
    at_once: int,
    precision: float,
    watch: Watch | None,
) -> Threshold:
    """Scan upward to the first failure, and narrow it. The scan includes the `suspects`."""
    spec, (scale, slowest) = design.spec, _time_scales(design)
    ringing_out = min(_TIME_CONSTANTS * slowest, 30 * _HORIZON * scale)
    horizon = max(spec.simulation.t_end or 0.0, _HORIZON * scale, ringing_out)
    test = ConvergenceTest(design, change, horizon, watch)
    if _fails_by_itself(change(design, 0.0), watch) or not test.calibrate():
        return Threshold(0.0, 0.0, test.horizon)

    def narrow(values: list[float], low: float, high: float) -> tuple[float, float]:
        values = [value for value in values if value > low]
        for start in range(0, len(values), at_once):
            batch = values[start : start + at_once]
            for value, stable in zip(batch, test.stable(batch), strict=True):
                if not stable:
                    return low, value
                low = value
        return low, high

    scan = sorted(
        {*(scale * k for k in _SCAN), *(float(s) for s in suspects if s < _SCAN[-1] * scale)}
    )
    low, high = 0.0, math.inf
    for _ in range(3):
        low, high = narrow(scan, low, math.inf)
        while precision * max(low, 0.01 * scale) < high - low < math.inf:
            low, high = narrow(np.linspace(low, high, at_once + 2)[1:-1].tolist(), low, high)
        # An instability that half the step removes was the integrator's.
        test.refinement *= 2
        if high == math.inf or not test.stable([high])[0]:
            break
    return Threshold(low, high, test.horizon)
