"""The delay margins that `tune` keeps: the whole loop's, at the worst over all the ranges."""

from dataclasses import dataclass, replace

import numpy as np

from l1ctl.design.gain_estimates import extreme_estimates
from l1ctl.design.result import Design
from l1ctl.spec.load import with_overrides
from l1ctl.study.margin.conditions import Condition, own_conditions
from l1ctl.study.margin.simulated import delay_margin
from l1ctl.study.margin.whole_loop import WholeLoop, every_loop, whole_loops, worst_loop


@dataclass(frozen=True)
class DelayMargins:
    """Delay margins in seconds beyond the spec's own delay, simulated only if certified."""

    worst: WholeLoop  # the linear loop with the least delay margin
    simulated: float | None = None

    @property
    def linear(self) -> float:
        return self.worst.margin("delay_margin")


def linear_margin(design: Design) -> DelayMargins:
    """Returns the worst linear delay margin over ω, ω̂, the parameters and the run."""
    return DelayMargins(worst_loop(every_loop(design), "delay_margin"))


def simulated_margin(design: Design, worst: Condition) -> float:
    """Returns the lesser simulated delay margin of the spec's own run and the `worst` one."""
    specs, own = [design.spec], own_conditions(design)
    is_own = any(np.array_equal(one.plant.omega, worst.plant.omega) for one in own)
    if worst.parameters or not is_own:
        gain = {"uncertainty.omega": np.asarray(worst.plant.omega).tolist()}
        varied = with_overrides(design.spec, {**design.chosen, **gain})
        specs.append(replace(varied, parameters=worst.every, effects=worst.effects))
    spare = (
        delay_margin(replace(design, spec=spec)).value - spec.effects.input_delay.max()
        for spec in specs
    )
    return max(0.0, float(min(spare)))


def guiding_conditions(start: Design) -> list[Condition]:
    """Returns the few conditions that a search can afford: the worst plant, at ω's two ends."""
    worst = linear_margin(start).worst.condition
    ends = sorted(set(start.spec.uncertainty.omega_range))
    is_end = any(np.array_equal(worst.plant.omega, omega) for omega in ends)
    return [*(worst.at_gain(omega) for omega in ends), *([] if is_end else [worst])]


def estimated_margin(design: Design, conditions: list[Condition]) -> float:
    """The least linear delay margin at these conditions, with crossovers found on a grid."""
    loops = whole_loops(design, conditions, extreme_estimates(design.adaptation))
    closed = [replace(one.loop, exact=False) for one in loops]
    return min(part.delay_margin for one in closed for part in (one, *one.channels))
