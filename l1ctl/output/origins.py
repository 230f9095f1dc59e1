"""The values from which a run's signals are written, in files, plots and reports."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from l1ctl.arrays import Array

if TYPE_CHECKING:
    from l1ctl.spec.model import Spec


def origins(spec: "Spec") -> dict[str, Array]:
    """What to add to each signal of the simulator, which works from the equilibrium."""
    outputs = dict.fromkeys(("y", "y_m", "y_hat", "y_ref", "y_measured"), spec.y_origin)
    every = {"x": spec.plant.x_e, "r": spec.r_origin, **outputs}
    return {name: origin for name, origin in every.items() if origin.any()}


def as_written(spec: "Spec", signals: Mapping[str, Array]) -> dict[str, Array]:
    """x in the plant's own units, and with `plant.absolute` y and r too."""
    added = origins(spec)
    return {name: v + added[name] if name in added else v for name, v in signals.items()}


def final_outputs(design: Mapping[str, Any], y: Array) -> list[str]:
    """A sentence on where the tracked outputs end, for those that do not rest at zero.

    `design` and `y` are as a recording holds them.
    """
    if not design.get("equilibrium"):
        return []
    rest = np.array(design["controller"]["C_m"]) @ design["equilibrium"]["x"]
    ends = y[-1] + (0 if design.get("absolute") else rest)
    parts = [
        f"{design['output_labels'][i]} ends at {ends[i]:.5g}"
        + ("" if design.get("absolute") else f", with y and r measured from {rest[i]:.5g}")
        for i in design["tracked"]
        if rest[i]
    ]
    return [f"In the plant's own units, {'; '.join(parts)}."] if parts else []
