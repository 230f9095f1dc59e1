"""What the law gains for real hardware. Each part is there only if the controller has it.

    a    = the actuator's output, from the controller's model of it or from a measurement
    Δu   = a − (u + baseline), and the predictor is told of Z(s) Δu
           or, with unstable zeros in an all-pass B(s), of Z(s)(B(s)(u + Δu) − u)
    ẋ_i  = A_m x_i + B_m (K_g r + Δu),                 d correction/dt = K_i (C_m x_i − y)

That correction, the signal `trim`, is added to r. Its model takes Δu too, so it does not integrate
what the actuator failed to do, and cannot wind up.
"""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import state_actuator, state_shortfall
from l1ctl.law.baseline import state_baseline
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Equations, Vector

MODEL = "model"  # starts the names in the controller's model of the actuator


def real_constants(c: Controller) -> dict[str, Array]:
    found: dict[str, Array] = {}
    if c.actuator:
        found |= c.actuator.constants(MODEL) | {"per_applied": 1 / c.actuator_gain}
    if c.all_pass:
        found |= {f"all_pass_{name}": M for name, M in vars(c.all_pass).items()}
    if c.baseline:
        found |= c.baseline.constants
    if c.actuator and "baseline_B_shortfall" in found and np.isfinite(c.actuator.rate_limit).any():
        found[f"{MODEL}_lag"] = 1 / c.actuator.speed
    if c.K_i is not None:
        found |= {"A_i": c.A_m, "B_i": c.B_m, "G_i": c.B_m @ c.K_g}
        found |= {"C_i": c.K_i @ c.C_m, "K_i": c.K_i}
    return found


def state_hardware(
    eq: Equations, signals: Mapping[str, Vector], u: Vector
) -> tuple[Vector | None, Vector | None, tuple[Vector, ...]]:
    """Add the actuator's model and the baseline. Returns Δu, the baseline, and their states."""
    ports = dict(signals)
    states: tuple[Vector, ...] = ()
    if "sent" in signals:
        ports["applied"], states = state_actuator(eq, MODEL, signals["sent"])
    if "baseline_B_shortfall" in eq.shapes:
        ports["shortfall"] = state_shortfall(eq, MODEL, signals["sent"])
    if "applied" in signals:
        scaled = zip(eq.constant("per_applied"), signals["applied"], strict=True)
        ports["applied"] = eq.define("applied_scaled", (gain * value for gain, value in scaled))
    seen = dict(ports)
    if "B_b" in eq.shapes and "applied" in ports:
        # What an add-on adds only cancels the load, so the baseline's observer is told of neither.
        seen["applied"] = eq.define("applied_own", ports["applied"], (-entry for entry in u))
    baseline, own_states = state_baseline(eq, seen)
    delta_u = None
    if "per_applied" in eq.shapes:
        commanded = ([-entry for entry in part] for part in (u, baseline) if part is not None)
        delta_u = eq.define("delta_u", ports["applied"], *commanded)
    return delta_u, baseline, (*states, *own_states)


def state_all_pass(eq: Equations, u: Vector, delta_u: Vector) -> tuple[Vector, tuple[Vector, ...]]:
    """Add the all-pass B(s), where there is one. Returns B(s)(u + Δu) − u, and its states."""
    if "all_pass_A" not in eq.shapes:
        return delta_u, ()
    x, times = eq.input("x_all_pass", eq.shapes["all_pass_A"][0]), eq.times
    entering = eq.define("all_pass_input", u, delta_u)
    eq.rate(x, times("all_pass_A", x), times("all_pass_B", entering))
    leaving = times("all_pass_C", x), times("all_pass_D", entering)
    return eq.define("delta_passed", *leaving, (-entry for entry in u)), (x,)


def state_integral(
    eq: Equations, y: Vector, r: Vector, delta_u: Vector | None
) -> tuple[Vector, tuple[Vector, ...]]:
    """Add the integral action. Returns the corrected reference, and its states."""
    if "K_i" not in eq.shapes:
        return r, ()
    x_i, trim, times = eq.input("x_i", eq.shapes["A_i"][0]), eq.input("trim", r.size), eq.times
    missed = [times("B_i", delta_u)] if delta_u else []
    eq.rate(x_i, times("A_i", x_i), times("G_i", r), *missed)
    eq.rate(trim, times("C_i", x_i), -times("K_i", y))
    return eq.define("r_corrected", r, trim), (x_i, trim)
