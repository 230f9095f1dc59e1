"""The `plant` section: matrices, a transfer function or an ODE, and the desired dynamics."""

import copy
import re
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.scaling import left_inverse
from l1ctl.spec import limits, shapes
from l1ctl.spec.faults import Fault, count
from l1ctl.spec.model import DeadTime, Plant
from l1ctl.spec.scope import names_in, read_parameters
from l1ctl.spec.sections.discrete import model_period
from l1ctl.spec.sections.equilibrium import trimmed
from l1ctl.spec.sections.ode import count_inputs, read_ode, read_states
from l1ctl.spec.sections.roots import read_poles
from l1ctl.spec.sections.signals import claim_names, read_names
from l1ctl.spec.sections.transfers import discrete_plant, plant_system
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.values import Blocked, Values, frozen

_Linear = tuple[Array, Array, Array, DeadTime | None]  # A, B, C and the dead time left out of them

_ONLY_WITH_ODE = {
    "plant.A_m": "write the matrix as plant.A",
    "plant.define": "use parameters for constants",
    "plant.extra_states": "delete it",
    "plant.equilibrium": "delete it, as a linear plant rests at zero",
    "plant.nominal": "put what differs from the model into uncertainty.f",
}
_NOT_WITH_ODE = {
    "plant.A": "delete it to linearize the ODE, or state the model as plant.A_m and plant.B",
    "plant.tf": "keep one of the two",
    "plant.sample_time": "an ODE is continuous, so give that period as controller.sample_time",
    "uncertainty.f": "write the uncertainty into the ODE's rates",
}


def read_plant(values: Values) -> Plant:
    """Returns the plant, or raises Blocked where its sizes stay unknown."""
    values.depend_on("plant", "plant.ode", "plant.tf")
    values.read("plant.D", _no_feedthrough, values)
    fields = _nonlinear(values) if values.has("plant.ode") else _linear(values)
    n, m = len(fields["states"]), len(fields["inputs"])
    fields |= _desired_dynamics(values, n, m)
    values.depend_on("plant.C")
    p = len(fields["C"])
    outputs = read_names(values, "plant.outputs", *plant_has(p, "output"))
    fields["feedback"] = _feedback(values, fields["C"])
    observer = _observer(values, fields["feedback"], n, p)
    return trimmed(values, Plant(**fields, observer=observer, outputs=outputs))


def _feedback(values: Values, C: Array) -> str | None:
    """Returns plant.feedback, which defaults to the sensors if they determine the state."""
    is_determined = left_inverse(C) is not None
    if values.raw("plant.feedback") is None:
        return "sensors" if is_determined else "baseline"
    feedback: str | None = values.choice("plant.feedback")
    if feedback == "sensors" and not is_determined:
        values.refuse(
            "plant.feedback",
            "is sensors, but the outputs do not determine the state; measure every state, or use "
            "`feedback: observer`",
        )
    return feedback


def _observer(values: Values, feedback: str | None, n: int, p: int) -> Any:
    if feedback != "observer":
        if feedback and values.has("plant.observer"):
            values.refuse("plant.observer", "is not in use; add `feedback: observer`, or delete it")
        return None
    if all(values.raw(f"plant.{key}") is None for key in ("lqr", "poles", "K")):
        values.refuse("plant.feedback", "needs a baseline to run; add plant.lqr, poles or K")
    Q = values.array("plant.observer.Q", shapes.weight, *plant_has(n, "state"), False)
    return Q, values.array("plant.observer.R", shapes.weight, *plant_has(p, "output"))


def _no_feedthrough(value: Any, values: Values) -> None:
    if np.any(values.evaluate(value)):
        raise Fault("must be zero, as the method needs y = C x; add the sensor's lag as a state")


def _linear(values: Values) -> dict[str, Any]:
    for key, remedy in _ONLY_WITH_ODE.items():
        if values.has(key):
            values.refuse(key, f"belongs to a plant with an ode; {remedy}")
    read = _from_transfer if values.has("plant.tf") else _from_matrices
    A, B, C, dead_time = read(values, model_period(values, "plant"))
    n, m = B.shape
    states = read_names(values, "plant.states", *plant_has(n, "state"))
    inputs = read_names(values, "plant.inputs", *plant_has(m, "input"))
    if values.constants or values.has("plant.states"):
        claim_names(values, {"plant.states": states})
    model = {"A": A, "A_m": None, "B": B, "C": C, "ode": None, "dead_time": dead_time}
    return model | {"states": states, "inputs": inputs}


def _from_matrices(values: Values, period: float | None) -> _Linear:
    if values.raw("plant.A") is None:
        if values.sound("plant.A_m"):
            values.refuse("plant", "needs a model; give it A and B, or one of tf, file and ode")
        raise Blocked
    values.require("plant.B", "the input matrix, with one row for each state")
    A = values.array("plant.A", shapes.square)
    values.depend_on("plant.A")
    why = f"plant.A is {len(A)}×{len(A)}"
    B = values.array("plant.B", shapes.matrix, len(A), None, why)
    C = _output_matrix(values, len(A), why)
    values.depend_on("plant.B")
    if not period:
        return A, B, C, None
    values.depend_on("plant.C")
    converted = values.read("plant.A", lambda _: discrete_plant(A, B, C, period))
    values.depend_on("plant.A")
    system, dead_time = converted
    if system.C is not C:
        for key in (keys := _keys_of_states(values)):
            values.refuse(
                key,
                "refers to the states of plant.A, whose poles at z = 0 become dead time, so that "
                "the states change; leave the delay out of the matrices, and give it as "
                "hardware.input_delay",
            )
        values.depend_on(*keys)
    return frozen(system.A), frozen(system.B), frozen(system.C), dead_time


def _keys_of_states(values: Values) -> list[str]:
    """The keys in use whose meaning depends on which states the plant has."""
    used = {
        "uncertainty.f": names_in(values.raw("uncertainty.f")),
        "requirements": values.raw("requirements") if values.has("requirements") else (),
    }
    keys = ["plant.states", "plant.x0", "plant.K", "uncertainty.unmatched"]
    keys += [key for key, names in used.items() if any(re.fullmatch(r"x\d*", n) for n in names)]
    return list(filter(values.has, keys))


def _from_transfer(values: Values, period: float | None) -> _Linear:
    for key in filter(values.has, ("plant.A", "plant.B", "plant.C")):
        values.refuse(key, "cannot go with plant.tf; keep the matrices or the transfer function")
    system, dead_time = values.read("plant.tf", plant_system, values, period) or (None, None)
    if system and max(system.B.shape) > limits.STATES:
        values.refuse("plant.tf", f"needs more than the limit of {limits.STATES} states; reduce it")
    values.depend_on("plant.tf")
    assert system is not None
    return frozen(system.A), frozen(system.B), frozen(system.C), dead_time


def _output_matrix(values: Values, n: int, why: str) -> Array:
    if values.raw("plant.C") is None:
        return frozen(values.choose("plant.C", np.eye(n, dtype=int).tolist()))
    return values.array("plant.C", shapes.matrix, None, n, why)


def _nonlinear(values: Values) -> dict[str, Any]:
    for key, remedy in _NOT_WITH_ODE.items():
        if values.has(key):
            values.refuse(key, f"cannot go with plant.ode; {remedy}")
    states = read_states(values)
    n, why = plant_has(len(states), "state")
    m = count_inputs(values, states)
    model = copy.copy(values)
    model.parameters = read_parameters(values, "plant.nominal")
    A_m = model.array("plant.A_m", shapes.matrix, n, n, why)
    B = model.array("plant.B", shapes.matrix, n, None, why)
    if B is not None and not values.has("plant.inputs"):
        m = max(m, B.shape[1])
    if B is not None and B.shape[1] != m:
        width = count(B.shape[1], "column")
        values.refuse("plant.B", f"has {width}, but the plant has {count(m, 'input')}; give it {m}")
    _check_stated_model(values)
    C = _output_matrix(values, n, why)
    inputs = read_names(values, "plant.inputs", m, "")
    ode = read_ode(values, states, inputs, model)
    fields = {"A": None, "A_m": A_m, "B": B, "C": C, "ode": ode, "dead_time": None}
    return fields | {"states": states, "inputs": inputs}


def _check_stated_model(values: Values) -> None:
    for key, other in (("plant.A_m", "plant.B"), ("plant.B", "plant.A_m")):
        if values.has(key) and values.raw(other) is None and not values.has("plant.A"):
            values.refuse(key, f"needs {other} with it; give both, or neither to linearize the ODE")
    for key in filter(values.has, ("plant.lqr", "plant.poles") if values.has("plant.A_m") else ()):
        values.refuse(
            key, "cannot go with plant.A_m, which is closed already; give plant.K instead"
        )


def _desired_dynamics(values: Values, n: int, m: int) -> dict[str, Any]:
    given = list(filter(values.has, ("plant.lqr", "plant.poles", "plant.K")))
    for key in given[1:]:
        values.refuse(key, f"cannot go with {given[0]}; keep one, or set the other to null")
    _, states = plant_has(n, "state")
    lqr = None
    if values.has("plant.lqr"):
        Q = values.array("plant.lqr.Q", shapes.weight, n, states, False)
        lqr = Q, values.array("plant.lqr.R", shapes.weight, *plant_has(m, "input"))
    return {
        "lqr": lqr,
        "poles": values.read("plant.poles", read_poles, values.constants, n, states),
        "K": values.array("plant.K", shapes.matrix, m, n, f"{states} and {count(m, 'input')}"),
    }
