"""Margins of the full nonlinear loop, by simulation.

The test for instability runs the loop twice, from two initial states a little apart. In a stable
loop the two controls draw together. A bounded oscillation fails the test as a growing one does,
because the two runs keep the difference in phase that they started with.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.sim.grid import HOPEFUL_SIZE, stable_grid
from l1ctl.sim.kernel import LANES, Trace, Watch, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import size
from l1ctl.spec.model import Spec
from l1ctl.study.margin.filter_loop import (
    LoopMargins,
    linear_delay_margin,
    loop_margins,
    worst_margins,
)

_HORIZON = 300  # linear delay margins: some sixty periods of the oscillation that sets in
_OUTPUTS = 4000
_APART = 1e-3  # of the expected size of x
_RADIANS = 1.0  # of ringing a step, which leaves room for the signals to grow near the margin
_MOST_HALVINGS = 6
_DECAY, _SMALL, _AMPLIFIED = 0.5, 0.01, 10
_SCAN = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2, 3, 4, 6, 9, 14, 20, 30)

Change = Callable[[Spec, float], Spec]


@dataclass(frozen=True)
class Threshold:
    """The loop is stable at `value`, and at each smaller value tried, but not at `unstable_at`.

    Both are zero for a loop that is unstable to begin with; the second is inf where none failed.
    """

    value: float
    unstable_at: float
    horizon: float  # the length of each run


@dataclass(frozen=True)
class Margins:
    linear: LoopMargins  # at the spec's ω
    worst: Mapping[str, LoopMargins]
    delay: Threshold
    sample_time: Threshold


def all_margins(design: Design, watch: Watch | None = None) -> Margins:
    D, spec = design.controller.D, design.spec
    return Margins(
        loop_margins(D, spec.omega),
        worst_margins(D, spec.uncertainty.omega_range),
        delay_margin(design, watch),
        longest_sample_time(design, watch),
    )


def delay_margin(design: Design, watch: Watch | None = None) -> Threshold:
    """The longest input delay, in place of the spec's own, that leaves the loop stable."""

    def delayed(spec: Spec, delay: float) -> Spec:
        return replace(spec, effects=replace(spec.effects, input_delay=delay))

    return _Search(design, delayed, watch).threshold(at_once=LANES // 2, precision=0.004)


def longest_sample_time(design: Design, watch: Watch | None = None) -> Threshold:
    """The longest sample time, in place of the spec's own, that leaves the loop stable."""

    def sampled(spec: Spec, sample_time: float) -> Spec:
        settings = replace(spec.adaptation, sample_time=sample_time or None, substeps=None)
        return replace(spec, adaptation=settings)

    # Each sample time has its own steps, so there is nothing to run side by side.
    return _Search(design, sampled, watch).threshold(at_once=1, precision=0.02)


class _Search:
    def __init__(self, design: Design, change: Change, watch: Watch | None) -> None:
        self.design, self.change, self.watch = design, change, watch
        D, spec = design.controller.D, design.spec
        self.scale = linear_delay_margin(D, spec.omega) or linear_delay_margin(
            D, spec.uncertainty.omega_range[0]
        )
        self.horizon = max(spec.simulation.t_end or 0.0, _HORIZON * self.scale)
        self.refinement = 1
        self.nominal_swing = math.inf

    def threshold(self, at_once: int, precision: float) -> Threshold:
        if not self.calibrate():
            return Threshold(0.0, 0.0, self.horizon)
        low, high = 0.0, math.inf
        for _ in range(3):
            low, high = self.narrow([self.scale * k for k in _SCAN], low, math.inf, at_once)
            while precision * max(low, 0.01 * self.scale) < high - low < math.inf:
                between = np.linspace(low, high, at_once + 2)[1:-1].tolist()
                low, high = self.narrow(between, low, high, at_once)
            # An instability that half the step removes was the integrator's.
            self.refinement *= 2
            if high == math.inf or not self.stable([high])[0]:
                break
        return Threshold(low, high, self.horizon)

    def calibrate(self) -> bool:
        """Find a step and a horizon with which the unchanged loop shows that it settles."""
        for _ in range(_MOST_HALVINGS):
            ((run, twin),) = self.twins([0.0])
            if not run.diverged and run.signals["ringing"].max() * run.grid.dt <= _RADIANS:
                break
            self.refinement *= 2
        for stretch in (1, 4, 4):
            if stretch > 1 and not run.diverged:
                self.horizon *= stretch
                ((run, twin),) = self.twins([0.0])
            if self.settles(run, twin):
                self.nominal_swing = np.ptp(_quarters(run.signals["u"])[-1], axis=0).max()
                return True
        return False

    def narrow(
        self, values: list[float], low: float, high: float, at_once: int
    ) -> tuple[float, float]:
        """Try `values` in rising order, up to the first that is unstable."""
        values = [value for value in values if value > low]
        for start in range(0, len(values), at_once):
            batch = values[start : start + at_once]
            for value, stable in zip(batch, self.stable(batch), strict=True):
                if not stable:
                    return low, value
                low = value
        return low, high

    def stable(self, values: Sequence[float]) -> list[bool]:
        return [self.settles(*pair) for pair in self.twins(values)]

    def twins(self, values: Sequence[float]) -> list[tuple[Trace, Trace]]:
        spec = self.design.spec
        timing = replace(
            spec.simulation, t_end=self.horizon, output_dt=self.horizon / _OUTPUTS, dt=None
        )
        effects = replace(spec.effects, noise_dt=spec.effects.noise_dt or spec.simulation.output_dt)
        spec = replace(spec, simulation=timing, effects=effects)
        # Unequal entries, so that no symmetry of the plant hides a mode.
        apart = _APART * self.design.scales.x * np.cos(1.0 + np.arange(len(spec.x0)))
        designs = [
            replace(self.design, spec=self.change(replace(spec, x0=x0), value))
            for value in values
            for x0 in (spec.x0, spec.x0 + apart)
        ]
        grid = stable_grid(designs[0], HOPEFUL_SIZE).refined(self.refinement)
        traces = integrate(
            [build_loop(d) for d in designs], grid, ("x", "u", "ringing"), self.watch
        )
        return list(zip(traces[::2], traces[1::2], strict=True))

    def settles(self, run: Trace, twin: Trace) -> bool:
        if run.diverged or twin.diverged:
            return False
        # The control must calm down, unless the forcing explains its swing.
        u = run.signals["u"]
        _, middle, last = (np.ptp(part, axis=0).max() for part in _quarters(u))
        if last > max(_DECAY * middle, _AMPLIFIED * self.nominal_swing, _SMALL * np.abs(u).max()):
            return False
        # The estimates are not unique, so a small gap may stay for good.
        first, middle, last = (part.max() for part in _quarters(size(u - twin.signals["u"])))
        return bool(last <= max(_DECAY * middle, _SMALL * first))


def _quarters(signal: Array) -> tuple[Array, Array, Array]:
    """The first, second and last quarters of a signal."""
    first, second, _, last = np.array_split(signal, 4)
    return first, second, last
