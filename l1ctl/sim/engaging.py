"""The switch at simulation.engage_at, from the baseline alone to the adaptive law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.baseline import CHANGE
from l1ctl.law.engage import Engagement
from l1ctl.law.origin import ORIGIN
from l1ctl.sim.grid import Grid


@dataclass(frozen=True)
class Engaging:
    time: float
    idle: Mapping[str, Array]  # the constants that differ until then
    engagement: Engagement

    def step(self, grid: Grid) -> int:
        """The first sample, or else the first output, that is not before its time."""
        steps = grid.steps_per_sample or grid.steps_per_output
        return steps * max(1, math.ceil(min(self.time / (steps * grid.dt), grid.steps + 1) - 1e-9))

    def switch(self, loop: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        """The vectors to set, and what the law then recalls of its outputs, by their names.

        `loop` holds the loop's vectors. A sampled law is engaged with its last sample.
        """
        law, end = self.engagement.law, "_ramp" * ("r_ramp" in loop)
        y, r = loop[f"y_measured{end}"], loop[f"r{end}"]
        command, baseline = self.engagement.at_rest(y, loop["command"])
        if "baseline_rows" in loop:  # it reads the exact state
            baseline = loop["baseline_rows"].reshape(len(command), -1, order="F") @ loop["x"]
        z, origin = self.engagement.states(y, r, command, baseline)
        vectors = {name: z[place] for name, place in law.places.items()} | {ORIGIN: origin}
        ramps = {"baseline_measured_ramp": baseline, "u_applied_ramp": loop["u_applied"]}
        recalled = {"command": command}
        if law.change:
            inputs = {"y": y[:, None], "r": r[:, None]}
            recalled[CHANGE] = np.ravel(law.baseline_change(z[:, None], inputs))
        return vectors | {name: value for name, value in ramps.items() if name in loop}, recalled
