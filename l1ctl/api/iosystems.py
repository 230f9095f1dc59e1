"""A design as python-control systems."""

from collections.abc import Callable, Sequence
from typing import Any

import control
import numpy as np

from l1ctl.api.labels import indexed, signal_labels
from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.expr.code import python_code
from l1ctl.law.equations import Definition, rate_of
from l1ctl.law.open_law import OpenLaw
from l1ctl.lti.delay import pade

_FUNCTIONS = {
    "array": np.array,
    "larger": np.maximum,
    "smaller": np.minimum,
    "where": lambda test, a, b: a if test else b,
}


def controller_system(design: Design, name: str) -> control.NonlinearIOSystem:
    """Its state is the law's z, and then that of the approximated delay."""
    law, labels, delay = design.law, signal_labels(design.spec), pade(design.controller.delay)
    m, u = len(labels["u"]), law.output[-1].target.name
    labels |= {"baseline": indexed("u_baseline", m), "applied": indexed("u_applied", m)}
    sizes = {key: size for key, size in design.controller.inputs.items() if key != "sent"}
    splits = np.cumsum(list(sizes.values()))[:-1]
    rates, output = _evaluator(law, law.rates), _evaluator(law, law.output)

    def update(t: float, z: Array, inputs: Array, params: Any) -> Array:
        signals, late = dict(zip(sizes, np.split(inputs, splits), strict=True)), z[law.size :]
        command = output(z)[u] + signals.get("baseline", 0)
        values = rates(z, **signals, sent=delay.C @ late + delay.D @ command)
        own = (values[rate_of(state)] for state in law.places)
        return np.concatenate([*own, delay.A @ late + delay.B @ command])

    states = [label for key, place in law.places.items() for label in indexed(key, len(place))]
    return control.NonlinearIOSystem(
        update,
        lambda t, z, inputs, params: output(z)[u],
        inputs=[label for key in sizes for label in labels[key]],
        outputs=labels["u"],
        states=states + indexed("pade", len(delay.A)),
        dt=0,
        name=name,
    )


def _evaluator(law: OpenLaw, definitions: Sequence[Definition]) -> Callable[..., dict[str, Any]]:
    """A function from z and the named signals to the value of every definition."""
    # The text is printed from the law alone, so nothing that a user wrote is run.
    code = compile("\n".join(line for d in definitions for line in _lines(d)), "<law>", "exec")
    slices = {name: slice(place.start, place.stop) for name, place in law.places.items()}

    def evaluate(z: Array, **signals: Array) -> dict[str, Any]:
        values: dict[str, Any] = {**_FUNCTIONS, **law.constants, **signals}
        values |= {name: z[place] for name, place in slices.items()}
        exec(code, values)
        return values

    return evaluate


def _lines(definition: Definition) -> list[str]:
    shared, entries = python_code(definition.entries, str, "shared")
    terms = [
        f"{'+' if p.sign > 0 else '-'} {p.matrix} @ {p.vector.name}" for p in definition.products
    ]
    return [*shared, f"{definition.target.name} = array([{', '.join(entries)}]) {' '.join(terms)}"]


def linear_systems(design: Design) -> dict[str, control.StateSpace]:
    c, labels = design.controller, signal_labels(design.spec)
    x, y, u, r = (labels[letter] for letter in "xyur")
    m = len(u)
    parts = {
        "plant": (c.A_open, c.B_m, c.C_m, 0),
        "desired": (c.A_m, c.B_m @ c.K_g, c.C_m, 0),
        "baseline": ([], [], [], -c.K_baseline * (c.L is None)),
        "D": (c.D.A, c.D.B, c.D.C, 0),
        "Z": (c.Z.A, c.Z.B, c.Z.C, c.Z.D),
        "D_over_Z": (c.D.A, c.B_f, c.D.C, 0),
    }
    names = {
        "plant": {"inputs": u, "outputs": y, "states": x},
        "desired": {"inputs": r, "outputs": indexed("y_m", len(y))},
        "baseline": {"inputs": x, "outputs": indexed("u_baseline", m)},
    }
    # control.ss copies the matrices, which the design shares with later designs.
    return {
        key: control.ss(
            *matrices, dt=0, name=key, remove_useless_states=False, **names.get(key, {})
        )
        for key, matrices in parts.items()
    }
