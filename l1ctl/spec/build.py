"""A document of plain data to a Spec: sizes, signs, defaults and keys that exclude each other."""

from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import is_zero, symbols_of
from l1ctl.expr.symbols import RADIUS, TIME, parameter_values
from l1ctl.spec import limits, shapes
from l1ctl.spec.document import Document, plain
from l1ctl.spec.faults import Fault, Faults, count
from l1ctl.spec.hardware import read_hardware
from l1ctl.spec.keys import KEYS
from l1ctl.spec.literals import Scalar
from l1ctl.spec.model import (
    AdaptationSettings,
    Filter,
    Gains,
    Plant,
    Simulation,
    Spec,
    Uncertainty,
)
from l1ctl.spec.plant import read_plant
from l1ctl.spec.requirements import read_requirements
from l1ctl.spec.scope import (
    Scope,
    check_parameter,
    parameter_spans,
    read_parameters,
    read_tables,
    scope_of,
    words,
)
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.signals import tracked
from l1ctl.spec.tables import numbers_in
from l1ctl.spec.transfers import filter_matrix
from l1ctl.spec.unsized import check_expressions
from l1ctl.spec.values import Blocked, Values, frozen

_EXCLUSIVE = {"filter.Z_pole": "filter.Z"}
_SCALARS = [
    (key, key.rpartition(".")[2], Values.integer if entry.kind == "integer" else Values.number)
    for key, entry in KEYS.items()
    if entry.kind in ("number", "integer") and not entry.named
    if not key.startswith(("hardware.", "effects."))
]

Settings = dict[str, Any]  # values that need no size, by the last part of their key


def build_spec(document: Document, faults: Faults) -> Spec:
    """Raises one SpecError with every fault, those already in `faults` included."""
    try:
        spec = _spec(Values(document, faults))
    except Blocked:
        raise faults.error() from None
    if faults.found:
        raise faults.error()
    return spec


def _spec(values: Values) -> Spec:
    if numbers_in(values.document) > limits.TABLE_NUMBERS:
        problem = f"has over the limit of {limits.TABLE_NUMBERS:,} numbers in its tables and logs"
        values.refuse("", f"{problem}; keep fewer rows")
    values.tables = read_tables(values)
    values.parameters = read_parameters(values)
    settings = _settings(values)
    try:
        plant = read_plant(values)
    except Blocked:
        check_expressions(values)
        raise
    m, inputs = plant_has(len(plant.inputs), "input")
    x0 = _initial_state(values, plant)
    uncertainty = _uncertainty(values, settings, plant, x0)
    gains = _gains(values, settings, plant)
    m_r, why = m, inputs
    if gains.K_g is not None and gains.K_g.shape[1] != m:
        m_r, why = gains.K_g.shape[1], f"controller.K_g has {count(gains.K_g.shape[1], 'column')}"
    elif gains.track:
        m_r, why = len(gains.track), f"controller.track has {count(len(gains.track), 'output')}"
    if gains.K_g is not None and gains.track and len(gains.track) != gains.K_g.shape[1]:
        values.refuse(
            "controller.track",
            f"has {count(len(gains.track), 'output')}, but controller.K_g has "
            f"{count(gains.K_g.shape[1], 'column')}; set K_g to null to have it designed for them",
        )
    D, Z = (values.read(f"filter.{name}", filter_matrix, values, m, inputs) for name in "DZ")
    time_scope = scope_of(values)
    omega = values.read("uncertainty.omega", _true_gain, values, m, inputs)
    if omega is None:
        default = 1.0 if plant.ode or not settings["omega_range"] else settings["omega_range"][0]
        omega = values.choose("uncertainty.omega", default), None
    hardware, effects = read_hardware(values, plant)
    values.depend_on("controller.K_g", "controller.track")
    return Spec(
        name=str(values.raw("name")),
        parameters=values.parameters,
        plant=plant,
        uncertainty=uncertainty,
        filter=Filter(D, Z, settings["Z_pole"]),
        gains=gains,
        adaptation=_filled(AdaptationSettings, settings),
        hardware=hardware,
        actuator_measured=values.read("hardware.measured", bool),
        effects=effects,
        simulation=_filled(Simulation, settings),
        requirements=read_requirements(values, plant),
        reference=values.read("reference", time_scope.parse_each, m_r, why),
        m_r=m_r,
        omega=omega[0],
        varying_omega=omega[1],
        x0=x0,
        document=plain(values.document),
        chosen=values.chosen,
    )


def _filled(record: Any, settings: Settings, **others: Any) -> Any:
    """A record whose remaining fields are the settings of the same names."""
    rest = {name: settings[name] for name in record.__match_args__ if name not in others}
    return record(**rest, **others)


def _settings(values: Values) -> Settings:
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


def _initial_state(values: Values, plant: Plant) -> Array:
    """x0, measured from the equilibrium."""
    n = len(plant.states)
    rest = plant.x_e
    values.choose("plant.x0", rest.tolist())
    x0 = values.array("plant.x0", shapes.vector, *plant_has(n, "state"))
    with np.errstate(over="ignore"):
        offset = frozen(np.zeros(n) if x0 is None else x0 - rest)
    if not np.isfinite(offset).all():
        values.refuse("plant.x0", "is too far from the equilibrium; the limit is 1.8e308")
    return offset


def _uncertainty(values: Values, settings: Settings, plant: Plant, x0: Array) -> Uncertainty:
    rho_0, f, m = settings["rho_0"], None, len(plant.inputs)
    if rho_0 is None:
        rho_0 = values.choose("uncertainty.rho_0", float(np.abs(x0).max()))
    if not plant.ode and values.sound("plant.states"):
        scope = scope_of(values, plant.states)
        f = values.read("uncertainty.f", scope.parse_each, *plant_has(m, "input"))
        f = f or scope.parse_each(values.choose("uncertainty.f", 0), m, "")
    unmatched = None
    if values.has("uncertainty.unmatched") and values.sound("plant.states"):
        scope = scope_of(values, plant.states)
        unmatched = values.read("uncertainty.unmatched", _unmatched, scope, len(plant.states))
    spans = parameter_spans(values, settings["parameter_ranges"])
    return _filled(
        Uncertainty, settings, rho_0=rho_0, f=f, unmatched=unmatched, parameter_spans=spans
    )


def _unmatched(value: Any, scope: Scope, n: int) -> tuple[sympy.Expr, ...] | None:
    terms = scope.parse_each(value, *plant_has(n, "state"))
    if all(map(is_zero, terms)):
        return None
    several = np.ndim(value["values"][0]) if isinstance(value, dict) else isinstance(value, list)
    if n > 1 and not several:
        raise Fault(f"is one expression, but the plant has {n} states; list {n}, with 0 for none")
    return terms


def _gains(values: Values, settings: Settings, plant: Plant) -> Gains:
    n, states = plant_has(len(plant.states), "state")
    m, inputs = plant_has(len(plant.inputs), "input")
    p, outputs = plant_has(len(plant.outputs), "output")
    both = f"{states} and {count(p, 'output')}"
    return _filled(
        Gains,
        settings,
        K_g=values.array("controller.K_g", shapes.feedforward, m, inputs),
        track=values.read("controller.track", tracked, plant.outputs, m),
        Q=values.array("controller.Q", shapes.weight, n, states),
        P_y=values.array("controller.P_y", shapes.weight, p, outputs),
        K_v=values.array("controller.K_v", shapes.matrix, n, p, both),
    )


def _true_gain(value: Any, values: Values, m: int, why: str) -> tuple[float, Any]:
    """`Spec.omega` and `Spec.varying_omega`."""
    entries = value if isinstance(value, list) else [value]
    if len(entries) == 1 and not isinstance(value, dict) and "t" not in words(str(entries[0])):
        return values.evaluate(entries[0]), None
    gains = scope_of(values).parse_each(value, m, why)
    at_start = parameter_values(values.parameters) | {TIME: 0.0}
    starts = [float(evaluate(gain, at_start)) for gain in gains]
    if not np.isfinite(starts).all():
        raise Fault("has no finite value at t = 0; give a gain that is defined from the start")
    if len(set(starts)) == 1 and not any(TIME in symbols_of(gain) for gain in gains):
        return starts[0], None
    return float(np.mean(starts)), gains
