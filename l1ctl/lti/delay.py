"""Delays as linear systems, and the sampling of a system whose inputs are held and late."""

import functools
import math

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.network import side_by_side, static
from l1ctl.lti.system import LinearSystem

# The phase is then right to 0.1° up to a lag of 8 radians.
PADE_ORDER = 8


def pade(seconds: Array) -> LinearSystem:
    """Return an all-pass approximation of a delay in each channel."""

    return side_by_side([time_scaled(_unit_pade(), t) for t in seconds])


def time_scaled(unit: LinearSystem, seconds: float) -> LinearSystem:
    """Return the model of a one-second delay, `unit`, scaled to a delay that may be zero."""
    if not seconds:
        return static(np.eye(1))
    return LinearSystem(unit.A / seconds, unit.B / seconds, unit.C, unit.D)


@functools.cache
def _unit_pade() -> LinearSystem:
    """Schwarz's form, from the continued fraction of tanh(s/2). Its A + Aᵀ is −CᵀC."""
    odd = 2.0 * np.arange(PADE_ORDER) + 1
    links = 0.5 / np.sqrt(odd[1:] * odd[:-1])
    inverse = np.diag(links, 1) - np.diag(links, -1)
    inverse[0, 0] = -0.5
    # That form has the variable 1/s.
    A, b = np.linalg.inv(inverse).astype(float), np.eye(PADE_ORDER, 1)
    return LinearSystem(A, A @ b, b.T @ A, np.eye(1) + b.T @ A @ b)


def shift(samples: np.ndarray, longest: float = math.inf) -> LinearSystem:
    """A delay of whole samples in each channel: exact, or by Padé where it is over `longest`."""
    return side_by_side(
        [_register(n) if n <= longest else _tustin(pade(np.array([n]))) for n in samples]
    )


def _register(n: int) -> LinearSystem:
    if not n:
        return static(np.eye(1))
    return LinearSystem(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), np.zeros((1, 1)))


def _tustin(G: LinearSystem) -> LinearSystem:
    """Return G discretized by Tustin's rule, s = 2 (z − 1)/(z + 1)."""
    identity = np.eye(len(G.A))
    M = np.linalg.inv(identity - G.A / 2)
    return LinearSystem(M @ (identity + G.A / 2), M @ G.B, G.C @ M, G.D + G.C @ M @ G.B / 2)


def held_response(A: Array, B: Array, late: Array, elapsed: float) -> Array:
    """[Φ, G_new, G_old], with x(t + elapsed) = Φ x(t) + G_new v_new + G_old v_old.

    Input k is v_old until t + late[k], and v_new from then on.
    """
    n, m = B.shape
    augmented = np.block([[A, B], [np.zeros((m, n + m))]])
    flow = functools.cache(lambda time: scipy.linalg.expm(augmented * time)[:n])
    new = np.column_stack([flow(max(elapsed - t, 0.0))[:, n + k] for k, t in enumerate(late)])
    return np.hstack([flow(elapsed)[:, :n], new, flow(elapsed)[:, n:] - new])
