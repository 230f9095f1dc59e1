"""The figures of one design: its linear loops over the ranges, and its runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.design.family import corners
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.lti.variance import step_size
from l1ctl.sim.behaviour.verdict import behaviours
from l1ctl.sim.channels import ERROR, OUTPUT_TALLIES
from l1ctl.sim.loop import Loop, build_loop
from l1ctl.sim.metrics import METRIC_SIGNALS
from l1ctl.sim.step_control import Solution, solve
from l1ctl.sim.tallies import Spans, extremes_of, with_extremes
from l1ctl.spec.model import Spec
from l1ctl.study.margin.conditions import (
    Condition,
    across_gains,
    own_conditions,
    range_conditions,
    with_parameters,
)
from l1ctl.study.margin.filter_loop import bandwidth
from l1ctl.study.margin.whole_loop import WholeLoop, every_loop, noise_hold, whole_loops
from l1ctl.study.tune.tracking.demands import RANGED, Demand

LEVELS = 8  # from the spec's own parameters to each corner of their ranges
_DAMPING = 0.01  # the least that counts as holding a plant
_MOST_RUNS = 4  # at other values of the parameters
_SIGNALS = (*METRIC_SIGNALS, "timed", "u_applied")
_TALLIES = (*OUTPUT_TALLIES, *extremes_of("u_applied"))


class Course:
    """The plants and the desired response on which every design is tried."""

    def __init__(self, start: Design) -> None:
        spec, own = start.spec, own_conditions(start)
        self.gains = sorted(set(spec.uncertainty.omega_range))
        self.own, self.of_run = own[0], own
        self.conditions = own + [one for one in range_conditions(start) if not one.parameters]
        ranges = spec.uncertainty.parameter_ranges
        self.rays = [
            [with_parameters(start, _toward(spec, end, k / LEVELS)) for k in range(1, LEVELS + 1)]
            for end in (corners(ranges) if ranges else ())
        ]
        self.desired: tuple[Array, Array] | None = None  # t and y_m of the spec as it was given

    def at_gains(self, condition: Condition) -> list[Condition]:
        """Returns `condition` at both ends of `omega_range`, and at any ω that it sets itself."""
        return across_gains(condition, self.own, self.gains)


@dataclass(frozen=True)
class Trial:
    """One design's figures, each computed when first read."""

    design: Assessed
    course: Course

    def figure(self, name: str) -> float:
        """Returns the figure that a demand limits. A margin is the worst over ω, ω̂ and inputs."""
        if name.startswith(RANGED):
            return self._ranged_margins[name.removeprefix(RANGED)]
        if name.endswith("margin"):
            return self._margins[name]
        return float(getattr(self, name))

    def missed(self, demands: Mapping[str, Demand]) -> list[str]:
        return [name for name, one in demands.items() if one.shortfall(name, self.figure(name)) > 0]

    @property
    def works(self) -> bool:
        return self.stable and self.error < math.inf and self.behaviour == "settles"

    @cached_property
    def loops(self) -> list[WholeLoop]:
        return whole_loops(self.design, self.course.conditions)

    @cached_property
    def damping(self) -> float:
        """The least damping ratio of any pole, which is negative for an unstable loop."""
        return min(map(_damping, self.loops))

    @property
    def stable(self) -> bool:
        return all(one.loop.stable for one in self.loops)

    @cached_property
    def _margins(self) -> dict[str, float]:
        return _least_margins(self.loops)

    @cached_property
    def _ranged_margins(self) -> dict[str, float]:
        return _least_margins(every_loop(self.design))

    @cached_property
    def reach(self) -> list[float]:
        """For each ray, how many levels stay damped, with an interpolated part of the next."""
        least, levels = min(_DAMPING, self.damping / 2), []
        for ray in self.course.rays:
            level, last = float(LEVELS), self.damping
            for k, condition in enumerate(ray):
                if (damping := self._damping_at(condition)) <= least:
                    level = k + (0.999 * (last - least) / (last - damping) if last > least else 0)
                    break
                last = damping
            levels.append(level if self.stable else 0.0)
        return levels

    @property
    def parameter_share(self) -> float:
        """The share of the way to the worst corner that is held."""
        return min(self.reach) / LEVELS

    @property
    def held(self) -> list[Condition]:
        """The furthest condition toward each corner at which the loop stays damped."""
        pairs = zip(self.course.rays, self.reach, strict=True)
        return [ray[int(level) - 1] for ray, level in pairs if level >= 1]

    @cached_property
    def _own(self) -> WholeLoop:
        return whole_loops(self.design, [self.course.own], [self.design.adaptation.omega_start])[0]

    @cached_property
    def noise_gain(self) -> float:
        return self._own.noise_gain[0] if self._own.loop.stable else math.inf

    @cached_property
    def noise(self) -> float:
        rms = self._own.noise_rms(noise_hold(self.design))
        return math.inf if rms is None else float(rms.max())

    @cached_property
    def load_error(self) -> float:
        """The RMS error in the linear loop over the run, after a unit step in load at an input."""
        if not self._own.loop.stable:
            return math.inf
        spec, G = self.design.spec, self._own.closed.part(["f"], ["y"])
        rows, duration = list(self.design.controller.judged_outputs), spec.simulation.t_end or 1.0
        G = replace(G, C=G.C[rows], D=G.D[rows])
        return step_size(G, spec.adaptation.sample_time, duration) / math.sqrt(duration)

    @property
    def bandwidth(self) -> float:
        """The filter's bandwidth at the spec's ω, in rad/s."""
        return bandwidth(self.design.controller.D, self.design.spec.omega)

    @property
    def substeps(self) -> float:
        return controller_substeps(self.design, self.design.spec.adaptation.sample_time or 0.0)

    @cached_property
    def runs(self) -> tuple[list[Loop], list[Solution]]:
        """The spec's own run, and then some at the furthest parameters that are held."""
        spec = self.design.spec
        others = self.held[:_MOST_RUNS]
        specs = [spec, *(replace(spec, parameters=c.every, effects=c.effects) for c in others)]
        loops = [build_loop(replace(self.design, spec=one)) for one in specs]
        return loops, solve(loops, _SIGNALS, verify=False, tallies=_TALLIES)

    @property
    def signals(self) -> Mapping[str, Array]:
        return self.runs[1][0].trace.signals

    @property
    def spans(self) -> Spans:
        return self.runs[1][0].trace.spans

    def curves(self) -> list[tuple[Array, Array]]:
        """The times and values of each tracked output's error, and then of each input."""
        t, edges, rows = self.signals["t"], self.spans.edges, self.design.controller.judged_outputs
        low, high = self.spans.extremes(ERROR)
        curves = []
        for i, error, own in zip(rows, self.errors, self._own_errors, strict=True):
            times, values = with_extremes(t, own, edges, low[:, i], high[:, i])
            curves.append((times, values + np.interp(times, t, error - own)))
        low, high = self.spans.extremes("u_applied")
        inputs = zip(self.signals["u_applied"].T, low.T, high.T, strict=True)
        return curves + [with_extremes(t, u, edges, *ends) for u, *ends in inputs]

    @property
    def _own_errors(self) -> Array:
        """The error from this design's desired response, which may differ from the spec's."""
        errors = (self.signals["y"] - self.signals["y_m"]).T
        return errors[list(self.design.controller.judged_outputs)]

    @cached_property
    def error(self) -> float:
        """The RMS of ‖y − y_m‖₂ over the tracked outputs, in the spec's own run."""
        if any(solution.failure for solution in self.runs[1]):
            return math.inf
        # The design's own error is known at every step, and the move of y_m only at the samples.
        own = self.spans.mean("square", ERROR)[list(self.design.controller.judged_outputs)].sum()
        moved = (self.errors**2 - self._own_errors**2).mean(axis=1).sum()
        return math.sqrt(max(0.0, own + moved))

    @property
    def error_floor(self) -> float:
        """The error that rounding leaves in a run."""
        return 1e-9 * self.design.scales.x

    @property
    def errors(self) -> Array:
        """The error y − y_m at the stored times, with a row for each tracked output."""
        t, y = self.signals["t"], self.signals["y"]
        times, y_m = self.course.desired or (t, self.signals["y_m"])
        rows = self.design.controller.judged_outputs
        return np.array([y[:, i] - np.interp(t, times, y_m[:, i]) for i in rows])

    @property
    def tail(self) -> float:
        """The largest error in the last tenth of the run, as a share of that in all of it."""
        if self.error == math.inf:
            return math.inf
        errors = self.curves()[: len(self.design.controller.judged_outputs)]
        late = max(abs(values[t >= 0.9 * t[-1]]).max() for t, values in errors)
        return float(late / (max(abs(values).max() for _, values in errors) or 1.0))

    @property
    def u(self) -> float:
        if self.error == math.inf:
            return math.inf
        return max(float(one.trace.spans.peak("u_applied").max()) for one in self.runs[1])

    @cached_property
    def behaviour(self) -> str:
        loops, solutions = self.runs
        return behaviours(loops[:1], solutions[:1])[0] or "stops"

    def _damping_at(self, condition: Condition) -> float:
        return min(map(_damping, whole_loops(self.design, self.course.at_gains(condition))))


def _least_margins(loops: list[WholeLoop]) -> dict[str, float]:
    if not all(one.loop.stable for one in loops):
        return {"gain_margin": 1.0, "phase_margin": 0.0, "delay_margin": 0.0}
    parts = [part for one in loops for part in (one.loop, *one.loop.channels)]
    return {
        "gain_margin": min(one.least_gain_margin for one in parts),
        "phase_margin": min(one.phase_margin for one in parts),
        "delay_margin": min(one.delay_margin for one in parts),
    }


def _damping(one: WholeLoop) -> float:
    poles = one.loop.poles
    least = float((-poles.real / np.maximum(abs(poles), 1e-300)).min())
    return least if one.loop.stable else min(least, 0.0)


def _toward(spec: Spec, end: Mapping[str, float], share: float) -> dict[str, float]:
    """Returns the parameters `share` of the way to `end`, geometrically where the sign is kept."""

    def between(a: float, b: float) -> float:
        return b if share == 1 else a * (b / a) ** share if a * b > 0 else a + share * (b - a)

    return {name: between(spec.parameters[name], value) for name, value in end.items()}
