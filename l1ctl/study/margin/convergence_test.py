"""Whether the full nonlinear loop is stable, by simulation.

The loop runs twice, from two initial states a little apart. In a stable loop the two runs draw
together. A bounded oscillation fails the test as a growing one does, because the two runs keep the
difference in phase that they started with. The state is judged as well as the control, which stands
still while the plant runs away once a limit or the estimates' sets are reached.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.sim.grid import FIRST_RUN_SIZE, stable_grid
from l1ctl.sim.kernel import Trace, Watch, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import size

_OUTPUTS = 4000
_APART = 1e-3  # of the expected size of x
_RADIANS = 1.0  # of ringing a step, which leaves room for the signals to grow near the margin
_MOST_HALVINGS = 6
_DECAY, _STEADY, _SMALL, _AMPLIFIED = 0.5, 0.9, 0.01, 10

Change = Callable[[Design, float], Design]


class ConvergenceTest:
    """Tests whether two nearby runs converge, for each value that `change` puts into the loop."""

    def __init__(self, design: Design, change: Change, horizon: float, watch: Watch | None) -> None:
        self.design, self.change, self.horizon, self.watch = design, change, horizon, watch
        self.refinement = 1
        self.nominal_swing = self.nominal_peak = math.inf

    def calibrate(self) -> bool:
        """Find a step and a horizon with which the loop shows that it settles at a value of 0."""
        for _ in range(_MOST_HALVINGS):
            ((run, twin),) = self._runs([0.0])
            if not run.diverged and run.signals["ringing"].max() * run.grid.dt <= _RADIANS:
                break
            self.refinement *= 2
        for stretch in (1, 4, 4):
            if stretch > 1 and not run.diverged:
                self.horizon *= stretch
                ((run, twin),) = self._runs([0.0])
            if self._settles(run, twin):
                self.nominal_swing = np.ptp(_quarters(run.signals["u"])[-1], axis=0).max()
                self.nominal_peak = max(size(trace.signals["x"]).max() for trace in (run, twin))
                return True
        return False

    def stable(self, values: Sequence[float]) -> list[bool]:
        return [self._settles(*pair) for pair in self._runs(values)]

    def _runs(self, values: Sequence[float]) -> list[tuple[Trace, Trace]]:
        spec = self.design.spec
        timing = replace(
            spec.simulation, t_end=self.horizon, output_dt=self.horizon / _OUTPUTS, dt=None
        )
        # A loop that hunts by one count is not unstable, yet its two runs never draw together.
        effects = replace(
            spec.effects,
            noise_dt=spec.effects.noise_dt or spec.simulation.output_dt,
            quantization=0 * spec.effects.quantization,
        )
        spec = replace(spec, simulation=timing, effects=effects)
        apart = _APART * self.design.scales.x * _uneven(len(spec.x0))
        designs = [
            self.change(replace(self.design, spec=replace(spec, x0=x0)), value)
            for value in values
            for x0 in (spec.x0, spec.x0 + apart)
        ]
        grid = stable_grid(designs[0], FIRST_RUN_SIZE).refined(self.refinement)
        loops = [build_loop(d) for d in designs]
        # A predictor that starts at y(0) can hide a change in x from the filter's modes.
        C_d = self.design.controller.D.C
        nudge = np.linalg.pinv(C_d) @ (_APART * self.design.scales.u * _uneven(len(C_d)))
        loops = [
            replace(one, values={**one.values, "x_d": k % 2 * nudge}) for k, one in enumerate(loops)
        ]
        traces = integrate(loops, grid, ("x", "u", "ringing"), self.watch)
        return list(zip(traces[::2], traces[1::2], strict=True))

    def _settles(self, run: Trace, twin: Trace) -> bool:
        if run.diverged or twin.diverged:
            return False
        # The control's swing must decay, unless the forcing explains its swing.
        x, u = run.signals["x"], run.signals["u"]
        _, middle, last = (np.ptp(part, axis=0).max() for part in _quarters(u))
        if last > max(_DECAY * middle, _AMPLIFIED * self.nominal_swing, _SMALL * np.abs(u).max()):
            return False
        _, middle, last = (part.max() for part in _quarters(size(x)))
        if last > max(_DECAY * middle, _AMPLIFIED * self.nominal_peak):
            return False
        first, _, last = (part.max() for part in _quarters(size(x - twin.signals["x"])))
        if last > first:
            return False
        # The estimates are not unique, so a small gap may stay for good.
        gaps = [part.max() for part in np.array_split(size(u - twin.signals["u"]), 4)]
        steady = gaps[3] <= _STEADY * gaps[2] <= _STEADY**2 * gaps[1]
        return bool(steady or gaps[3] <= max(_DECAY * gaps[1], _SMALL * gaps[0]))


def _uneven(count: int) -> Array:
    """Unequal entries, so that no symmetry of the plant hides a mode."""
    return np.cos(1.0 + np.arange(count))


def _quarters(signal: Array) -> tuple[Array, Array, Array]:
    """The first, second and last quarters of a signal."""
    first, second, _, last = np.array_split(signal, 4)
    return first, second, last
