"""The true plant's equations, and those of the reference system that goes with a linear one."""

from collections.abc import Sequence

import sympy

from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import plant_input, state
from l1ctl.law.equations import Equations, Product, Vector, rate_of

Entries = Sequence[sympy.Expr]


def matched_plant(
    eq: Equations,
    f: Entries,
    unmatched: Entries,
    gain: Entries,
    x: Vector,
    v: Vector,
) -> None:
    """ẋ = A x + B (ω v + f) + unmatched."""
    times, pushed = eq.times, [omega * entry for omega, entry in zip(gain, v, strict=True)]
    terms: list[Product | Entries] = [_at(f, x)]
    others: list[Product | Entries] = [_at(unmatched, x)] if unmatched else []
    if "B_dead" in eq.shapes:
        taps = eq.define("taps", times("tap_of_input", eq.define("pushed", pushed)))
        others.append(times("B_dead", eq.input("taps_late", taps.size)))
    else:
        terms.insert(0, pushed)
    eq.rate(x, times("A_true", x), times("B_true", eq.define("drive", *terms)), *others)


def reference_system(
    eq: Equations, f: Entries, gain: Entries, feedback: bool
) -> tuple[Vector, ...]:
    """The design model under the filter alone, which knows ω and f. Returns its states."""
    times, r = eq.times, Vector("r", eq.shapes["K_g"][1])
    x_ref, x_d = (
        eq.input("x_ref", eq.shapes["A_m"][0]),
        eq.input("x_d_ref", eq.shapes["ref_A_d"][0]),
    )
    u_ref = eq.define(
        "u_ref", times("ref_C_d", x_d), *([times("D_r", r)] if "D_r" in eq.shapes else [])
    )
    command, mismatch = u_ref, [times("K_mismatch", x_ref)] if feedback else []
    if feedback and "omega" not in eq.shapes:  # a gain that varies cannot be folded into K
        command = eq.define("command_ref", u_ref, -times("K_baseline", x_ref))
        mismatch = [times("K", x_ref)]
    pushed = [omega * entry for omega, entry in zip(gain, command, strict=True)]
    drive = eq.define("drive_ref", pushed, _at(f, x_ref), *mismatch)
    goal = eq.define("goal_ref", times("K_g", r), (-d for d in drive))
    eq.rate(x_ref, times("A_m", x_ref), times("B_m", drive))
    eq.rate(x_d, times("ref_A_d", x_d), times("ref_B_d", goal))
    eq.define("y_ref", times("C_m", x_ref))
    return x_ref, x_d


def ode_plant(
    eq: Equations, rates: Entries, unmatched: Entries, gain: Entries, x: Vector, v: Vector
) -> tuple[Vector, ...]:
    """The spec's own ODE, with x and v measured from its equilibrium. Returns its extra states."""
    extra = eq.input("x_extra", len(rates) - x.size)
    own_x = eq.define("own_x", x, eq.constant("x_e"))
    pushed = (omega * entry for omega, entry in zip(gain, v, strict=True))
    own_u = eq.define("own_u", pushed, eq.constant("u_e"))
    names = {state(i): entry for i, entry in enumerate([*own_x, *extra])}
    names |= {plant_input(j): entry for j, entry in enumerate(own_u)}
    rates = [substitute(rate, names) for rate in rates]
    added = [_at(unmatched, own_x)] if unmatched else []
    x_rate = eq.define(rate_of(x.name), rates[: x.size], *added)
    eq.rate(extra, rates[x.size :])

    # The matched part of what the design model misses, to hold declared bounds against.
    missed = eq.define("missed", x_rate, -eq.times("A_m", x))
    adaptive = (-omega * entry for omega, entry in zip(gain, Vector("u", v.size), strict=True))
    eq.define("f", eq.times("B_inverse", missed), adaptive)
    return (extra,)


def _at(expressions: Entries, x: Vector) -> list[sympy.Expr]:
    names = {state(i): entry for i, entry in enumerate(x)}
    return [substitute(expression, names) for expression in expressions]
