"""The predictor's gains K_v, α, P_y and P_v."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.design.dust import gain_without_dust, weight_without_dust
from l1ctl.design.numbers import two_digits
from l1ctl.errors import DesignError
from l1ctl.lti.placement import lqr_gain
from l1ctl.lti.scaling import nonzero, state_units
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.spec.keys import KEYS
from l1ctl.spec.model import Gains

_LOWEST_GAMMA = 100.0
_WORST_CONDITION = 1e13


@dataclass(frozen=True)
class Predictor:
    """The fields of `Controller` with these names."""

    W: Array
    H: Array
    A_H: Array
    K_v: Array
    A_v: Array
    P_v: Array
    P_y: Array
    Q: Array
    alpha: float
    epsilon_q: float


def design_predictor(
    model: DesiredModel, B_bar: Array, gains: Gains, rate: float, speed: float, is_damped: bool
) -> Predictor:
    """Fill in what `gains` leaves open, from the model's `rate` and the estimator's `speed`.

    The estimates have the poles of s² + α s + α² Γ/Γ₀, for α = `speed`. Γ₀ is the default Γ if they
    are to be well damped, and otherwise the lowest usual one.
    """
    A, C = model.A, model.C
    x_units = state_units(A, model.B, C, rate)
    y_units = nonzero(np.linalg.norm(C * x_units, axis=1))
    Q_cb, R_cb = np.linalg.qr(C @ B_bar)
    W = np.linalg.solve(R_cb, Q_cb.T)
    H = gain_without_dust(B_bar @ W, y_units)
    A_H = A - H @ (C @ A)
    K_v = _observer_gain(A_H, C, rate, x_units, y_units) if gains.K_v is None else gains.K_v
    A_v = gain_without_dust(A_H + K_v @ C, x_units)
    unstable = unstable_eigenvalues(A_v)
    if unstable.size:
        if gains.K_v is None:
            raise np.linalg.LinAlgError("rounding spoils the observer gain")
        raise DesignError(
            f"controller.K_v leaves A_v = A_H + K_v C_m with eigenvalues at "
            f"{describe_roots(unstable)}. Check its sign, or leave it out to have one chosen."
        )
    alpha = speed if gains.alpha is None else gains.alpha
    P_y = gains.P_y
    if P_y is None:
        unmatched = (np.eye(len(C)) - Q_cb @ Q_cb.T) / np.linalg.norm(R_cb, 2)
        gamma_0 = KEYS["controller.gamma"].default if is_damped else _LOWEST_GAMMA
        P_y = weight_without_dust(speed**2 / gamma_0 * (W.T @ W + unmatched.T @ unmatched))
    Q = gains.Q
    if Q is None:
        Q = _default_weight(A_v, (C @ A).T @ np.linalg.cholesky(P_y), alpha, gains.epsilon_q)
    least = float(np.linalg.eigvalsh(Q)[0])
    epsilon_q = least / 2 if gains.epsilon_q is None else gains.epsilon_q
    if not epsilon_q < least:
        raise DesignError(
            f"controller.epsilon_q is {epsilon_q:g}, but must be below the least eigenvalue of "
            f"controller.Q, {least:g}. Lower it, or leave it out."
        )
    P_v = weight_without_dust(_lyapunov(A_v, Q))
    np.linalg.cholesky(P_v)  # raises if rounding has left it indefinite
    return Predictor(W, H, A_H, K_v, A_v, P_v, P_y, Q, alpha, epsilon_q)


def _default_weight(A_v: Array, G: Array, alpha: float, epsilon_q: float | None) -> Array:
    """The least multiple of I for which the path from ỹ through ṽ does not outweigh α.

    With G = A_mᵀ C_mᵀ P_y^½ that path adds Gᵀ (sI − A_v)⁻¹ P_v⁻¹ G to s + α, and so slows the
    estimates. It is held to α at s = 0, and to α²/s at high frequency.
    """
    shape = np.eye(len(A_v))
    P = _lyapunov(A_v, shape)
    sizes = np.sqrt(abs(np.diag(P)))
    if np.linalg.cond(P / np.outer(sizes, sizes)) > _WORST_CONDITION:
        # The states' units are too far apart for I, so take I in balanced units.
        shape = np.diag(_balanced(A_v)[1] ** -2)
        P = _lyapunov(A_v, shape)
    gain = scipy.linalg.cho_solve(scipy.linalg.cho_factor(P), G)
    steady = np.linalg.norm(G.T @ np.linalg.solve(A_v, gain), 2) / alpha
    fast = np.linalg.norm(G.T @ gain, 2) / alpha**2
    return (
        max(two_digits(float(max(steady, fast))), 2 * (epsilon_q or 0) / np.diag(shape).min())
        * shape
    )


def _observer_gain(A_H: Array, C_m: Array, rate: float, x_units: Array, y_units: Array) -> Array:
    """The dual LQR gain of (A_H, C_m), with unit weights in balanced units and time 1/rate."""
    A, C = A_H * x_units / x_units[:, None] / rate, C_m * x_units
    gain = lqr_gain(A.T, C.T / y_units, np.eye(len(A)), np.eye(len(C))).T
    return gain_without_dust(-rate * x_units[:, None] * gain / y_units, y_units)


def _lyapunov(A: Array, Q: Array) -> Array:
    """The P of Aᵀ P + P A = −Q, solved in balanced coordinates."""
    A, scale = _balanced(A)
    units = np.outer(scale, scale)
    P = scipy.linalg.solve_continuous_lyapunov(A.T, -Q * units) / units
    return (P + P.T) / 2


def _balanced(A: Array) -> tuple[Array, Array]:
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return A, scale
