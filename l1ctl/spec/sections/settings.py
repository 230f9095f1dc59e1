"""The keys that need none of the plant's sizes, and those that exclude each other."""

from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.symbols import RADIUS
from l1ctl.spec import shapes
from l1ctl.spec.faults import Fault
from l1ctl.spec.keys import KEYS
from l1ctl.spec.literals import Scalar
from l1ctl.spec.scope import Scope, check_parameter
from l1ctl.spec.values import Values

_EXCLUSIVE = {"filter.Z_pole": "filter.Z"}
_SCALARS = [
    (key, key.rpartition(".")[2], Values.integer if entry.kind == "integer" else Values.number)
    for key, entry in KEYS.items()
    if entry.kind in ("number", "integer") and not entry.named
    if not key.startswith(("hardware.", "effects."))
]
Settings = dict[str, Any]  # values that need no size, by the last part of their key


def filled(record: Any, settings: Settings, **others: Any) -> Any:
    """A record whose remaining fields are the settings of the same names."""
    rest = {name: settings[name] for name in record.__match_args__ if name not in others}
    return record(**rest, **others)


def read_settings(values: Values) -> Settings:
    for key, other in _EXCLUSIVE.items():
        if values.has(key) and values.has(other):
            values.refuse(key, f"cannot go with {other}; keep one, or set the other to null")
    values.require("uncertainty.omega_range", "the range of the input gain, such as [0.7, 1.2]")
    values.choose("controller.gamma_bar", KEYS["controller.gamma_bar"].default)

    def parameter_range(name: str, value: Any) -> tuple[float, ...]:
        check_parameter(values, name)
        return _floats(shapes.interval(np.array(values.evaluate(value))))

    def unless_auto(key: str) -> float | None:
        return None if values.read(key, lambda v: str(v).lower() == "auto") else values.number(key)

    return {name: read(values, key) for key, name, read in _SCALARS} | {
        "omega_range": _floats(values.array("uncertainty.omega_range", shapes.interval)),
        "parameter_ranges": values.each("uncertainty.parameter_ranges", parameter_range),
        "d": values.read("uncertainty.d", _declared_bound, values),
        "b": values.read("uncertainty.b", _declared_bound, values),
        "gamma": _floats(values.array("controller.gamma", _three_gains)),
        "scale_gamma": not values.has("controller.gamma"),
        "y0_known": values.read("controller.y0_known", bool),
        "warm_start": values.read("simulation.warm_start", bool),
        "cut_steps": values.read("simulation.cut_steps", bool),
        "dt": unless_auto("simulation.dt"),
        "integral": unless_auto("controller.integral"),
    }


def _floats(array: Array | None) -> tuple[float, ...]:
    return () if array is None else tuple(array.tolist())


def _three_gains(array: Array) -> Array:
    if array.size not in (1, 3):
        raise Fault(f"has {array.size} entries; give one gain, or three: for ω, θ and σ")
    return np.full(3, array)


def _declared_bound(value: Scalar, values: Values) -> sympy.Expr:
    bound = Scope({**values.constants, "delta": RADIUS}, {}).parse(value)
    if bound.is_negative:
        raise Fault("is negative, but bounds a norm; make it zero or more")
    return bound
