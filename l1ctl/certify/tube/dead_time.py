"""The plant's dead time, as more channels of the actuator: "Dead time" in docs/theory/tube.md."""

import numpy as np

from l1ctl.law.actuator import Actuator
from l1ctl.lti.network import channel, side_by_side
from l1ctl.spec.model import DeadTime


def with_dead_time(
    actuator: Actuator, dead: DeadTime | None
) -> tuple[Actuator, np.ndarray, np.ndarray]:
    """Return the actuator with a later copy of an input's channel for each dead time.

    The input of each channel comes next, and then the channel that drives each column of `dead.B`.
    """
    inputs = np.arange(len(actuator.speed))
    if dead is None:
        return actuator, inputs, inputs
    taps, is_late = np.array(dead.inputs), dead.seconds > 0
    copied = taps[is_late]
    taps[is_late] = len(inputs) + np.arange(len(copied))
    inputs, G = np.hstack([inputs, copied]), actuator.dynamics
    longer = Actuator(
        np.hstack([actuator.delay, actuator.delay[copied] + dead.seconds[is_late]]),
        actuator.limits[inputs],
        actuator.speed[inputs],
        actuator.rate_limit[inputs],
        G and side_by_side([G, *(channel(G, j) for j in copied)]),
    )
    return longer, inputs, taps
