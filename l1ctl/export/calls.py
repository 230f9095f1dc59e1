"""What the caller of an exported controller passes, and what comes back."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design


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
    """A step function that takes the signals as they are, and gives all that the plant needs."""

    name: str
    inputs: tuple[Signal, ...]
    output: Signal


def whole_call(design: Design) -> Call:
    """That is `step` itself where there is no baseline to add and no equilibrium to subtract."""
    plant, c = design.spec.plant, design.controller
    n, m = c.B_m.shape
    x_e, u_e = (plant.ode.x_e, plant.ode.u_e) if plant.ode else (np.zeros(n), np.zeros(m))

    def signal(name: str, size: str, meaning: str, labels: tuple[str, ...], rest: Array) -> Signal:
        return Signal(name, size, meaning, labels, ("",) * len(labels), rest)

    inputs = [signal("y", "NY", "the sensors, as they read", plant.outputs, c.C_m @ x_e)]
    inputs.append(_reference(design, c.C_m @ x_e))
    if c.K_baseline.any():
        inputs.append(signal("x", "NX", "the plant's state, for the baseline", plant.states, x_e))
    output = signal("command", "NU", "what to send to the actuators", plant.inputs, u_e)
    return Call("step_command" if plant.ode or c.K_baseline.any() else "step", (*inputs,), output)


def _reference(design: Design, y_e: Array) -> Signal:
    c, m_r = design.controller, design.spec.m_r
    gains = -c.C_m @ np.linalg.solve(c.A_m, c.B_m @ c.K_g)

    def note(unit: Array) -> str:
        for name, row, rest in zip(design.spec.plant.outputs, gains, y_e, strict=True):
            if np.allclose(row, unit, atol=1e-6):
                return f'the goal for "{name}"' + (f", less its rest at {rest:.9g}" if rest else "")
        return ""

    labels = ("r",) if m_r == 1 else tuple(f"r{j + 1}" for j in range(m_r))
    notes = tuple(map(note, np.eye(m_r)))
    return Signal("r", "NR", "the reference, as in the spec", labels, notes, np.zeros(m_r))
