"""What the caller of an exported controller passes, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.law.actuator import in_samples
from l1ctl.law.controller import Controller
from l1ctl.law.open_law import open_law
from l1ctl.law.sampled import SampledLaw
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
    """A step function that takes signals in the plant's units, and returns what to send or add."""

    name: str
    inputs: tuple[Signal, ...]
    output: Signal

    @property
    def measured(self) -> bool:
        return self.name.endswith("_measured")

    @property
    def adds(self) -> bool:
        """Whether the baseline is the caller's, and the result only what to add to it."""
        return self.output.name == "added"


def whole_calls(design: Design, add_on: bool = False) -> tuple[Call, ...]:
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
    notes = [[f'the state "{b}"'] * (a != b) for a, b in states]
    for i, period, _ in design.spec.wrap:
        notes[i].append(f"which may wrap by {period:.9g}, and must move under half that a sample")
    y = replace(y, notes=tuple(map(", ".join, notes)))
    x = signal("x", "NX", _state_meaning(c), plant.states, x_e)
    actuator = signal("actuator", "NU", "what the actuators put out now", plant.inputs, u_e)
    command = signal("command", "NU", "what to send to the actuators", plant.inputs, u_e)
    inputs = (y, _reference(design, y.rest - design.spec.y_origin), *[x] * c.reads_state)
    modelled = Call("step_command" if plant.ode or c.reads_state else "step", inputs, command)
    measured = Call("step_measured", (*inputs, actuator), command)
    if add_on:
        inputs = (y, signal("baseline", "NU", "your own controller's command", plant.inputs, u_e))
        added = signal("added", "NU", "what to add to that command", plant.inputs, 0 * u_e)
        modelled = Call("step_add", inputs, added)
        measured = Call("step_add_measured", (*inputs, actuator), added)
    if c.actuator is None:
        return (modelled,)
    return (measured, modelled) if c.measured else (modelled, measured)


def _state_meaning(c: Controller) -> str:
    if c.baseline and c.baseline.reads_exact_state:
        return "the plant's state, for the baseline"
    return "the plant's state as those sensors give it (see X_FROM_Y), for the baseline"


def has_plain_step(design: Design, add_on: bool) -> bool:
    """Whether to offer plain `step`, which leaves −K x to the caller.

    The actuator's model could not see that term, nor could the angles in x be unwrapped.
    """
    c = design.controller
    return not add_on and not (c.reads_state and (c.actuator or design.spec.wrap))


def as_measured(design: Design, measured: bool) -> Design:
    """The same controller, with or without a measurement of its actuator."""
    return replace(design, controller=replace(design.controller, measured=measured))


def law_of(design: Design, call: Call) -> SampledLaw:
    """The law that this call runs. An add-on keeps the substeps of the whole design."""
    c, T = replace(design.controller, measured=call.measured), design.spec.adaptation.sample_time
    assert T is not None
    law = open_law(c.without_baseline if call.adds else c.as_exported, design.adaptation, True)
    return SampledLaw(law, T, controller_substeps(design, T))


def law_inputs(design: Design, arguments: Mapping[str, Array]) -> dict[str, Array]:
    """The law's inputs, from a call's arguments less their rest. Each has a row for each entry."""
    inputs = {"applied" if name == "actuator" else name: v for name, v in arguments.items()}
    inputs.setdefault("r", np.zeros((design.spec.m_r, *inputs["y"].shape[1:])))
    if "x" in inputs and (gain := design.controller.state_gain) is not None:
        inputs["baseline"] = gain @ inputs.pop("x")
    return inputs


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
    angles = {angle.reference for angle in design.spec.wrap}
    notes = tuple(
        ", ".join(filter(None, [note(unit), "reached by the shorter way round" * (j in angles)]))
        for j, unit in enumerate(np.eye(m_r))
    )
    return Signal("r", "NR", "the reference, as in the spec", labels, notes, design.spec.r_origin)
