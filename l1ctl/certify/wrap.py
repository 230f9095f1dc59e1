"""When bounds on the loop with continuous angles also hold with `plant.wrap`.

Let a reading stay within Y of its equilibrium, and its reference within R. Two readings then differ
by at most 2Y, and the reference from a reading by at most Y + R. While both are under half a
period, unwrapping returns the true reading and leaves the reference as it is. By induction over the
samples, the two loops are then the same.
"""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.result import Reason
from l1ctl.design.result import Design
from l1ctl.spec.labels import output_labels


def unproved_wrap(design: Design, x_max: Array | None, r_max: Array) -> Iterator[Reason]:
    """Yield why unwrapping is not shown to be exact, given bounds on |x| and |r|."""
    spec, C = design.spec, design.spec.plant.C
    for i, period, j in spec.wrap:
        name = output_labels(spec)[i]
        if x_max is None:
            yield Reason(
                "plant.wrap", f"{name} wraps, and has no bound that rules out a wrong turn"
            )
            continue
        reading = float(np.abs(C[i]) @ x_max[: C.shape[1]] + design.diagram.sensor_errors[i])
        allowed = min(period / 4, period / 2 - (0 if j is None else r_max[j]))
        if not reading < allowed:
            yield Reason(
                "plant.wrap",
                f"{name} wraps, and its reading is only bounded by {reading:.4g}: the proof needs "
                f"that under a quarter period, {period / 4:.4g}, and with |r| added under a half",
            )
