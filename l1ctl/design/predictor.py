"""The predictor's gains K_v, α, P_y and P_v."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.design.numbers import two_digits
from l1ctl.errors import DesignError
from l1ctl.lti.placement import lqr_gain
from l1ctl.lti.scaling import balance, nonzero, unit_columns, unit_rows
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.spec.model import Gains

# At this Γ, the default adaptation loop is s² + α s + α², with α twice the filter's crossover.
_LOWEST_GAMMA = 100.0
_ALPHA = 2.0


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
    model: DesiredModel, B_bar: Array, gains: Gains, rate: float, crossover: float
) -> Predictor:
    """Fill in what `gains` leaves open, from the model's rate and the filter's crossover."""
    A, C = model.A, model.C
    n = len(A)
    Q_cb, R_cb = np.linalg.qr(C @ B_bar)
    W = np.linalg.solve(R_cb, Q_cb.T)
    H = B_bar @ W
    A_H = A - H @ (C @ A)
    K_v = _observer_gain(model, A_H, rate) if gains.K_v is None else gains.K_v
    A_v = A_H + K_v @ C
    unstable = unstable_eigenvalues(A_v)
    if unstable.size:
        raise DesignError(
            f"controller.K_v leaves A_v = A_H + K_v C_m with eigenvalues at "
            f"{describe_roots(unstable)}. Check its sign, or leave it out to have one chosen."
        )
    speed = two_digits(_ALPHA * crossover)
    alpha = speed if gains.alpha is None else gains.alpha
    P_y = gains.P_y
    if P_y is None:
        unmatched = (np.eye(len(C)) - Q_cb @ Q_cb.T) / np.linalg.norm(R_cb, 2)
        P_y = speed**2 / _LOWEST_GAMMA * (W.T @ W + unmatched.T @ unmatched)
    Q = gains.Q
    if Q is None:
        root = np.linalg.cholesky(_lyapunov(A_v, np.eye(n)))
        coupling = np.linalg.norm(np.linalg.solve(root, (C @ A).T @ np.linalg.cholesky(P_y)), 2)
        Q = max(two_digits((coupling / alpha) ** 2), 2 * (gains.epsilon_q or 0)) * np.eye(n)
    least = float(np.linalg.eigvalsh(Q)[0])
    epsilon_q = least / 2 if gains.epsilon_q is None else gains.epsilon_q
    if not epsilon_q < least:
        raise DesignError(
            f"controller.epsilon_q is {epsilon_q:g}, but must be below the least eigenvalue of "
            f"controller.Q, {least:g}. Lower it, or leave it out."
        )
    return Predictor(W, H, A_H, K_v, A_v, _lyapunov(A_v, Q), P_y, Q, alpha, epsilon_q)


def _observer_gain(model: DesiredModel, A_H: Array, rate: float) -> Array:
    """The dual LQR gain of (A_H, C_m), with unit weights in balanced units and time 1/rate."""
    *_, scale = balance(model.A / rate, unit_columns(model.B), unit_rows(model.C))
    A, C = A_H * scale / scale[:, None] / rate, model.C * scale
    rows = nonzero(np.linalg.norm(C, axis=1))
    gain = lqr_gain(A.T, C.T / rows, np.eye(len(A)), np.eye(len(C))).T
    return -rate * scale[:, None] * gain / rows


def _lyapunov(A: Array, Q: Array) -> Array:
    """The P of Aᵀ P + P A = −Q, solved in balanced coordinates."""
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    units = np.outer(scale, scale)
    P = scipy.linalg.solve_continuous_lyapunov(A.T, -Q * units) / units
    return (P + P.T) / 2
