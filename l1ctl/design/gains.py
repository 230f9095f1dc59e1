"""The default adaptation gains, and the steps that a sampled controller takes to follow them."""

import math

from l1ctl.design.numbers import two_digits
from l1ctl.design.result import Design, Scales
from l1ctl.law.controller import Controller
from l1ctl.law.rates import adaptation_rate, linear_rate, regressor_sizes, ringing_squared
from l1ctl.memo import memoized
from l1ctl.spec.model import AdaptationSettings

Gammas = tuple[float, float, float]

MOST_SUBSTEPS = 8
# How much faster than σ̂ each of ω̂ and θ̂ may adapt, with signals of the expected size.
_MOST_SHARE, _LEAST_SHARE = 10.0, 0.5
_ROUNDING = 1.06  # of a gain to two digits


def scaled_gains(c: Controller, scales: Scales, given: AdaptationSettings) -> Gammas:
    """The laws for ω̂ and θ̂ multiply Γ by the squares of their regressors, so divide by those.

    Signals of order one leave all three gains as they are.
    """
    gamma = sigma_gain(c, given)
    share = min(_MOST_SHARE, (_affordable_gain(c, given) / gamma - 1) / 2)
    omega, theta = (
        gamma if size * size <= share else two_digits(gamma * share / size / size)
        for size in regressor_sizes(c, scales.x, scales.u)
    )
    return omega, theta, gamma


def sigma_gain(c: Controller, given: AdaptationSettings) -> float:
    """Γ for σ̂: the user's, or the default, lowered if the substeps cannot follow it."""
    gamma, most = given.gamma[2], _affordable_gain(c, given) / (1 + 2 * _LEAST_SHARE)
    return two_digits(most) if given.scale_gamma and gamma > most else gamma


def _affordable_gain(c: Controller, given: AdaptationSettings) -> float:
    if not (T := given.sample_time):
        return math.inf
    return ((given.substeps or MOST_SUBSTEPS) / T) ** 2 / adaptation_rate(c) / _ROUNDING


def controller_rate(design: Design, size: float = 1.0) -> float:
    """The controller's fastest rate, with signals `size` times as large as the design expects."""
    linear = linear_rate(design.controller, design.adaptation.omega_highest)
    return max(linear, ringing_rate(design, size))


def ringing_rate(design: Design, size: float) -> float:
    """The frequency at which the estimates oscillate, with signals of that `size`."""
    gain, u_z, x_g = _ringing_factors(design.controller, design.scales)
    sets, gamma = design.adaptation, design.adaptation.gamma
    if sets.holds_omega:
        gamma = 0.0, gamma[1] if sets.theta_max else 0.0, gamma[2]
    return math.sqrt(ringing_squared(gain, gamma, (size * u_z) ** 2, (size * x_g) ** 2))


def controller_substeps(design: Design, sample_time: float) -> int:
    """The controller's RK4 steps in a sample: by default one a radian of its fastest rate."""
    chosen = math.ceil(sample_time * controller_rate(design))
    return design.spec.adaptation.substeps or max(1, chosen)


def linear_substeps(c: Controller, gamma_sigma: float, omega_hat: float, T: float) -> int:
    """What `controller_substeps` chooses for a law in which only σ̂ adapts."""
    rate = max(linear_rate(c, omega_hat), math.sqrt(adaptation_rate(c) * gamma_sigma))
    return max(1, math.ceil(T * rate))


@memoized
def _ringing_factors(c: Controller, scales: Scales) -> tuple[float, float, float]:
    return adaptation_rate(c), *regressor_sizes(c, scales.x, scales.u)
