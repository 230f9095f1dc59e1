"""A rate limit with no lag: section 8 of docs/theory/loop-certificate.md.

A sampled command moves in steps, so such an actuator is always a little behind it. While no step
exceeds the rate limit R times the sample time, a step Δ leaves an error of area Δ²/(2R), and the
actuator has caught up before the next.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import section_of
from l1ctl.certify.loop.plant import SplitPlant
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.result import Reason
from l1ctl.design.result import Design
from l1ctl.law.actuator import in_samples


class SlewInputs(NamedTuple):
    """Bounds on the actuator's tracking error at the plant's input, where ω multiplies it."""

    mean: Array  # over one sample interval, for each of the plant's taps
    area: Array  # of the error less its mean, up to any time, for each of the `slewing_taps`
    noise: Array  # what that area adds to a sensor that is read between two samples


def slewing_taps(setting: Setting, plant: SplitPlant) -> np.ndarray:
    """Mark the plant's taps that get a sampled command through a rate limit with no lag."""
    return np.isin(plant.taps, setting.diagram.actuator.slewing) & bool(setting.diagram.sample_time)


def slew_inputs(setting: Setting, plant: SplitPlant, omega: float, rates: Array) -> SlewInputs:
    """Bound that error for gains up to `omega`, and commands that step by up to `rates`·T."""
    diagram, T = setting.diagram, setting.diagram.sample_time
    mean, noise = np.zeros(len(plant.taps)), np.zeros(len(plant.C))
    if not T or not diagram.actuator.slewing.size:
        return SlewInputs(mean, np.zeros(0), noise)
    taps = slewing_taps(setting, plant)
    area = (omega * (rates * T) ** 2 / (2 * diagram.actuator.rate_limit))[plant.taps][taps]
    mean[taps] = area / T
    is_between = in_samples(diagram.sensors[0].delay, T)[1] > 0
    return SlewInputs(mean, area, is_between * (np.abs(plant.C @ plant.B[:, taps]) @ area))


def uncovered_slew(design: Design) -> Iterator[Reason]:
    """Yield a reason where the argument does not apply, so that a lag has to be stated."""
    spec, c, diagram = design.spec, design.controller, design.diagram
    actuator, T = diagram.actuator, diagram.sample_time
    if not actuator.slewing.size:
        return
    if T:
        is_read_midway = c.measured and in_samples(actuator.delay, T)[1].any()
        is_covered = not (actuator.dynamics or is_read_midway)
        cause = "before a transfer function, or measured while it moves"
    else:
        is_smooth = not spec.uncertainty.rho_0 and spec.effects.has_perfect_sensors
        reads_r = c.is_direct or (c.baseline and "r" in c.baseline.D)
        is_covered = not reads_r and (c.baseline is None or is_smooth)
        cause = "under a command that can jump"
    if not is_covered:
        section = section_of(spec, "rate_limit")
        yield Reason(
            f"{section}.rate_limit",
            f"the loop certificate does not cover a rate limit with no lag {cause}: state the "
            f"actuator's own lag in {section}.actuator_lag",
        )
