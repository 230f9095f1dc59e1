"""The keys that need none of the plant's sizes, and those that exclude each other."""

from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.symbols import RADIUS
from l1ctl.spec import shapes
from l1ctl.spec.faults import Fault, brief
from l1ctl.spec.keys import KEYS
from l1ctl.spec.literals import Scalar
from l1ctl.spec.scope import Scope, check_parameter
from l1ctl.spec.values import Values

_EXCLUSIVE = {"filter.Z_pole": "filter.Z"}
_ESTIMATES = ("omega", "theta", "sigma")
_SCALARS = [
    (key, key.rpartition(".")[2], Values.integer if entry.kind == "integer" else Values.number)
    for key, entry in KEYS.items()
    if entry.kind in ("number", "integer") and not entry.named
    if not key.startswith(("hardware.", "effects.", "baseline.", "plant."))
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

    settings = {name: read(values, key) for key, name, read in _SCALARS} | {
        "omega_range": _floats(values.array("uncertainty.omega_range", shapes.interval)),
        "parameter_ranges": values.each("uncertainty.parameter_ranges", parameter_range),
        "d": values.read("uncertainty.d", _declared_bound, values),
        "b": values.read("uncertainty.b", _declared_bound, values),
        "gamma": _floats(values.array("controller.gamma", _three_gains)),
        "scale_gamma": not values.has("controller.gamma"),
        "adapt": values.read("controller.adapt", _estimates),
        "y0_known": values.read("controller.y0_known", bool),
        "warm_start": values.read("simulation.warm_start", bool),
        "cut_steps": values.read("simulation.cut_steps", bool),
        "dt": unless_auto("simulation.dt"),
        "integral": unless_auto("controller.integral"),
    }
    return settings | _held_estimates(values, settings) | _sample_time(values, settings)


def _held_estimates(values: Values, settings: Settings) -> Settings:
    """An estimate that does not adapt stays at zero, so its set is a point."""
    adapt = _ESTIMATES if settings["adapt"] is None else settings["adapt"]
    held = [name for name in ("theta", "sigma") if name not in adapt]
    for name in (name for name in held if settings[f"{name}_max"]):
        problem = f"has no use, as controller.adapt leaves out {name}; delete one of the two"
        values.refuse(f"controller.{name}_max", problem)
    return {f"{name}_max": 0.0 for name in held}


def check_demands(values: Values, settings: Settings) -> None:
    """Refuse a demand on the filter that no loop could meet, or that would mean nothing."""
    if (peak := settings["max_sensitivity"]) and peak <= 1:
        problem = f"must be above 1, as every loop's S comes to 1 at high frequency, not {peak:g}"
        values.refuse("filter.max_sensitivity", f"{problem}; 1.4 to 2 is usual")
    sources = (values.raw(f"hardware.{name}") for name in ("noise", "quantization"))
    if settings["max_noise"] and not any(sources):
        remedy = "state hardware.noise or hardware.quantization, or use filter.max_noise_gain"
        values.refuse("filter.max_noise", f"has no noise to limit; {remedy}")


def _sample_time(values: Values, settings: Settings) -> Settings:
    """A discrete baseline sets the controller's sample time, and a discrete plant its default."""
    own, given = values.number("baseline.sample_time"), settings["sample_time"]
    if own and given and abs(given - own) > 1e-9 * own:
        values.refuse(
            "controller.sample_time",
            f"is {given:g}, but the baseline runs every {own:g} s, and L1 with it; leave it out",
        )
    if not (given or own) and (period := values.number("plant.sample_time")):
        given = values.choose("controller.sample_time", period)
    return {"sample_time": given or own or None}


def _estimates(names: list[str]) -> tuple[str, ...]:
    for name in names:
        if str(name).lower() not in _ESTIMATES:
            raise Fault(f"has {brief(name)}; list some of omega, theta and sigma", name)
    return tuple(name for name in _ESTIMATES if name in map(str.lower, names))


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
