"""The law from one sample to the next, in NumPy, as the exported C runs it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import in_samples
from l1ctl.law.baseline import HELD_CHANGE
from l1ctl.law.law import ESTIMATES
from l1ctl.law.numeric import Values
from l1ctl.law.open_law import OpenLaw


@dataclass(frozen=True)
class SampledLaw:
    """Each column of its arrays is a controller of its own."""

    law: OpenLaw
    T: float
    substeps: int

    def advance(self, z: Array, last: Values, now: Values, sent: Sequence[Array]) -> Array:
        """z one sample later, by RK4, with the inputs in straight lines from `last` to `now`.

        `sent` holds the past commands, with the newest at its end.
        """
        law, c, h = self.law, self.law.controller, self.T / self.substeps
        held = dict(now)
        if "sent" in law.inputs:
            whole, share = in_samples(c.delay, self.T)
            newer, older = (
                np.array([sent[-age - delay][i] for i, delay in enumerate(whole)]) for age in (1, 2)
            )
            held["sent"] = newer + share[:, None] * (older - newer)
        if law.change:
            held[HELD_CHANGE] = law.baseline_change(z, last)
        ramps = [(k, last[k], (now[k] - last[k]) / self.substeps) for k in c.ramped if k in last]
        lowest, highest = np.full((2, law.size, 1), [[[-np.inf]], [[np.inf]]])
        for k, name in enumerate(ESTIMATES):
            lowest[law.places[name]] = law.constants["lowest"][k]
            highest[law.places[name]] = law.constants["highest"][k]

        for substep in range(self.substeps):
            start, middle, end = (
                held | {k: first + (substep + part) * slope for k, first, slope in ramps}
                for part in (0, 0.5, 1)
            )
            k1 = law.rate(z, start)
            k2 = law.rate(z + h / 2 * k1, middle)
            k3 = law.rate(z + h / 2 * k2, middle)
            z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + law.rate(z + h * k3, end))
            z = np.minimum(np.maximum(z, lowest), highest)
        return z
