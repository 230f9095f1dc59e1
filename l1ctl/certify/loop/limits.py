"""The limits of the true actuator, and of the controller's model of it, beside the bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l1ctl.certify.loop.rows import Signals
from l1ctl.certify.loop.setting import Setting


@dataclass(frozen=True)
class Limit:
    name: str  # saturation or rate_limit
    input: int
    is_model: bool
    room: float  # from the equilibrium, on the nearer side
    bound: float


def limits(setting: Setting, box: Signals) -> Iterator[Limit]:
    """The loop is linear, as the proof takes it, for as long as no bound passes its room."""
    pairs = (setting.diagram.actuator, "wanted"), (setting.controller.actuator, "model_wanted")
    for actuator, rates in pairs:
        if actuator is None:
            continue
        rooms = np.minimum(-actuator.limits[:, 0], actuator.limits[:, 1])
        kinds = (
            ("saturation", rooms, box["command"]),
            ("rate_limit", actuator.rate_limit, box[rates]),
        )
        for name, room, bound in kinds:
            for j in np.flatnonzero(np.isfinite(room)).tolist():
                yield Limit(name, j, rates != "wanted", room[j], bound[j])


def limit_use(setting: Setting, box: Signals) -> float:
    """The largest share of any limit that the bounds take."""
    return max((one.bound / max(one.room, 1e-300) for one in limits(setting, box)), default=0.0)
