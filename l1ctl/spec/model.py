"""The validated spec. None stands for a value that the design chooses.

Sizes: n states, m inputs, p outputs, m_r references. Arrays are read-only, matrices are
two-dimensional, and a scalar given for a matrix has become that multiple of the identity.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.memo import freeze


@dataclass(frozen=True)
class Ode:
    """A nonlinear plant, in its own coordinates, with intermediate quantities written out."""

    rates: tuple[sympy.Expr, ...]  # the n states, then the extra ones
    extra_x0: Array
    x_e: Array  # the equilibrium, from which y, u and r are measured
    u_e: Array
    nominal: Mapping[str, float]  # every parameter's value for the linearization
    unrest: str | None = None  # why no equilibrium was found, which only a linearization needs
    guess: tuple[Array, Array] | None = field(default=None, compare=False)  # x and u before a trim


@dataclass(frozen=True)
class DeadTime:
    """In the true plant, B u stands for Σ_k B[:, k] u[inputs[k]](t − seconds[k])."""

    B: Array
    inputs: tuple[int, ...]
    seconds: Array


@dataclass(frozen=True)
class Plant:
    """The plant, and at most one of lqr, poles and K for its desired dynamics A − B K."""

    A: Array | None  # None with an ODE
    A_m: Array | None  # only with an ODE: a stated model, with K already closed
    B: Array | None  # None where the ODE is linearized
    C: Array
    ode: Ode | None
    dead_time: DeadTime | None
    lqr: tuple[Array, Array] | None  # Q, R
    poles: tuple[complex, ...] | None
    K: Array | None
    feedback: Literal["sensors", "baseline", "observer", "adaptive"]
    observer: tuple[Array | None, Array | None] | None  # Q, R; with that feedback only
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def x_e(self) -> Array:
        """The state at the equilibrium, which is zero unless the plant is an ODE."""
        return self.ode.x_e if self.ode else np.zeros(len(self.states))

    @property
    def u_e(self) -> Array:
        """The input at the equilibrium, likewise."""
        return self.ode.u_e if self.ode else np.zeros(len(self.inputs))


class WrappedOutput(NamedTuple):
    """An angle whose sensor wraps."""

    output: int
    period: float
    reference: int | None  # the entry of r that is its goal


@dataclass(frozen=True)
class Pid:
    """u = kp (b r − y) + ki ∫(r − y) + kd s/(derivative_lag s + 1) (c r − y), for each input."""

    kp: Array
    ki: Array
    kd: Array
    derivative_lag: Array
    b: Array
    c: Array


@dataclass(frozen=True)
class UserBaseline:
    """The controller that the user already has."""

    form: str  # how it was stated: pid, K, tf or system
    system: LinearSystem  # from (r, y) to u; for a gain K, from y alone
    sample_time: float | None  # where `system` is discrete
    pid: Pid | None
    track: tuple[int, ...] | None  # the outputs that it compares with r, where that is known


@dataclass(frozen=True)
class Uncertainty:
    """The class of plants that a certificate covers. b_0, d, b and r_max are declarations."""

    omega_range: tuple[float, float]
    rho_0: float
    f: tuple[sympy.Expr, ...] | None  # m entries; None with an ODE
    unmatched: tuple[sympy.Expr, ...] | None  # n entries, added to ẋ
    b_0: float | None
    d: sympy.Expr | None  # of delta alone
    b: sympy.Expr | None  # of delta alone
    r_max: float | None
    parameter_ranges: Mapping[str, tuple[float, float]]
    parameter_spans: Mapping[str, tuple[float, float]]  # also of those that depend on them


@dataclass(frozen=True)
class Filter:
    """D(s) and Z(s), each m×m, or 1×1 for that multiple of the identity."""

    D: TransferMatrix | None
    Z: TransferMatrix | None
    Z_pole: float | None
    max_sensitivity: float | None
    max_noise_gain: float | None
    max_noise: float | None
    order: int | None

    @property
    def has_demands(self) -> bool:
        return any((self.max_sensitivity, self.max_noise_gain, self.max_noise, self.order))


@dataclass(frozen=True)
class Gains:
    """The keys of `controller` that shape its linear parts."""

    K_g: Array | None
    track: tuple[int, ...] | None  # outputs with unit DC gain, from zero
    alpha: float | None
    Q: Array | None
    epsilon_q: float | None
    P_y: Array | None
    K_v: Array | None
    y0_known: bool
    integral: float | None  # the rate of the integral action, or zero; None for auto
    feedforward: Literal["filtered", "direct"] | None
    add_on: bool  # whether the predictor runs on the open plant, and is told the baseline's command


@dataclass(frozen=True)
class AdaptationSettings:
    """The keys of `controller` that leave its linear parts alone."""

    gamma: tuple[float, float, float]  # for omega, theta, sigma
    scale_gamma: bool  # whether that is the default, which the design scales to the signals
    adapt: tuple[str, ...] | None  # among omega, theta and sigma
    gamma_bar: float
    theta_max: float | None
    sigma_max: float | None
    operating_radius: float | None
    sample_time: float | None
    substeps: int | None


@dataclass(frozen=True)
class Effects:
    """What real hardware adds. Zero, or an infinite limit, switches an effect off."""

    input_delay: Array  # m
    measurement_delay: Array  # p
    noise: Array  # p standard deviations
    noise_bound: Array  # p; infinite for none
    noise_dt: float | None
    seed: int
    quantization: Array  # p
    actuator_lag: Array  # m
    actuator: LinearSystem | None  # m×m, diagonal and stable
    saturation: Array  # m×2: lowest, highest, measured from the equilibrium
    rate_limit: Array  # m

    @property
    def is_noisy(self) -> bool:
        """Whether the sensors add noise, or round."""
        return bool(self.noise.any() or self.quantization.any())

    @property
    def has_perfect_sensors(self) -> bool:
        is_bounded = np.isfinite(self.noise_bound).any()
        return not (self.is_noisy or is_bounded or np.any(self.measurement_delay))

    @property
    def is_limited(self) -> bool:
        """Whether an actuator saturates, or has a rate limit."""
        return bool(np.isfinite(self.saturation).any() or np.isfinite(self.rate_limit).any())


@dataclass(frozen=True)
class Requirement:
    """A range for one entry of a run's signal. States and inputs include the equilibrium."""

    name: str
    signal: Literal["x", "y", "u_applied"]
    index: int
    low: float
    high: float


@dataclass(frozen=True)
class Simulation:
    t_end: float | None
    output_dt: float | None
    dt: float | None  # None for auto
    tolerance: float
    cut_steps: bool
    warm_start: bool
    engage_at: float | None


@dataclass(frozen=True, eq=False)
class Spec:
    """A plant, its uncertainty and the controller's settings, checked and immutable."""

    name: str
    parameters: Mapping[str, float]
    plant: Plant
    baseline: UserBaseline | None
    uncertainty: Uncertainty
    filter: Filter
    gains: Gains
    adaptation: AdaptationSettings
    hardware: Effects  # what the design is made for
    actuator_measured: bool
    effects: Effects  # what the run meets
    simulation: Simulation
    requirements: tuple[Requirement, ...]
    reference: tuple[sympy.Expr, ...] | None  # m_r entries, measured from the equilibrium
    m_r: int
    # What the user's y and r are at the equilibrium: zero, unless the plant is `absolute`.
    y_origin: Array
    r_origin: Array
    wrap: tuple[WrappedOutput, ...]
    omega: float  # the true input gain; where it varies, its mean over the inputs at t = 0
    varying_omega: tuple[sympy.Expr, ...] | None  # m entries, where they differ or depend on t
    x0: Array  # the true initial state, measured from the equilibrium
    # Plain YAML data that loads to this spec again, with no other file.
    document: Mapping[str, Any] = field(compare=False, repr=False)
    # The defaults that were filled in, by dotted key, as a user would write them.
    chosen: Mapping[str, Any] = field(compare=False, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and freeze(self) == freeze(other)

    def __hash__(self) -> int:
        return hash(freeze(self))
