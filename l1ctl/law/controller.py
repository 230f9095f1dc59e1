"""The linear parts of the controller, in the paper's letters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator
from l1ctl.lti.system import LinearSystem


@dataclass(frozen=True)
class Controller:
    """Everything in the control law but the adaptation gains and the projection sets.

    The plant is ẋ = (A_m + B_m K) x + B_m (ω (u − K_baseline x) + f), y = C_m x, so the
    paper's uncertainty is f + (K − ω K_baseline) x.
    """

    A_m: Array  # n×n, Hurwitz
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
    y0_known: bool
    tracked: tuple[int, ...]  # the outputs that follow the reference, from zero
    L: Array | None  # n×p, the gain of the baseline's observer, where it has one
    K_i: Array | None  # m_r×p, the gain of the integral trim, where there is one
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
    def reads_state(self) -> bool:
        """Whether a baseline feeds back the true state."""
        return self.L is None and bool(self.K_baseline.any())

    @property
    def judged_outputs(self) -> tuple[int, ...]:
        """Those whose errors are reported: the tracked ones, or all where none is."""
        return self.tracked or tuple(range(len(self.C_m)))

    @property
    def inputs(self) -> dict[str, int]:
        """The signals that the law reads, and their sizes.

        Beside y and r: `baseline`, where −K x is added outside the controller; `sent`, the whole
        command as it was the hardware's input delay ago; `applied`, the measured actuator.
        """
        m = self.B_m.shape[1]
        sizes = {"y": len(self.C_m), "r": self.K_g.shape[1]}
        if self.actuator and self.reads_state:
            sizes["baseline"] = m
        if self.actuator or self.L is not None:
            sizes["sent"] = m
        return sizes | ({"applied": m} if self.measured else {})

    @property
    def ramped(self) -> tuple[str, ...]:
        """The inputs that a sampled law joins by straight lines. It holds the others."""
        smooth = self.actuator is not None and self.actuator.has_states
        return tuple(k for k in self.inputs if k != "sent" and (k != "applied" or smooth))

    @property
    def delay(self) -> Array:
        """How late each entry of `sent` is, in seconds."""
        return self.actuator.delay if self.actuator else 0 * self.actuator_gain
