"""Two ways to account for ω̂ and θ̂: as anywhere in their sets, or as states that are followed.

The first is cheap, and holds however they move. The second is far tighter where they move little.
Either gives w = (ω̂ − ω_c)(u_z + Δ_z) + θ̂ ‖x̂_g‖ and w′ = (ω̂ − ω_c) Δ_z. See "The estimates" in
docs/theory/tube.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.terms import Terms
from l1ctl.design.result import Design
from l1ctl.expr import nodes
from l1ctl.expr.logic import substitute
from l1ctl.law.equations import Vector, locate, rate_of
from l1ctl.law.law import law_constants
from l1ctl.law.open_law import law_equations
from l1ctl.law.projection import Adaptation

Output = Callable[[str], Array]


class Effect(NamedTuple):
    w: Array
    w_told: Array  # w′
    rates: Array  # of the estimates that are states


class Bounded:
    """The bound on w and w′ from the projection sets. It needs the law's vectors `reads`."""

    def __init__(self, design: Design) -> None:
        self.sets, self.m = design.adaptation, len(design.controller.K)
        self.has_model = design.controller.actuator is not None
        self.u_z = "u_z_told" if self.has_model else "u_z"
        self.reads = ["x_v_hat", "x_u", self.u_z, *["delta_z"] * self.has_model]
        self.start, self.limits = np.zeros(0), np.zeros((0, 2))

    def effect(self, terms: Terms, output: Output, estimates: Array) -> Effect:
        x_g, omega = np.vstack([output("x_v_hat"), output("x_u")]), self.sets.omega.outer
        w = terms.adaptive((omega, [*output(self.u_z)]), (self.sets.theta.outer, [x_g] * self.m))
        told = terms.adaptive((omega, [*output("delta_z")])) if self.has_model else 0 * w
        return Effect(w, told, estimates)


class Followed(Bounded):
    """The estimates as states, ω̂ then θ̂, with the law's own rates. A fixed one has no state."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        if not (self.sets.omega.outer or self.sets.theta.outer):
            raise NotCovered("controller.theta_max", "there is no estimate to follow")
        self.reads += ["e_y"]
        constants = law_constants(design.controller, self.sets)
        shapes = {name: value.shape for name, value in constants.items()}
        eq, _ = law_equations(shapes, design.controller.inputs)
        omega, theta = Vector("omega_hat", 1), Vector("theta_hat", self.m)
        pairs = [(omega[0], self.sets.omega), *((entry, self.sets.theta) for entry in theta)]
        self.states = [symbol for symbol, limits in pairs if limits.outer]
        self.start = np.array([self.sets.omega_start * (s == omega[0]) for s in self.states])
        ends = [(s.centre - s.outer, s.centre + s.outer) for _, s in pairs if s.outer]
        self.limits = np.reshape(ends, (-1, 2))

        def expanded(name: str, index: int) -> sympy.Expr:
            """Return an entry of one of the law's vectors, in terms of `reads` and the states."""
            symbol = Vector(name, index + 1)[index]
            if name in self.reads or symbol in self.states:
                return symbol
            if name in constants:
                return nodes.constant(constants[name][index])
            limits = self.sets.omega if name.startswith(omega.name) else self.sets.theta
            if name.removesuffix("_kept") in (omega.name, theta.name) and not limits.outer:
                return nodes.constant(limits.centre)
            definition = eq.definitions[name]
            assert not definition.products
            entry = definition.entries[index]
            return substitute(entry, {s: expanded(*locate(s)) for s in nodes.symbols_of(entry)})

        gain = nodes.add(expanded("omega_hat_kept", 0), nodes.constant(-self.sets.omega.centre))
        self.expressions = [
            nodes.add(
                nodes.multiply(gain, expanded(self.u_z, j)),
                nodes.multiply(expanded("theta_hat_kept", j), expanded("x_g_norm", 0)),
            )
            for j in range(self.m)
        ]
        delta_z = (expanded("delta_z", j) if self.has_model else nodes.ZERO for j in range(self.m))
        self.expressions += (nodes.multiply(gain, entry) for entry in delta_z)
        self.expressions += (expanded(rate_of(name), k) for name, k in map(locate, self.states))

    def effect(self, terms: Terms, output: Output, estimates: Array) -> Effect:
        signals = dict(zip(self.states, estimates, strict=True))
        for name in self.reads:
            rows = output(name)
            signals |= zip(Vector(name, len(rows)), rows, strict=True)
        return Effect(*np.split(terms.values(self.expressions, signals), [self.m, 2 * self.m]))


def sigma_projection(terms: Terms, sets: Adaptation, output: Output) -> tuple[Array, Array]:
    """Return what the projection adds to σ̂ as the law reads it, and what it adds to σ̂'s rate."""
    sigma, pushes, limits = output("sigma_hat"), output("sigma_hat_push"), sets.sigma
    clipped = terms.clipping(sigma, np.outer([limits.outer] * len(sigma), [-1, 1]))
    kept, push = sympy.symbols("kept push", real=True)
    gain, fades = sets.gamma[2] / (limits.outer**2 - limits.radius**2), []
    for side in map(nodes.constant, (1, -1)):
        out = nodes.call(sympy.Max, nodes.multiply(side, kept), nodes.constant(limits.radius))
        depth = nodes.add(nodes.multiply(out, out), nodes.constant(-(limits.radius**2)))
        outward = nodes.call(sympy.Max, nodes.multiply(side, push), nodes.ZERO)
        fades.append(nodes.multiply(nodes.constant(-gain), side, depth, outward))
    rows = zip(sigma + clipped, pushes, strict=True)
    fade = [terms.values([nodes.add(*fades)], {kept: a, push: b}) for a, b in rows]
    return clipped, np.vstack(fade)
