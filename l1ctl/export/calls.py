"""What the caller of an exported controller passes, and what comes back."""

from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.law.actuator import in_samples
from l1ctl.law.controller import Controller
from l1ctl.spec.labels import output_labels


@dataclass(frozen=True)
class Signal:
    """One array among the arguments of a step, in the plant's own units."""

    name: str
    size: str  # the macro for its length, without the prefix
    meaning: str
    labels: tuple[str, ...]
    notes: tuple[str, ...]  # on each entry; may be empty text
    rest: Array  # its value at the equilibrium


@dataclass(frozen=True)
class Call:
    """A step function that takes signals in the plant's units, and returns the whole command."""

    name: str
    inputs: tuple[Signal, ...]
    output: Signal

    @property
    def measured(self) -> bool:
        return self.name == "step_measured"


def whole_calls(design: Design) -> tuple[Call, ...]:
    """Returns the step function that the spec is for, and then any other that is offered.

    A controller that knows its actuator can take that from its model or from a measurement. The
    first is plain `step` where there is no state to pass and no equilibrium to subtract.
    """
    plant, c = design.spec.plant, design.controller
    x_e, u_e = plant.x_e, plant.u_e

    def signal(name: str, size: str, meaning: str, labels: tuple[str, ...], rest: Array) -> Signal:
        return Signal(name, size, meaning, labels, ("",) * len(labels), rest)

    y = signal("y", "NY", "the sensors, as they read", plant.outputs, c.C_m @ x_e)
    states = zip(plant.outputs, output_labels(design.spec), strict=True)
    y = replace(y, notes=tuple(f'the state "{b}"' if a != b else "" for a, b in states))
    x = signal("x", "NX", _state_meaning(c), plant.states, x_e)
    actuator = signal("actuator", "NU", "what the actuators put out now", plant.inputs, u_e)
    command = signal("command", "NU", "what to send to the actuators", plant.inputs, u_e)
    inputs = (y, _reference(design, y.rest), *[x] * c.reads_state)
    modelled = Call("step_command" if plant.ode or c.reads_state else "step", inputs, command)
    measured = Call("step_measured", (*inputs, actuator), command)
    if c.actuator is None:
        return (modelled,)
    return (measured, modelled) if c.measured else (modelled, measured)


def _state_meaning(c: Controller) -> str:
    if c.baseline and c.baseline.reads_exact_state:
        return "the plant's state, for the baseline"
    return "the plant's state as those sensors give it (see X_FROM_Y), for the baseline"


def has_plain_step(c: Controller) -> bool:
    """Whether to offer plain `step`, whose actuator model cannot see a baseline added outside."""
    return not (c.reads_state and c.actuator)


def as_measured(design: Design, measured: bool) -> Design:
    """The same controller, with or without a measurement of its actuator."""
    return replace(design, controller=replace(design.controller, measured=measured))


def past_commands(design: Design) -> int:
    """Returns how many of its past commands the controller has to remember."""
    c, T = design.controller, design.spec.adaptation.sample_time
    assert T is not None
    return int(in_samples(c.delay, T)[0].max()) + 2 if "sent" in c.inputs else 0


def _reference(design: Design, y_e: Array) -> Signal:
    c, m_r = design.controller, design.spec.m_r
    gains = c.dc_gain

    def note(unit: Array) -> str:
        for name, row, rest in zip(output_labels(design.spec), gains, y_e, strict=True):
            if np.allclose(row, unit, atol=1e-6):
                return f'the goal for "{name}"' + (f", less its rest at {rest:.9g}" if rest else "")
        return ""

    labels = ("r",) if m_r == 1 else tuple(f"r{j + 1}" for j in range(m_r))
    notes = tuple(map(note, np.eye(m_r)))
    return Signal("r", "NR", "the reference, as in the spec", labels, notes, np.zeros(m_r))
