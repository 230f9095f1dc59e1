"""The baseline: the linear controller that the adaptive law adds to, as one block.

    dx_o/dt = A x_o + Σ B[port] port,        u_baseline = C x_o + Σ D[port] port

Its ports are among:

    y, r       the sensors and the reference
    applied    the actuator's output, as the controller knows it
    shortfall  what the actuator's limits take from the command, for anti-windup
    baseline   a command that was worked out elsewhere, and passes straight through

A sampled baseline, x_o(k + 1) = x_o(k) + T (A x_o(k) + Σ B[port] port(k)), is the same system
with its rate held from each sample to the next.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.equations import Equations, Product, Vector
from l1ctl.lti.network import Block
from l1ctl.lti.system import LinearSystem

# A sampled baseline's rate at a sample, and the port at which it gets that back until the next.
CHANGE, HELD_CHANGE = "baseline_change", "held_change"
OWN_PART = "own_baseline"  # of the command: all but what is passed in


@dataclass(frozen=True)
class Baseline:
    """Each matrix in B and D is keyed by the port that it reads."""

    A: Array
    B: Mapping[str, Array]
    C: Array
    D: Mapping[str, Array]
    start: Array  # from the first measurement to the first state
    formula: str  # for a diagram
    # Where the command is this gain times the plant's state, the C's caller passes that state.
    state_gain: Array | None = None
    # The state as the sensors give it, x = state_from_y · y; None where it is read exactly.
    state_from_y: Array | None = None
    is_sampled: bool = False

    @property
    def reads_exact_state(self) -> bool:
        return self.state_gain is not None and self.state_from_y is None

    @property
    def ports(self) -> set[str]:
        return {*self.B, *self.D}

    @property
    def block(self) -> Block:
        """Its linear system in continuous time, from its ports to `u_baseline`."""
        sizes = {port: M.shape[1] for port, M in (*self.B.items(), *self.D.items())}
        B, D = (
            np.hstack([matrices.get(port, np.zeros((rows, size))) for port, size in sizes.items()])
            for matrices, rows in ((self.B, len(self.A)), (self.D, len(self.C)))
        )
        return Block(LinearSystem(self.A, B, self.C, D), sizes, {"u_baseline": len(self.C)})

    @property
    def passed_in(self) -> "Baseline":
        """The same baseline, with its gain on the state left to the caller."""
        own = {port: M for port, M in self.D.items() if port == "r"}
        return replace(self, D={**own, "baseline": np.eye(len(self.C))}, state_from_y=None)

    @property
    def constants(self) -> dict[str, Array]:
        """What `state_baseline` names."""
        matrices = {"A": self.A, "C": self.C} if self.A.size else {}
        matrices |= {f"B_{port}": M for port, M in self.B.items()}
        matrices |= {f"D_{port}": M for port, M in self.D.items() if port != "baseline"}
        return {f"baseline_{name}": M for name, M in matrices.items()}


def passed_in(m: int, state_gain: Array | None = None) -> Baseline:
    """A command of m entries from outside the controller, such as a gain on the exact state."""
    return _static({"baseline": np.eye(m)}, state_gain, None)


def state_feedback(K: Array, state_from_y: Array | None) -> Baseline:
    """−K x, for the state that the sensors give, or else for the exact state."""
    if state_from_y is None:
        return passed_in(len(K), -K)
    return _static({"y": -K @ state_from_y}, -K, state_from_y)


def observer_feedback(A: Array, B: Array, C: Array, K: Array, L: Array, start: Array) -> Baseline:
    """−K x̂, with dx̂/dt = A x̂ + B a + L (y − C x̂) for the actuator's output a."""
    return Baseline(A - L @ C, {"applied": B, "y": L}, -K, {}, start, "−K x̂, from an observer")


def _static(D: Mapping[str, Array], gain: Array | None, state_from_y: Array | None) -> Baseline:
    no_states = np.zeros((0, 0))
    C = np.zeros((len(next(iter(D.values()))), 0))
    return Baseline(no_states, {}, C, D, no_states, "−K x", gain, state_from_y)


def state_baseline(
    eq: Equations, signals: Mapping[str, Vector]
) -> tuple[Vector | None, tuple[Vector, ...]]:
    """Add the baseline, where there is one. Returns its command and its states."""

    def products(letter: str, ports: Iterable[str]) -> list[Product]:
        names = ((f"baseline_{letter}_{port}", signals[port]) for port in ports)
        return [eq.times(name, signal) for name, signal in names if name in eq.shapes]

    terms: list[Product | Vector] = [*products("D", signals)]
    states: tuple[Vector, ...] = ()
    if "baseline_A" in eq.shapes:
        states = (x_o := eq.input("x_o", eq.shapes["baseline_A"][0]),)
        anti_windup = signals.keys() & {"shortfall"}
        rate: list[Product | Vector] = [eq.times("baseline_A", x_o)]
        rate += products("B", (port for port in signals if port not in anti_windup))
        if HELD_CHANGE in signals:
            eq.define(CHANGE, *rate)
            rate = [signals[HELD_CHANGE]]
        eq.rate(x_o, *rate, *products("B", anti_windup))
        terms.append(eq.times("baseline_C", x_o))
    if terms:
        terms = [eq.define(OWN_PART, *terms)]
    if "baseline" in signals:
        terms.append(signals["baseline"])
    return eq.define("u_baseline", *terms) if terms else None, states
