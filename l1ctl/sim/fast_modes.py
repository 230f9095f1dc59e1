"""Stable modes far faster than the step, solved exactly within each Runge–Kutta stage.

The loop's rate is split as ż = U Λ W z + N(z, t), where W U = I and Λ holds the fast modes of its
Jacobian. Krogstad's exponential form of RK4 then integrates the first term exactly. It is classical
RK4 in all other directions, so the kernel takes its usual stages, and corrects each along U.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.stability import spectral_radius

# The line between slow and fast is drawn in the widest gap between these, in radians a step.
_LINE = (0.5, 2.5)
# Beyond this relative change of Λ, N is as stiff as the term that was taken out of it.
_MOST_DRIFT = 0.75
_REACH, _WEIGHT = np.array([1 / 2, 1 / 2, 1, 1]), np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])

Rates = Callable[[Array], Array]


@dataclass(frozen=True)
class FastModes:
    U: Array  # N×k
    W: Array  # k×N
    matrix: Array  # Λ, k×k
    rates: Array  # the size of each eigenvalue, in rad/s
    sizes: Array  # of the states

    def corrections(self, h: float) -> Array:
        """4×k×4k: what to add along U after each stage, from W·(state − start) of all four."""
        k, A = len(self.matrix), h * self.matrix
        (half_1, half_2, _), (phi_1, phi_2, phi_3) = _phi(A / 2), _phi(A)
        # Everything is a linear map of those four moves. First h·W·rate at each stage, then h·W·N.
        p = np.eye(4 * k).reshape(4, k, 4 * k) / _REACH[:, None, None]
        d_1 = half_1 @ p[0] / 2
        g_1 = p[1] - A @ d_1
        d_2 = d_1 + half_2 @ (g_1 - p[0])
        g_2 = p[2] - A @ d_2
        d_3 = phi_1 @ p[0] + 2 * phi_2 @ (g_2 - p[0])
        g_3 = p[3] - A @ d_3
        d_4 = (phi_1 - 3 * phi_2 + 4 * phi_3) @ p[0] + (2 * phi_2 - 4 * phi_3) @ (g_1 + g_2)
        d_4 += (4 * phi_3 - phi_2) @ g_3
        classical = [*(_REACH[:3, None, None] * p[:3]), np.tensordot(_WEIGHT, p, 1)]
        return np.array([d_1, d_2, d_3, d_4]) - classical

    def hold_at(self, rates: Rates, z: Array, h: float) -> bool:
        """Whether the loop still has these modes at z.

        Without them the corrections would freeze the state, and at every step size alike.
        """
        now = self.W @ _slopes(rates, z, self.U, np.maximum(self.sizes, abs(z)), 1e-7)
        shifted = self.matrix - 4 / h * np.eye(len(now))  # a change that RK4 can follow is harmless
        drift = np.linalg.solve(shifted, now - self.matrix)
        return bool(np.isfinite(drift).all() and spectral_radius(drift) <= _MOST_DRIFT)


def fast_modes(rates: Rates, z: Array, h: float) -> FastModes | None:
    """The stable modes of ż = rates(z) near z that are too fast for steps of h, if any."""
    # A state that starts at zero may be added to one of 1e10, where a small difference is lost.
    # So its size is how far the others can drive it within a step.
    states = np.maximum(1, abs(z))
    rough = abs(_jacobian(rates, z, states, 1e-3))
    states = np.maximum(states, rough @ states / np.maximum(np.diag(rough), 1 / h))
    jacobian = _jacobian(rates, z, states, 1e-7)
    balanced, (scale, _) = scipy.linalg.matrix_balance(jacobian, permute=False, separate=True)
    sizes = np.sort(np.clip([*_LINE, *(h * abs(np.linalg.eigvals(balanced)))], *_LINE))
    widest = np.argmax(np.diff(np.log(sizes)))
    line = np.sqrt(sizes[widest] * sizes[widest + 1]) / h

    def is_fast(real: float, imaginary: float) -> bool:
        return bool(np.hypot(real, imaginary) > line and real * h < 1e-6)

    T, Q, k = scipy.linalg.schur(balanced, sort=is_fast)
    if not k:
        return None
    coupling = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:])
    U, W = scale[:, None] * Q[:, :k], (Q[:, :k].T + coupling @ Q[:, k:].T) / scale
    return FastModes(U, W, T[:k, :k], abs(np.linalg.eigvals(T[:k, :k])), states)


def _jacobian(rates: Rates, z: Array, size: Array, share: float) -> Array:
    return np.nan_to_num(_slopes(rates, z, np.eye(len(z)), size, share), posinf=0, neginf=0)


def _slopes(rates: Rates, z: Array, directions: Array, size: Array, share: float) -> Array:
    """The Jacobian times each column, a little off z: a state at rest is often on a switch."""
    point = z + 1e-5 * np.maximum(1, abs(z)) * np.cos(1.0 + np.arange(len(z)))
    steps = share / (abs(directions) / size[:, None]).max(axis=0)
    here = rates(point)
    with np.errstate(all="ignore"):
        moved = (rates(point + d * step) for d, step in zip(directions.T, steps, strict=True))
        return np.column_stack([there - here for there in moved]) / steps


def _phi(A: Array) -> list[Array]:
    """φ_1, φ_2 and φ_3 of A, where φ_0 is the exponential and φ_{j+1}(a) = (φ_j(a) − 1/j!)/a."""
    k = len(A)
    chain = np.eye(4 * k, k=k)
    chain[:k, :k] = A
    return np.hsplit(scipy.linalg.expm(chain)[:k, k:], 3)
