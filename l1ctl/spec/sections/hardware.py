"""The sections `hardware`, for what the designer knows, and `effects`, for what a run meets."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.spec import shapes
from l1ctl.spec.faults import Fault
from l1ctl.spec.keys import children
from l1ctl.spec.model import Effects, Plant
from l1ctl.spec.sections.transfers import actuator_system
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.values import Values, frozen

OF_INPUTS = ("input_delay", "actuator_lag", "rate_limit")
OF_OUTPUTS = ("measurement_delay", "noise", "noise_bound", "quantization")


def read_hardware(values: Values, plant: Plant) -> tuple[Effects, Effects]:
    """The hardware, and the effects: each key of those falls back on the hardware's."""
    m, p = plant_has(len(plant.inputs), "input"), plant_has(len(plant.outputs), "output")
    u_e = plant.u_e

    def read(key: str) -> Any:
        section, name = key.split(".")
        if name in OF_INPUTS + OF_OUTPUTS:
            return values.array(key, shapes.repeated, *(m if name in OF_INPUTS else p))
        if name == "saturation":
            return values.read(key, _saturation, values, *m, u_e if section == "hardware" else None)
        if name == "actuator":
            return values.read(key, actuator_system, values, *m)
        return values.integer(key) if name == "seed" else values.number(key)

    keys = children("effects")
    hardware = Effects(**{name: read(f"hardware.{name}") for name in keys})
    return hardware, replace(hardware, **{n: read(k) for n, k in keys.items() if values.has(k)})


def _saturation(value: Any, values: Values, m: int, why: str, u_e: Array | None) -> Array:
    """m×2: the lowest and the highest value of each input, less any `trim` that they include."""

    def limits(given: Any) -> Array:
        return shapes.repeated(np.array(values.evaluate(given, infinite=True)), m, why)

    if isinstance(value, dict):
        low, high = limits(value.get("min", "-inf")), limits(value.get("max", "inf"))
        if (low >= high).any():
            raise Fault("is reversed or empty; make min less than max")
    elif np.min(values.evaluate(value, infinite=True)) <= 0:
        raise Fault("must be a positive magnitude; for a range, write {min: -1, max: 2}")
    else:
        high = limits(value)
        low = -high
    if u_e is None:
        return frozen(np.column_stack([low, high]))
    for j in np.flatnonzero((u_e < low) | (u_e > high)):
        raise Fault(
            f"keeps input {j + 1} within {low[j]:g} to {high[j]:g}, but the plant is at rest with "
            f"it at {u_e[j]:g}; widen the limits to include that value. They are in the "
            "actuator's own units, and the inputs of a linear plant rest at zero"
        )
    return frozen(np.column_stack([low - u_e, high - u_e]))
