"""The form of the closed loop: plant, hardware, controller, reference system, desired response.

A program holds no number of the spec, so loops that differ only in numbers share a kernel.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import TIME, plant_input, state
from l1ctl.law.equations import Equations, Vector, clip, rate_of
from l1ctl.law.law import Law, state_law
from l1ctl.law.rates import ringing_squared

# A vector with this prefix replaces the one without it, once nothing else needs that one.
NEW = "new_"
STEP_ENDS = ("start", "result")


@dataclass(frozen=True)
class Form:
    """All that decides a loop's code. The expressions are lifted: see `l1ctl.expr.lift`."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    reference: tuple[sympy.Expr, ...]
    plant: tuple[sympy.Expr, ...]  # f, or the rates of an ODE
    timed: tuple[sympy.Expr, ...]
    features: frozenset[str]


@dataclass(frozen=True, eq=False)
class Program:
    """A loop's equations, and the vectors that each function of its kernel computes."""

    equations: Equations
    flowing: tuple[Vector, ...]  # the states that run in continuous time; x comes first
    sampled: tuple[Vector, ...]  # the states of a sampled controller
    functions: Mapping[str, tuple[str, ...]]
    latched: frozenset[str]  # computed by one function, and kept for the others
    delayed: tuple[str, ...]  # the stepper reads each of these back as `<name>_late`
    signals: tuple[str, ...]  # what a run can record


@functools.lru_cache(maxsize=64)
def build_program(form: Form) -> Program:
    eq = Equations(dict(form.shapes))
    has = form.features.__contains__
    (p, n), m = eq.shapes["C_m"], eq.shapes["B_m"][1]
    t = eq.input("t", 1)
    eq.define("timed", (substitute(term, {TIME: t[0]}) for term in form.timed))
    r = eq.define("r", form.reference)
    x = eq.input("x", n)

    y = eq.define("y", eq.times("C_m", x))
    seen = eq.input("y_late", p) if has("measurement_delay") else y
    y_measured = eq.define("y_measured", seen, *([eq.input("noise", p)] if has("noise") else []))
    if has("sampled"):
        ramps = (_ramp(eq, y_measured), _ramp(eq, r))
        law = state_law(eq, *ramps)
    else:
        law = state_law(eq, y_measured, r)
    u = eq.define("u", law.u, eq.times("K_direct", r))
    command = eq.define("command", u, *([-eq.times("K_baseline", x)] if has("feedback") else []))

    arriving = eq.input("command_late", m) if has("input_delay") else command
    applied, actuator = _actuator(eq, form, arriving)
    plant = (_ode_plant if has("ode") else _matched_plant)(eq, form, x, applied)
    flowing = (x, *plant, *actuator, _desired_response(eq, r))
    _ringing(eq, law)

    signals = ["x", "y", "u", "r", "y_m", "y_hat", "omega_hat", "theta_hat", "sigma_hat", "ringing"]
    signals += ["x_extra", "f"] if has("ode") else ["x_ref", "y_ref", "u_ref"]
    signals += ["y_measured", "u_applied"]
    delays = {"y": "measurement_delay", "command": "input_delay"}
    delayed = tuple(name for name, feature in delays.items() if has(feature))

    functions: dict[str, tuple[str, ...]] = {"clock": ("timed", "r")}
    sampled: tuple[Vector, ...] = ()
    if has("sampled"):
        sampled = (*ramps, *law.states)
        functions["latch"] = tuple(f"{ramp.name}_slope" for ramp in ramps)
        functions["hold"] = ("u", "command")
    else:
        flowing += law.states
    latched = frozenset(name for targets in functions.values() for name in targets)
    functions["rates"] = _stage(eq, flowing)
    functions["control"] = _stage(eq, sampled)
    functions["sense"] = tuple(name for name in delayed if name not in latched)
    functions["observe"] = tuple(s for s in signals if s in eq.definitions and s not in latched)
    return Program(eq, flowing, sampled, functions, latched, delayed, tuple(signals))


def _stage(eq: Equations, states: tuple[Vector, ...]) -> tuple[str, ...]:
    """One Runge–Kutta stage: add the rates to the step's result, and move to the next point.

    Done here and not in the stepper, the rates never leave their registers.
    """
    (weight, reach), targets = eq.input("stage", 2), []
    for vector in states:
        rate = Vector(rate_of(vector.name), vector.size)
        start, result = (eq.input(f"{vector.name}_{end}", vector.size) for end in STEP_ENDS)
        targets.append(eq.define(NEW + result.name, result, (weight * k for k in rate)).name)
        targets.append(eq.define(NEW + vector.name, start, (reach * k for k in rate)).name)
    return tuple(targets)


def _ramp(eq: Equations, signal: Vector) -> Vector:
    """The straight line between the last two samples of `signal`, as a state."""
    ramp, frequency = eq.input(f"{signal.name}_ramp", signal.size), eq.constant("sample_rate")[0]
    slope = eq.define(
        f"{ramp.name}_slope",
        ((new - old) * frequency for new, old in zip(signal, ramp, strict=True)),
    )
    eq.rate(ramp, slope)
    return ramp


def _actuator(eq: Equations, form: Form, command: Vector) -> tuple[Vector, tuple[Vector, ...]]:
    """Saturation, then a first-order lag with a limited rate. Returns its output and states."""
    if "saturation" in form.features:
        limits = zip(command, eq.constant("u_low"), eq.constant("u_high"), strict=True)
        command = eq.define("saturated", (clip(*limit) for limit in limits))
    if "lag" not in form.features:
        return eq.define("u_applied", command), ()
    position, speed = eq.input("u_applied", command.size), eq.constant("actuator_speed")[0]
    entries = zip(command, position, eq.constant("rate_limit"), strict=True)
    eq.rate(position, (clip(speed * (goal - now), -most, most) for goal, now, most in entries))
    return position, (position,)


def _matched_plant(eq: Equations, form: Form, x: Vector, applied: Vector) -> tuple[Vector, ...]:
    """ẋ = A_m x + B_m (ω u + f + K x), and the reference system that goes with it."""
    omega, times, feedback = eq.constant("omega")[0], eq.times, "feedback" in form.features

    def f(at: Vector) -> list[sympy.Expr]:
        return [
            substitute(entry, {state(i): at[i] for i in range(at.size)}) for entry in form.plant
        ]

    drive = eq.define(
        "drive", (omega * a for a in applied), f(x), *([times("K", x)] if feedback else [])
    )
    eq.rate(x, times("A_m", x), times("B_m", drive))

    x_ref, x_d = eq.input("x_ref", x.size), eq.input("x_d_ref", eq.shapes["ref_A_d"][0])
    u_ref = eq.define("u_ref", times("ref_C_d", x_d))
    mismatch = [times("K_mismatch", x_ref)] if feedback else []
    drive = eq.define("drive_ref", (omega * u for u in u_ref), f(x_ref), *mismatch)
    goal = eq.define(
        "goal_ref", times("K_g", Vector("r", len(form.reference))), (-d for d in drive)
    )
    eq.rate(x_ref, times("A_m", x_ref), times("B_m", drive))
    eq.rate(x_d, times("ref_A_d", x_d), times("ref_B_d", goal))
    eq.define("y_ref", times("C_m", x_ref))
    return x_ref, x_d


def _ode_plant(eq: Equations, form: Form, x: Vector, applied: Vector) -> tuple[Vector, ...]:
    """The spec's own ODE, with x and u measured from its equilibrium."""
    extra, omega = eq.input("x_extra", len(form.plant) - x.size), eq.constant("omega")[0]
    own_x = eq.define("own_x", x, eq.constant("x_e"))
    own_u = eq.define("own_u", (omega * a for a in applied), eq.constant("u_e"))
    names = {state(i): entry for i, entry in enumerate([*own_x, *extra])}
    names |= {plant_input(j): entry for j, entry in enumerate(own_u)}
    rates = [substitute(rate, names) for rate in form.plant]
    x_rate = eq.define(rate_of(x.name), rates[: x.size])
    eq.rate(extra, rates[x.size :])

    # The matched part of what the design model misses, to hold declared bounds against.
    missed = eq.define("missed", x_rate, -eq.times("A_m", x))
    u = Vector("u", applied.size)
    eq.define("f", eq.times("B_inverse", missed), (-omega * entry for entry in u))
    return (extra,)


def _desired_response(eq: Equations, r: Vector) -> Vector:
    x_m = eq.input("x_m", eq.shapes["A_m"][0])
    eq.rate(x_m, eq.times("A_m", x_m), eq.times("B_g", r))
    eq.define("y_m", eq.times("C_m", x_m))
    return x_m


def _ringing(eq: Equations, law: Law) -> None:
    """The frequency of the adaptation loop, in rad/s, at the present size of its regressors."""
    rate, gamma = eq.constant("loop_gain")[0], list(eq.constant("gamma"))
    squared = ringing_squared(rate, gamma, sum(u**2 for u in law.u_z), law.x_g_norm[0] ** 2)
    eq.define("ringing", [sympy.sqrt(squared)])
