"""The baseline: the linear controller that the adaptive law adds to, as one block.

    dx_o/dt = A x_o + Σ B[port] port,        u_baseline = C x_o + Σ D[port] port

Its ports are among `y` (the sensors), `applied` (the actuator's output, as the controller knows
it) and `baseline` (a command that was worked out elsewhere, and passes straight through).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.equations import Equations, Product, Vector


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

    @property
    def reads_exact_state(self) -> bool:
        return self.state_gain is not None and self.state_from_y is None

    @property
    def ports(self) -> set[str]:
        return {*self.B, *self.D}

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

    def products(letter: str) -> list[Product]:
        names = ((f"baseline_{letter}_{port}", signal) for port, signal in signals.items())
        return [eq.times(name, signal) for name, signal in names if name in eq.shapes]

    terms: list[Product | Vector] = [*products("D")]
    if "baseline" in signals:
        terms.append(signals["baseline"])
    states: tuple[Vector, ...] = ()
    if "baseline_A" in eq.shapes:
        states = (x_o := eq.input("x_o", eq.shapes["baseline_A"][0]),)
        eq.rate(x_o, eq.times("baseline_A", x_o), *products("B"))
        terms.append(eq.times("baseline_C", x_o))
    return eq.define("u_baseline", *terms) if terms else None, states
