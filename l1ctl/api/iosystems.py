"""A design and a run as python-control's objects."""

from dataclasses import replace
from typing import Any

import control
import numpy as np

from l1ctl.api.linear_models import controller_models
from l1ctl.arrays import Array
from l1ctl.design.add_on import user_baseline, with_feedforward
from l1ctl.design.result import Design
from l1ctl.law.open_law import OpenLaw, open_law
from l1ctl.law.real import MODEL
from l1ctl.lti.delay import pade
from l1ctl.lti.network import split
from l1ctl.output.recording import Recording
from l1ctl.sim.loop import command_before
from l1ctl.spec.model import Spec


def controller_system(design: Design, name: str) -> control.NonlinearIOSystem:
    """The law as a system, whose state is the law's z and then that of the approximated delay."""
    law, labels, delay = (
        _continuous_law(design),
        signal_labels(design.spec),
        pade(design.controller.delay),
    )
    m = len(labels["u"])
    labels |= {"baseline": indexed("u_baseline", m), "applied": indexed("u_applied", m)}
    # With no model of the actuator, nothing in the law reads a baseline that the caller adds.
    unread = (
        {"sent"} if law.controller.actuator or law.controller.is_add_on else {"sent", "baseline"}
    )
    sizes = {key: size for key, size in law.controller.inputs.items() if key not in unread}

    def read(inputs: Array) -> dict[str, Array]:
        return split(np.reshape(inputs, (-1, 1)), sizes)

    def update(t: float, state: Array, inputs: Array, params: Any) -> Array:
        signals, (z, late) = read(inputs), np.split(np.reshape(state, (-1, 1)), [law.size])
        command = law.command(z, signals) + signals.get("baseline", 0)
        signals["sent"] = delay.C @ late + delay.D @ command
        return np.vstack([law.rate(z, signals), delay.A @ late + delay.B @ command]).ravel()

    states = [label for key, place in law.places.items() for label in indexed(key, len(place))]
    return control.NonlinearIOSystem(
        update,
        lambda t, z, inputs, params: law.command(np.reshape(z, (-1, 1)), read(inputs)).ravel(),
        inputs=[label for key in sizes for label in labels[key]],
        outputs=labels["u"],
        states=states + indexed("pade", len(delay.A)),
        dt=0,
        name=name,
    )


def _continuous_law(design: Design) -> OpenLaw:
    """The exported law, with a sampled baseline in continuous time."""
    c, given = design.controller, design.spec.baseline
    if given and c.baseline and c.baseline.is_sampled:
        baseline = with_feedforward(user_baseline(given, len(c.C_m)), c.K_g)
        anti_windup = {port: M for port, M in c.baseline.B.items() if port == "shortfall"}
        c = replace(c, baseline=replace(baseline, B={**baseline.B, **anti_windup}))
    return open_law(c.as_exported, design.adaptation)


def initial_state(design: Design, y: Array, x0: Array) -> Array:
    """The first state of `controller_system`."""
    c, law, delay = design.controller, _continuous_law(design), pade(design.controller.delay)
    z, command = law.start(y), command_before(design.spec, c, x0)
    for name, value in (c.actuator.at_rest(MODEL, command)[1] if c.actuator else {}).items():
        z[law.places[name]] = value
    return np.concatenate([z, -np.linalg.solve(delay.A, delay.B @ command)])


def linear_systems(design: Design) -> dict[str, control.StateSpace]:
    c, labels = design.controller, signal_labels(design.spec)
    x, y, u, r = (labels[letter] for letter in "xyur")
    m, gain = len(u), c.state_gain
    parts = {
        "plant": (c.A_open, c.B_m, c.C_m, 0),
        "desired": tuple(vars(c.desired).values()),
        "baseline": ([], [], [], np.zeros_like(c.K) if gain is None else gain),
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
    systems = {
        key: control.ss(
            *matrices, dt=0, name=key, remove_useless_states=False, **names.get(key, {})
        )
        for key, matrices in parts.items()
    }
    return systems | controller_models(design, labels)


def time_response(recording: Recording, spec: Spec) -> control.TimeResponseData:
    signals, labels = recording.signals, signal_labels(spec)
    return control.TimeResponseData(
        signals["t"].copy(),
        np.hstack([signals["y"], signals["u"]]).T,
        signals["x"].T.copy(),
        signals["r"].T.copy(),
        issiso=False,
        output_labels=labels["y"] + labels["u"],
        state_labels=labels["x"],
        input_labels=labels["r"],
        success=recording.summary["status"] == "ok",
        message=recording.summary["diagnosis"],
    )


def indexed(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def signal_labels(spec: Spec) -> dict[str, list[str]]:
    """The labels of x, y, u and r: the spec's own names, or python-control's x[0], x[1], …

    Its own are used where the spec gives them, and they cannot mislead `control.interconnect`.
    """
    plant = spec.plant
    labels = {"r": indexed("r", spec.m_r)}
    for letter, key in {"y": "outputs", "u": "inputs", "x": "states"}.items():
        names = list(getattr(plant, key))
        taken = {"r"} if letter == "x" else {"r"}.union(*labels.values())
        given = key in spec.document["plant"] or (letter == "x" and plant.ode is not None)
        usable = all(map(str.isidentifier, names))
        own = given and usable and taken.isdisjoint(names)
        labels[letter] = names if own else indexed(letter, len(names))
    return labels
