"""The fixed steps of a run. Outputs and controller samples always fall on a step."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.sim.forcing import jumping_lines, run_timing, timed_parameters
from l1ctl.sim.stiffness import RK4_LIMIT, fastest_mode, loop_rates

MAX_STEPS = 2e10
# A step may span this many radians of the fastest motion: stable, if not accurate.
STABLE_RADIANS = 2.0
# A first run assumes this part of the expected signal sizes: they err high, and a retry is cheap.
FIRST_RUN_SIZE = 0.1
# Fast modes are solved exactly where they would take this many steps, and multiply them by this.
_MANY_STEPS, _FAR_FASTER = 5e5, 30
_MOST_FOR_A_DELAY = 3e6  # steps
_MOST_SHARED = 64


@dataclass(frozen=True)
class Grid:
    dt: float
    steps_per_output: int
    outputs: int  # with the one at t = 0
    steps_per_sample: int  # zero for a continuous controller
    substeps: int  # of a sampled controller, in each sample
    noise_dt: float
    hold: float = math.inf  # from then on, functions of t stand still (the noise too)
    # The parts between two switches that are close together; zero where no step is cut at all.
    division: int = 0
    exact_modes: bool = False  # whether stable modes that are too fast for dt are solved exactly

    @property
    def steps(self) -> int:
        return (self.outputs - 1) * self.steps_per_output

    @property
    def output_dt(self) -> float:
        return self.dt * self.steps_per_output

    @property
    def t_end(self) -> float:
        return self.steps * self.dt

    @property
    def effort(self) -> float:
        """The RK4 steps in each step, with those of a sampled controller."""
        return 1 + self.substeps / max(1, self.steps_per_sample)

    def span_edges(self, count: int) -> Array:
        """Returns the times at which the kernel passes from one of `count` spans to the next."""
        first_steps = -(-np.arange(count + 1) * self.steps // max(1, count))  # rounded up
        return np.asarray(first_steps * self.dt)

    def refined(self, factor: int) -> "Grid":
        return replace(
            self,
            dt=self.dt / factor,
            steps_per_output=self.steps_per_output * factor,
            steps_per_sample=self.steps_per_sample * factor,
            division=self.division * factor,
        )

    def coarsened(self, factor: int) -> "Grid | None":
        """A grid with steps at least `factor` times as long, where that lengthens every step."""
        steps = math.gcd(self.steps_per_output, self.steps_per_sample)
        if steps < factor or self.division:
            return None
        per_output, per_sample = (
            count // steps * (steps // factor)
            for count in (self.steps_per_output, self.steps_per_sample)
        )
        dt = self.output_dt / per_output
        return replace(self, dt=dt, steps_per_output=per_output, steps_per_sample=per_sample)


class Grids:
    """A run's grids and its timing, each computed once."""

    def __init__(self, design: Design) -> None:
        self.fixed = cache(partial(fixed_grid, design))
        self.stable = cache(partial(stable_grid, design))
        self.follows_signals = cache(partial(_follows_signals, design))
        self.timing = cache(partial(run_timing, design.spec))
        self.jumping_lines = cache(partial(jumping_lines, design))


class SharedGrids:
    """Gives one `Grids` to all the true loops of a design that would choose the same steps."""

    def __init__(self, design: Design) -> None:
        self.design, self.timed = design, timed_parameters(design.spec)
        self.known: dict[Hashable, Grids] = {}

    @cached_property
    def base(self) -> Grid:
        return _coarsest_grid(self.design)

    def __call__(self, run: Design, rates: Iterable[float], traits: Hashable) -> Grids:
        """`rates` are the run's own that a step may have to follow, and `traits` all the rest."""
        key = (*map(self._halvings, rates), traits, *(run.spec.parameters[k] for k in self.timed))
        if len(self.known) > _MOST_SHARED:
            self.known = {}
        return self.known.get(key) or self.known.setdefault(key, Grids(run))

    def _halvings(self, rate: float) -> float:
        """How often `rate` halves the step. A rate that may be solved exactly is kept apart."""
        if rate * self.base.t_end / STABLE_RADIANS > _MANY_STEPS:
            return -rate
        return _halvings(self.base, rate)


def fixed_grid(design: Design, dt: float) -> Grid:
    """The longest step, up to `dt`, that divides the output interval and the sample time."""
    base = _coarsest_grid(design)
    grid = base.refined(_whole(base.dt / dt))
    exact = fastest_mode(design) * grid.dt > RK4_LIMIT and _is_stiff(design, base)
    grid = _finished(design, replace(grid, exact_modes=exact))
    return grid if design.spec.simulation.cut_steps else replace(grid, division=0)


def stable_grid(design: Design, size: float) -> Grid:
    """A step that keeps RK4 stable for signals `size` times as large as the design expects.

    It divides the output interval by a power of two, so that similar runs can share their lanes.
    """
    base = _coarsest_grid(design)
    base = replace(base, exact_modes=_is_stiff(design, base))
    return _finished(design, _following(base, max(demands(design, base, size).values())))


def without_exact_modes(design: Design, grid: Grid, time: float) -> Grid:
    """`grid`, refined until RK4 itself can follow the fast modes, which changed at `time`."""
    grid = _following(replace(grid, exact_modes=False, division=0), fastest_mode(design))
    if grid.steps * grid.effort > MAX_STEPS:
        raise SpecError(
            f"the plant has a mode of {fastest_mode(design):.3g} rad/s, which can be solved "
            f"exactly only while it stays the same. Near t = {time:.3g} s it changes, or the state "
            f"escapes to infinity. Following it step by step would take {grid.steps:.3g} steps, "
            f"and the limit is {MAX_STEPS:.0e}. Slow that mode, or leave it out of the model."
        )
    return _finished(design, grid)


def demands(design: Design, grid: Grid, size: float) -> dict[str, float]:
    """Returns the rate in rad/s of each motion that the step has to follow, by name."""
    rates = loop_rates(design, size) | signal_rates(design, grid)
    return rates if grid.exact_modes else rates | {"the fastest mode": fastest_mode(design)}


def signal_rates(design: Design, grid: Grid) -> dict[str, float]:
    """Returns the rates of the signals from outside the loop, which a long step can miss."""
    spec = design.spec
    rates = {"the fastest sine of t": run_timing(spec, grid.t_end).frequency}
    if spec.effects.noise.any():
        rates["the noise (effects.noise_dt)"] = STABLE_RADIANS / grid.noise_dt
    if lines := jumping_lines(design, grid.t_end):
        shortest = max(min(lines.values()), grid.t_end / _MOST_FOR_A_DELAY)
        rates["a jump through the shortest delay"] = STABLE_RADIANS / shortest
    return rates


def step_cause(design: Design, grid: Grid) -> str:
    """Why the run takes as many steps as it does."""
    if grid.effort > 4:
        return f"the controller takes {grid.substeps:,} substeps in each sample"
    if design.spec.simulation.dt is not None and grid.dt >= design.spec.simulation.dt / 4:
        return "simulation.dt sets the step"
    name, rate = max(demands(design, grid, FIRST_RUN_SIZE).items(), key=lambda item: item[1])
    if rate * grid.dt >= STABLE_RADIANS / 8:
        return f"the step has to follow {name}, at {rate:.3g} rad/s"
    if min(grid.steps_per_output, grid.steps_per_sample or 3) <= 2:
        return "every output and every sample takes a step"
    return "longer steps did not meet simulation.tolerance"


def _follows_signals(design: Design, grid: Grid) -> bool:
    if not grid.division and run_timing(design.spec, grid.t_end).needs_cuts(grid.dt):
        return False
    return max(signal_rates(design, grid).values()) * grid.dt <= STABLE_RADIANS * (1 + 1e-9)


def _is_stiff(design: Design, base: Grid) -> bool:
    fastest = fastest_mode(design)
    if fastest * base.t_end / STABLE_RADIANS <= _MANY_STEPS:
        return False
    slow = demands(design, replace(base, exact_modes=True), FIRST_RUN_SIZE).values()
    return fastest > _FAR_FASTER * max(*slow, STABLE_RADIANS / base.dt)


def _following(grid: Grid, rate: float) -> Grid:
    return grid.refined(2 ** _halvings(grid, rate))


def _halvings(grid: Grid, rate: float) -> int:
    return math.ceil(math.log2(min(max(1.0, grid.dt * rate / STABLE_RADIANS), 1e30)))


def _coarsest_grid(design: Design) -> Grid:
    spec = design.spec
    settings, sample_time = spec.simulation, spec.adaptation.sample_time
    assert settings.t_end is not None and settings.output_dt is not None
    output_dt = min(max(settings.output_dt, settings.dt or 0), settings.t_end)
    dt, per_output, per_sample, substeps = output_dt, 1, 0, 0
    if sample_time:
        per_sample = _whole(sample_time / output_dt)
        substeps = controller_substeps(design, sample_time)
        dt = sample_time / per_sample
        per_output = max(1, round(output_dt / dt))
    outputs = _whole(settings.t_end / (dt * per_output)) + 1
    noise_dt = spec.effects.noise_dt or settings.output_dt
    return Grid(dt, per_output, outputs, per_sample, substeps, noise_dt)


def _whole(ratio: float) -> int:
    """Round up, but not for an excess that is only rounding error."""
    return max(1, math.ceil(min(ratio, 1e30) * (1 - 1e-12)))


def _finished(design: Design, grid: Grid) -> Grid:
    if (steps := grid.steps * grid.effort) > MAX_STEPS:
        raise SpecError(
            f"the run would take {steps:.3g} steps, with dt = {grid.dt:.3g} s, since "
            f"{step_cause(design, grid)}; the limit is {MAX_STEPS:.0e}. Shorten simulation.t_end, "
            "lengthen simulation.dt, or slow the loop (controller.gamma, controller.alpha, the "
            "filter)."
        )
    is_cut = grid.exact_modes or run_timing(design.spec, grid.t_end).needs_cuts(grid.dt)
    return replace(grid, division=int(is_cut or bool(jumping_lines(design, grid.t_end))))
