"""The fixed steps of a run. Outputs and controller samples always fall on a step."""

import math
from dataclasses import dataclass, replace

from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.sim.stiffness import controller_rate, controller_substeps, plant_rate

MAX_STEPS = 2e10
# A step may span this many radians of the fastest motion: stable, if not accurate.
_STABLE_RADIANS = 2.0
# The design's expected sizes err on the high side, and a first run that is too coarse costs little.
HOPEFUL_SIZE = 0.1


@dataclass(frozen=True)
class Grid:
    dt: float
    steps_per_output: int
    outputs: int  # with the one at t = 0
    steps_per_sample: int  # zero for a continuous controller
    substeps: int  # of a sampled controller, in each sample
    noise_dt: float
    hold: float = math.inf  # from then on, functions of t stand still (the noise too)

    @property
    def steps(self) -> int:
        return (self.outputs - 1) * self.steps_per_output

    @property
    def output_dt(self) -> float:
        return self.dt * self.steps_per_output

    def refined(self, factor: int) -> "Grid":
        return replace(
            self,
            dt=self.dt / factor,
            steps_per_output=self.steps_per_output * factor,
            steps_per_sample=self.steps_per_sample * factor,
        )


def fixed_grid(design: Design, dt: float) -> Grid:
    """The longest step, up to `dt`, that divides the output interval and the sample time."""
    base = _coarsest_grid(design)
    return _checked(base.refined(_whole(base.dt / dt)))


def stable_grid(design: Design, size: float) -> Grid:
    """A step that keeps RK4 stable for signals `size` times as large as the design expects.

    It divides the output interval by a power of two, so that similar runs can share their lanes.
    """
    base, effects = _coarsest_grid(design), design.spec.effects
    rate = max(plant_rate(design), 0 if base.steps_per_sample else controller_rate(design, size))
    if effects.noise.any():
        rate = max(rate, _STABLE_RADIANS / base.noise_dt)
    divisions = max(1.0, base.dt * rate / _STABLE_RADIANS)
    return _checked(base.refined(2 ** math.ceil(math.log2(min(divisions, 1e30)))))


def _coarsest_grid(design: Design) -> Grid:
    spec = design.spec
    settings, sample_time = spec.simulation, spec.adaptation.sample_time
    assert settings.t_end is not None and settings.output_dt is not None
    output_dt = min(max(settings.output_dt, settings.dt or 0), settings.t_end)
    dt, per_output, per_sample, substeps = output_dt, 1, 0, 0
    if sample_time:
        per_sample, substeps = (
            _whole(sample_time / output_dt),
            controller_substeps(design, sample_time),
        )
        dt = sample_time / per_sample
        per_output = max(1, round(output_dt / dt))
    outputs = _whole(settings.t_end / (dt * per_output)) + 1
    noise_dt = spec.effects.noise_dt or settings.output_dt
    return Grid(dt, per_output, outputs, per_sample, substeps, noise_dt)


def _whole(ratio: float) -> int:
    """Round up, but not for an excess that is only rounding error."""
    return max(1, math.ceil(min(ratio, 1e30) * (1 - 1e-12)))


def _checked(grid: Grid) -> Grid:
    steps = grid.steps * (1 + grid.substeps / max(1, grid.steps_per_sample))
    if steps > MAX_STEPS:
        raise SpecError(
            f"the run would take {steps:.3g} steps, with dt = {grid.dt:.3g} s, and the limit is "
            f"{MAX_STEPS:.0e}. Shorten simulation.t_end, lengthen simulation.dt, or slow the loop "
            "(controller.gamma, controller.alpha, the filter)."
        )
    return grid
