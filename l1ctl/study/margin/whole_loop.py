"""Margins of the whole linear loop, broken at the true plant's input, and its gain to noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.gain_estimates import extreme_estimates, gain_estimates
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.law.loop import LinearLoop
from l1ctl.lti.frequency import Spectrum, spectrum
from l1ctl.lti.margins import ClosedLoop, Margins, close_loop
from l1ctl.lti.network import Block
from l1ctl.lti.peak import peak_gain
from l1ctl.lti.variance import output_variance
from l1ctl.memo import memoized
from l1ctl.study.margin.conditions import Condition, own_conditions, range_conditions

MARGINS = ("gain_margin", "gain_margin_down", "phase_margin", "delay_margin", "disk_margin")
_PLOTTED_POINTS = 900
_PAST = 1.01  # times a gain margin, to find an instability between two gains that were tried
# Where the margins are taken: at every condition, at the ends of the ranges of ω and ω̂, or nowhere.
Extent = Literal["all", "ends", "none"]

# Limits on states × inputs, and on states. Margins take ten times as long as poles.
_SMALL, _LARGE = 100, 120
# A stable loop with less than either of these is fragile: a factor on the gain, and degrees.
FRAGILE_GAIN, FRAGILE_PHASE = 10 ** (3 / 20), 20.0


@dataclass(frozen=True)
class WholeLoop:
    """A controller, with its estimate ω̂ held at one value, around one plant."""

    model: LinearLoop
    condition: Condition

    @cached_property
    def loop(self) -> ClosedLoop:
        return close_loop(self.model.at_input(self.condition.plant), self.model.sample_time)

    @cached_property
    def closed(self) -> Block:
        return self.model.closed(self.condition.plant)

    @cached_property
    def together(self) -> Margins:
        return self.loop.margins()

    @cached_property
    def channels(self) -> list[Margins]:
        parts = self.loop.channels
        return [one.margins() for one in parts] if len(parts) > 1 else [self.together]

    @cached_property
    def least(self) -> Margins:
        """The least of each margin, a loop at a time or all at once."""
        if not self.loop.stable:
            return self.together
        return replace(
            min([self.together, *self.channels], key=lambda one: one.phase_margin),
            gain_margin=self.margin("gain_margin"),
            gain_margin_down=self.margin("gain_margin_down"),
            delay_margin=self.margin("delay_margin"),
            disk_margin=self.margin("disk_margin"),
        )

    def margin(self, name: str) -> float:
        """One field of `least`, without the cost of the others."""
        if not self.loop.stable:
            return float(getattr(self.together, name))
        parts = self.loop, *self.loop.channels
        if name == "gain_margin_down":
            return max(part.gain_margins[0] for part in parts)
        if name == "gain_margin":
            return min(part.gain_margins[1] for part in parts)
        return float(min(getattr(part, name) for part in parts))

    @property
    def is_fragile(self) -> bool:
        """Whether it is stable, but by under 3 dB up or down, or by under 20°."""
        return self.loop.stable and (
            self.margin("gain_margin") < FRAGILE_GAIN
            or self.margin("gain_margin_down") > 1 / FRAGILE_GAIN
            or self.margin("phase_margin") < FRAGILE_PHASE
        )

    @property
    def pole(self) -> complex:
        """The closed loop's rightmost pole, in 1/s."""
        poles = self.loop.poles
        pole = poles[poles.real.argmax()]
        return complex(pole.real, abs(pole.imag) if abs(pole.imag) > 1e-9 * abs(pole) else 0)

    @cached_property
    def from_noise(self) -> Spectrum:
        """The response from the sensors to the command."""
        return spectrum(self.closed.part(["noise"], ["command"]), self.model.sample_time)

    @cached_property
    def noise_gain(self) -> tuple[float, float]:
        """The peak gain from the sensors to the command, and its frequency; nan if unstable."""
        return peak_gain(self.from_noise) if self.loop.stable else (math.nan, math.nan)

    def noise_rms(self, hold: float) -> Array | None:
        """Returns each command's RMS due to noise and quantization, or None with neither."""
        effects, T = self.condition.effects, self.model.sample_time
        sources = (effects.noise, hold), (effects.quantization / math.sqrt(12), T or hold)
        if not (self.loop.stable and any(spread.any() for spread, _ in sources)):
            return None
        G = self.closed.part(["noise"], ["command"])
        return np.sqrt(sum(output_variance(G, T, *each) for each in sources if each[0].any()))


def whole_loops(
    design: Design, conditions: Sequence[Condition], estimates: Sequence[float] | None = None
) -> list[WholeLoop]:
    """Each condition at each of the `estimates` ω̂: by default its start, and then its extremes."""
    c, T = design.controller, design.spec.adaptation.sample_time
    substeps = controller_substeps(design, T) if T else None
    return [
        WholeLoop(_model(c, design.adaptation, condition.effects, T, substeps, estimate), condition)
        for condition in conditions
        for estimate in estimates or gain_estimates(design.adaptation)
    ]


# Conditions with the same effects share the work on the controller.
_model = memoized(LinearLoop)


def own_loop(design: Design) -> WholeLoop:
    """Returns the loop around the spec's own plant at t = 0, with ω̂ at its first value."""
    return whole_loops(design, own_conditions(design)[:1])[0]


def baseline_loops(loops: Sequence[WholeLoop]) -> list[WholeLoop]:
    """The baseline alone, once at each condition of `loops`; none if there is no baseline."""
    c, T = loops[0].model.controller, loops[0].model.sample_time
    conditions = {id(one.condition): one.condition for one in loops if c.baseline}
    return [
        WholeLoop(_model(c, None, condition.effects, T, loops[0].model.substeps), condition)
        for condition in conditions.values()
    ]


def every_loop(design: Design) -> list[WholeLoop]:
    """The spec's own loop first, and then those over the ranges and over ω̂.

    ω is a gain at the plant's input, so a gain margin tells of an instability between its values.
    """
    loops = whole_loops(design, own_conditions(design))
    ranged = whole_loops(design, range_conditions(design))
    if all(one.loop.stable for one in ranged):
        for one in tuple(ranged):
            lost = float(np.max(one.condition.plant.omega)) * one.loop.gain_margins[1] * _PAST
            if lost < design.spec.uncertainty.omega_range[1]:
                ranged.append(WholeLoop(one.model, one.condition.at_gain(lost)))
    return loops + ranged


@memoized
def quick_loops(design: Design) -> tuple[list[WholeLoop], Extent]:
    """Returns the loops that a design's report can afford: fewer, if it is large and stable."""
    order = len(own_loop(design).loop.poles)
    if order * len(design.spec.plant.inputs) <= _SMALL:
        return every_loop(design), "all"
    loops = whole_loops(design, own_conditions(design))
    ranged = whole_loops(design, range_conditions(design))
    if not all(one.loop.stable for one in (*loops, *ranged)):
        return loops + ranged, "all"
    if order > _LARGE:
        return loops, "none"
    ends = design.spec.uncertainty.omega_range
    plain = (one for one in ranged if not one.condition.parameters)
    extremes = extreme_estimates(design.adaptation)
    at_ends = (one for one in plain if one.condition.plant.omega in ends)
    kept = [loops[0], *(one for one in at_ends if one.model.omega_hat in extremes)]
    if varied := [one for one in ranged if one.condition.parameters]:
        frequencies = loop_frequencies(loops[0].loop)[::4]
        kept.append(max(varied, key=lambda one: _sampled_peak(one.loop, frequencies)))
    return kept, "ends"


def _sampled_peak(loop: ClosedLoop, frequencies: Array) -> float:
    """The peak of |T − ½| in any channel on a grid: a cheap sign of how near it is to the edge."""
    T = loop.T(loop.T.warp(frequencies))
    return float(abs(np.hstack([np.einsum("kii->ki", T), np.linalg.eigvals(T)]) - 0.5).max())


def worst_loop(loops: Sequence[WholeLoop], name: str) -> WholeLoop:
    """The loop with the worst margin of that name, or the most unstable one if there is any."""
    if unstable := [one for one in loops if not one.loop.stable]:
        return max(unstable, key=lambda one: one.pole.real)
    return (max if name == "gain_margin_down" else min)(loops, key=lambda one: one.margin(name))


def noise_hold(design: Design) -> float:
    """The seconds for which a run holds each sample of the noise."""
    return design.spec.effects.noise_dt or design.spec.simulation.output_dt or math.nan


def loop_frequencies(loop: ClosedLoop) -> Array:
    """Returns frequencies to plot: around the crossovers and resonances, up to Nyquist's."""
    crossovers = np.concatenate([one.gain_crossovers[0] for one in loop.channels])
    marks = crossovers if crossovers.size else np.array([np.median(abs(loop.poles)) or 1.0])
    high = min(100 * marks.max(), 0.999 * float(loop.T.unwarp(np.array(np.inf))))
    low = min(marks.min(), high) / 100
    sharp = loop.poles[abs(loop.poles.real) < 0.05 * loop.poles.imag]
    near = (sharp.imag + np.linspace(-8, 8, 81)[:, None] * sharp.real).ravel()
    return np.union1d(np.geomspace(low, high, _PLOTTED_POINTS), near[(low < near) & (near < high)])
