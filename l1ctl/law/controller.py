"""The linear parts of the controller, in the paper's letters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator
from l1ctl.law.baseline import CHANGE, HELD_CHANGE, Baseline, passed_in
from l1ctl.lti.network import Block
from l1ctl.lti.system import LinearSystem


@dataclass(frozen=True)
class Recall:
    """The controller's output `source` comes back to its `port`, `delay` seconds later.

    A sampled controller gets the value that was held over the interval just past.
    """

    source: str
    port: str
    delay: Array


@dataclass(frozen=True)
class Controller:
    """Everything in the control law but the adaptation gains and the projection sets.

    The plant is ẋ = (A_m + B_m K) x + B_m (ω (u − K_baseline x) + f), y = C_m x, so the
    paper's uncertainty is f + (K − ω K_baseline) x.
    """

    A_m: Array  # n×n: Hurwitz, or in an add-on the open plant's
    B_m: Array  # n×m
    C_m: Array  # p×n
    K: Array  # m×n, zero where the plant is its own desired model
    K_baseline: Array  # m×n: K where a baseline applies it, else zero
    Z: LinearSystem  # m×m, with n_z ≥ 0 states
    T_z: Array  # n×n_z
    B_bar: Array  # n×m
    W: Array  # m×p, (C_m B̄)†
    H: Array  # n×p
    A_H: Array
    K_v: Array  # n×p
    A_v: Array
    P_v: Array
    P_y: Array
    Q: Array
    K_g: Array  # m×m_r
    alpha: float
    epsilon_q: float
    D: LinearSystem  # m×m, minimal and strictly proper
    B_f: Array  # D(s) Z⁻¹(s) = D.C (sI − D.A)⁻¹ B_f
    needs_held_omega: bool  # whether D lacks an integrator, or C(s) is unstable at some other ω
    y0_known: bool
    tracked: tuple[int, ...]  # the outputs that follow the reference, from zero
    baseline: Baseline | None
    # In an add-on, the nominal plant under the baseline: from r and a load to x, y and u_baseline.
    nominal_loop: Block | None
    all_pass: LinearSystem | None  # B(s), which holds the plant's unstable zeros
    is_direct: bool  # whether the law sends K_g r around its filter
    L: Array | None  # n×p, the gain of the baseline's observer, for reports
    K_i: Array | None  # m_r×p, the gain of the integral action, where there is one
    actuator: Actuator | None  # the model of the hardware; None where that is ideal
    actuator_gain: Array  # m, the hardware's DC gain, which the model leaves out
    measured: bool  # whether a measurement of the actuator stands in for the model's output
    # Relative residuals of the defining equations, by name.
    residuals: Mapping[str, float] = field(compare=False)
    # The defaults that were filled in, by dotted key, as a user would write them.
    chosen: Mapping[str, Any] = field(compare=False)

    @property
    def A_open(self) -> Array:
        """A_m + B_m K: the design model with its feedback taken out."""
        return self.A_m + self.B_m @ self.K

    @property
    def is_add_on(self) -> bool:
        """Whether the law is told the baseline's command, and knows nothing else of it."""
        return self.nominal_loop is not None

    @property
    def has_reference_system(self) -> bool:
        """Whether the loop approaches the paper's reference system as Γ grows."""
        return not (self.is_add_on or self.all_pass or self.needs_held_omega)

    @property
    def desired(self) -> LinearSystem:
        """The desired response, from r to y. Its states start with the plant's."""
        if self.nominal_loop:
            return self.nominal_loop.part(["r"], ["y"])
        no_feedthrough = np.zeros((len(self.C_m), self.K_g.shape[1]))
        return LinearSystem(self.A_m, self.B_m @ self.K_g, self.C_m, no_feedthrough)

    @property
    def dc_gain(self) -> Array:
        """Of the desired response, p×m_r."""
        G = self.desired
        return -G.C @ np.linalg.solve(G.A, G.B)

    @property
    def load_input(self) -> Array:
        """How a load at the plant's input enters the states of `desired`."""
        return self.nominal_loop.part(["load"], ["y"]).B if self.nominal_loop else self.B_m

    @property
    def state_gain(self) -> Array | None:
        """The baseline, where it is a gain on the plant's state, which exported code is passed."""
        return self.baseline.state_gain if self.baseline else None

    @property
    def reads_state(self) -> bool:
        return self.state_gain is not None

    @property
    def as_exported(self) -> "Controller":
        """The same controller, with any gain on the plant's state left to its caller."""
        if self.baseline is None or self.state_gain is None:
            return self
        return replace(self, baseline=self.baseline.passed_in)

    @property
    def without_baseline(self) -> "Controller":
        """The same add-on, with all of the baseline left to its caller."""
        return replace(self, baseline=passed_in(len(self.K)))

    @property
    def takes_baseline(self) -> bool:
        """Whether it is passed the baseline's command, and knows nothing of what makes it."""
        return "baseline" in self.inputs and not self.reads_state

    @property
    def judged_outputs(self) -> tuple[int, ...]:
        """Those whose errors are reported: the tracked ones, or all where none is."""
        return self.tracked or tuple(range(len(self.C_m)))

    @property
    def inputs(self) -> dict[str, int]:
        """The signals that the law reads, and their sizes.

        Beside y and r: `baseline`, where that command is worked out elsewhere; `sent`, the whole
        command as it was the hardware's input delay ago; a sampled baseline's held rate; and
        `applied`, the measured actuator.
        """
        m, ports = self.B_m.shape[1], self.baseline.ports if self.baseline else set()
        sizes = {"y": len(self.C_m), "r": self.K_g.shape[1]}
        if "baseline" in ports:
            sizes["baseline"] = m
        if self.actuator or "applied" in ports:
            sizes["sent"] = m
        if self.baseline and self.baseline.is_sampled:
            sizes[HELD_CHANGE] = len(self.baseline.A)
        return sizes | ({"applied": m} if self.measured else {})

    @property
    def ramped(self) -> tuple[str, ...]:
        """The inputs that a sampled law joins by straight lines. It holds the others."""
        smooth = self.actuator is not None and self.actuator.has_states
        held = {recall.port for recall in self.recalls} | (set() if smooth else {"applied"})
        return tuple(port for port in self.inputs if port not in held)

    @property
    def recalls(self) -> tuple[Recall, ...]:
        sizes = self.inputs
        change = Recall(CHANGE, HELD_CHANGE, np.zeros(sizes.get(HELD_CHANGE, 0)))
        return tuple(k for k in (Recall("command", "sent", self.delay), change) if k.port in sizes)

    @property
    def issued(self) -> dict[str, int]:
        """The outputs that go somewhere, and their sizes: the command, and what is recalled."""
        return {"command": len(self.K)} | {k.source: len(k.delay) for k in self.recalls}

    @property
    def delay(self) -> Array:
        """How late each entry of `sent` is, in seconds."""
        return self.actuator.delay if self.actuator else 0 * self.actuator_gain
