"""The form of the closed loop: plant, hardware, controller, reference system, desired response.

A program holds no number of the spec, so loops that differ only in numbers share a kernel.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy

from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import TIME
from l1ctl.law.actuator import state_actuator
from l1ctl.law.equations import Equations, Vector
from l1ctl.law.law import Law, state_law
from l1ctl.law.origin import ORIGIN, origin_sizes
from l1ctl.law.rates import ringing_squared
from l1ctl.law.wrap import state_shorter_way
from l1ctl.sim.plants import matched_plant, ode_plant, reference_system

ACTUATOR = "actuator"  # starts the names in the true actuator


@dataclass(frozen=True)
class Form:
    """All that decides a loop's code. The expressions are lifted: see `l1ctl.expr.lift`."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    reference: tuple[sympy.Expr, ...]
    plant: tuple[sympy.Expr, ...]  # f, or the rates of an ODE
    unmatched: tuple[sympy.Expr, ...]
    gain: tuple[sympy.Expr, ...]  # ω for each input, where it varies
    timed: tuple[sympy.Expr, ...]
    sensors: tuple[str, ...]  # the ports that they feed
    recalls: tuple[tuple[str, str], ...]  # the source and the port of each
    ramped: tuple[str, ...]
    features: frozenset[str]
    wrapped: tuple[tuple[int, int], ...]  # each reference that is an angle, with its output


class Line(NamedTuple):
    """A delay line: the stepper keeps the past of `source`, and reads it back into `target`."""

    source: str
    target: str
    held: bool  # whether the source is constant over each step


@dataclass(frozen=True, eq=False)
class Program:
    """A loop's equations, and the vectors that each function of its kernel computes."""

    equations: Equations
    flowing: tuple[Vector, ...]  # the states that run in continuous time; x comes first
    sampled: tuple[Vector, ...]  # the states of a sampled controller
    functions: Mapping[str, tuple[str, ...]]
    latched: frozenset[str]  # computed by one function, and kept for the others
    delayed: tuple[Line, ...]
    signals: tuple[str, ...]  # what a run can record


@functools.lru_cache(maxsize=64)
def build_program(form: Form) -> Program:
    eq = Equations(dict(form.shapes))
    has = form.features.__contains__
    n, m = eq.shapes["B_m"]
    t = eq.input("t", 1)
    eq.define("timed", (substitute(term, {TIME: t[0]}) for term in form.timed))
    r = given = eq.define("r_given" if form.wrapped else "r", form.reference)
    x = eq.input("x", n)

    eq.define("y", eq.times("C_true", x))
    command, applied = Vector("command", m), Vector("u_applied", m)
    inputs = {port: _reading(eq, port, x, form.features) for port in form.sensors}
    if form.wrapped:
        r = state_shorter_way(eq, form.wrapped, given, inputs["y"])
    inputs["r"] = r
    inputs |= {port: _recalled(eq, source, port, form.features) for source, port in form.recalls}
    if has("reads applied"):
        # An output that can jump at a sample is read just before it.
        stepwise = has("sampled") and (has("applied jumps") or "applied" not in form.ramped)
        inputs["applied"] = eq.define("applied_last", applied) if stepwise else applied
    ramps = {
        port: _ramp(eq, inputs[port], (applied if port == "applied" else inputs[port]).name)
        for port in form.ramped
        if has("sampled")
    }
    if has("engages"):
        inputs[ORIGIN] = eq.input(ORIGIN, sum(origin_sizes(eq.shapes).values()))
    law = state_law(eq, inputs | ramps)
    law = _without_held(eq, law, form.features)
    u = eq.define("u", law.u, eq.times("K_direct", r))
    eq.define(command.name, u, *([law.baseline] if law.baseline else []))

    arriving = eq.input("command_late", m) if has("command_late") else command
    output, actuator = state_actuator(eq, ACTUATOR, arriving)
    eq.define(applied.name, output)
    gain = list(eq.define("omega_now", form.gain)) if form.gain else [eq.constant("omega")[0]] * m
    if has("ode"):
        plant = ode_plant(eq, form.plant, form.unmatched, gain, x, applied)
    else:
        matched_plant(eq, form.plant, form.unmatched, gain, x, applied)
        plant = ()
    if has("reference system"):
        plant = reference_system(eq, form.plant, gain, has("feedback"))
    flowing = (x, *plant, *actuator, _desired_response(eq, r))
    _ringing(eq, law)

    signals = ["x", "y", "u", "r", "y_m", "y_hat", "omega_hat", "theta_hat", "sigma_hat", "ringing"]
    signals += ["x_extra", "f"] * has("ode") + ["x_ref", "y_ref", "u_ref"] * has("reference system")
    signals += ["y_measured", "u_applied"]
    signals += ["command", *(name for name in ("x_o", "trim") if name in eq.inputs)]
    steady = has("sampled") and not actuator and not form.gain
    lines = (
        *(Line(f"{port}_true", f"{port}_late", False) for port in form.sensors),
        Line("command", "command_late", has("sampled")),
        *(
            Line(source, f"{port}_{age}", has("sampled"))
            for source, port in form.recalls
            for age in ("late", "later")
        ),
        Line("taps", "taps_late", steady),
    )
    delayed = tuple(line for line in lines if line.target in eq.inputs)

    functions: dict[str, tuple[str, ...]] = {"clock": ("timed", given.name)}
    sampled: tuple[Vector, ...] = ()
    if has("sampled"):
        sampled = (*ramps.values(), *law.states)
        functions["latch"] = tuple(f"{ramp.name}_slope" for ramp in ramps.values())
        functions["hold"] = tuple(dict.fromkeys(["u", "command", *dict(form.recalls)]))
    else:
        flowing += law.states
    kept = tuple(name for name in ("applied_last",) if name in eq.definitions)
    latched = frozenset(name for targets in (*functions.values(), kept) for name in targets)
    functions["rates"] = kept  # beside the rates of the flowing states
    functions["sense"] = tuple({line.source: 0 for line in delayed if line.source not in latched})
    functions["observe"] = tuple(s for s in signals if s in eq.definitions and s not in latched)
    return Program(eq, flowing, sampled, functions, latched, delayed, tuple(signals))


def _without_held(eq: Equations, law: Law, features: frozenset[str]) -> Law:
    """Leave out the rates of estimates that are held, and the terms of a θ̂ that stays at zero."""
    held = [state for state in law.states if f"{state.name} held" in features]
    for state in held:
        eq.define(f"{state.name}_kept", state)
        if state.name == "theta_hat":
            zeros = dict.fromkeys(Vector("theta_hat_kept", state.size), sympy.S.Zero)
            eta = eq.definitions["eta_hat"]
            eq.define("eta_hat", (entry.xreplace(zeros) for entry in eta.entries), *eta.products)
    return replace(law, states=tuple(state for state in law.states if state not in held))


def _ramp(eq: Equations, signal: Vector, name: str) -> Vector:
    """The straight line between the last two samples of `signal`, as a state."""
    ramp, frequency = eq.input(f"{name}_ramp", signal.size), eq.constant("sample_rate")[0]
    slope = eq.define(
        f"{ramp.name}_slope",
        ((new - old) * frequency for new, old in zip(signal, ramp, strict=True)),
    )
    eq.rate(ramp, slope)
    return ramp


def _reading(eq: Equations, port: str, x: Vector, features: frozenset[str]) -> Vector:
    """A delay. Then, for y, noise and rounding to the sensor's resolution."""
    true = eq.define(f"{port}_true", eq.times(f"{port}_rows", x))
    seen = eq.input(f"{port}_late", true.size) if f"{port}_late" in features else true
    terms = [seen, *([eq.input("noise", true.size)] if port == "y" and "noise" in features else [])]
    if port != "y" or "quantum" not in eq.shapes:
        return eq.define(f"{port}_measured", *terms)
    entries = zip(
        eq.define("y_noisy", *terms), *map(eq.constant, ("quantum", "counts")), strict=True
    )
    return eq.define(
        "y_measured",
        (
            sympy.Piecewise((q * sympy.floor(v * counts + sympy.S.Half), q > 0), (v, True))
            for v, q, counts in entries
        ),
    )


def _recalled(eq: Equations, source: str, port: str, features: frozenset[str]) -> Vector:
    """One of the controller's outputs, as it comes back to it."""
    shares = eq.constant(f"{port}_older_share")
    if "sampled" not in features:
        is_late = f"{port}_late" in features
        return eq.input(f"{port}_late", shares.size) if is_late else Vector(source, shares.size)
    newer, older = (eq.input(f"{port}_{age}", shares.size) for age in ("late", "later"))
    entries = zip(newer, older, shares, strict=True)
    return eq.define(f"{port}_mean", (new + share * (old - new) for new, old, share in entries))


def _desired_response(eq: Equations, r: Vector) -> Vector:
    x_m = eq.input("x_m", eq.shapes["A_desired"][0])
    eq.rate(x_m, eq.times("A_desired", x_m), eq.times("B_desired", r))
    eq.define("y_m", eq.times("C_desired", x_m))
    return x_m


def _ringing(eq: Equations, law: Law) -> None:
    """The frequency of the adaptation loop, in rad/s, at the present size of its regressors."""
    rate, sets = eq.constant("loop_gain")[0], eq.constant("radius_squared")
    # An estimate whose set is one point stands still, whatever its gain.
    gains = zip(eq.constant("gamma"), sets, strict=True)
    gamma = [sympy.Piecewise((gain, size > 0), (0, True)) for gain, size in gains]
    squared = ringing_squared(rate, gamma, sum(u**2 for u in law.u_z), law.x_g_norm[0] ** 2)
    eq.define("ringing", [sympy.sqrt(squared)])
