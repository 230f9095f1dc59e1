"""What the law gains for real hardware. Each part is there only if the controller has it.

    a    = the actuator's output, from the controller's model of it or from a measurement
    Δu   = a − (u + baseline), and the predictor is told of Z(s) Δu
    ẋ_o  = A x_o + ω̂(0) B_m a + L (y − C_m x_o),       baseline = −K x_o
    ẋ_i  = A_m x_i + B_m (K_g r + Δu),                 d trim/dt = K_i (C_m x_i − y)

The trim is added to r. Its model takes Δu too, so it does not integrate what the actuator failed
to do, and cannot wind up.
"""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import state_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Equations, Vector

MODEL = "model"  # starts the names in the controller's model of the actuator


def real_constants(c: Controller, omega: float) -> dict[str, Array]:
    found: dict[str, Array] = {}
    if c.actuator:
        found |= c.actuator.constants(MODEL) | {"per_applied": 1 / c.actuator_gain}
    if c.L is not None:
        A_o = c.A_open - c.L @ c.C_m
        found |= {"A_o": A_o, "B_o": omega * c.B_m, "L_o": c.L, "K_o": c.K}
    if c.K_i is not None:
        found |= {"A_i": c.A_m, "B_i": c.B_m, "G_i": c.B_m @ c.K_g}
        found |= {"C_i": c.K_i @ c.C_m, "K_i": c.K_i}
    return found


def real_start(c: Controller, y: np.ndarray, baseline: np.ndarray | None) -> dict[str, np.ndarray]:
    """The observer starts at the least state that explains y, and the model under `baseline`."""
    start = {}
    if c.L is not None and c.y0_known:
        start["x_o"] = np.linalg.pinv(c.C_m) @ y
    if c.actuator and baseline is not None:
        start |= c.actuator.at_rest(MODEL, baseline)[1]
    return start


def state_hardware(
    eq: Equations, signals: Mapping[str, Vector], u: Vector
) -> tuple[Vector | None, Vector | None, tuple[Vector, ...]]:
    """Add the actuator's model and the observer. Returns Δu, the baseline, and their states."""
    baseline = signals.get("baseline")
    if "sent" not in signals:
        return None, baseline, ()
    applied, states = state_actuator(eq, MODEL, signals["sent"])
    if "applied" in signals:
        scaled = zip(eq.constant("per_applied"), signals["applied"], strict=True)
        applied = eq.define("applied_scaled", (gain * value for gain, value in scaled))
    if "A_o" in eq.shapes:
        x_o, times = eq.input("x_o", eq.shapes["A_o"][0]), eq.times
        eq.rate(x_o, times("A_o", x_o), times("B_o", applied), times("L_o", signals["y"]))
        baseline, states = eq.define("own_baseline", -times("K_o", x_o)), (*states, x_o)
    if "per_applied" not in eq.shapes:
        return None, baseline, states
    commanded = ([-entry for entry in part] for part in (u, baseline) if part is not None)
    return eq.define("delta_u", applied, *commanded), baseline, states


def state_trim(
    eq: Equations, y: Vector, r: Vector, delta_u: Vector | None
) -> tuple[Vector, tuple[Vector, ...]]:
    """Add the integral trim. Returns the trimmed reference, and its states."""
    if "K_i" not in eq.shapes:
        return r, ()
    x_i, trim, times = eq.input("x_i", eq.shapes["A_i"][0]), eq.input("trim", r.size), eq.times
    missed = [times("B_i", delta_u)] if delta_u else []
    eq.rate(x_i, times("A_i", x_i), times("G_i", r), *missed)
    eq.rate(trim, times("C_i", x_i), -times("K_i", y))
    return eq.define("r_trimmed", r, trim), (x_i, trim)
