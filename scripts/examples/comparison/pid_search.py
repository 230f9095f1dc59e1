"""The best PID within limits on S, T and the noise gain, by differential evolution.

A whole population is judged at once. Its matrices run over [row, column, member, ω, frequency].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from comparison.plants import Array, ComplexArray, Plant

_POINTS, _POINTS_A_LAG = 300, 16  # the even points follow the phase of a delay
_AROUND = np.geomspace(0.6, 1.6, 150)  # more points, as multiples of a resonance
_SPREAD = 6.0  # gains are searched as sinh(6 x), which covers both signs and two decades
_FADING = 6.0  # the transform's circle lies outside the unit one, so that little wraps around
_MISSED, _RESTARTS = 1e3, 10


class Peaks(NamedTuple):
    S: float
    T: float
    noise_gain: float


@dataclass
class Pid:
    """u = (K_p + K_i/s + K_d s/(τ s + 1)) e, by Tustin's rule. It holds its own state."""

    K_p: Array
    K_i: Array
    K_d: Array
    tau: float
    T: float

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._last = np.zeros(self.K_p.shape[1])
        self._integral = self._derivative = np.zeros(len(self.K_p))

    def step(self, e: Array, integrates: bool = True) -> Array:
        if integrates:
            self._integral = self._integral + self.T / 2 * self.K_i @ (e + self._last)
        kept = (2 * self.tau - self.T) * self._derivative
        self._derivative = (kept + 2 * self.K_d @ (e - self._last)) / (2 * self.tau + self.T)
        self._last = e
        return self.K_p @ e + self._integral + self._derivative


def best_pid(plant: Plant, limits: Peaks, seed: int = 0) -> Pid:
    """The PID with the least ∫|y| dt after a step of load, as a mean over the plant's gains."""
    search, (p, m) = _Search(plant, limits), plant.shape
    size = 2 * m * p + m * m + 1
    # A population can collapse before it has found a stable loop, and then starts anew.
    results = (_evolved(search, size, m, seed + k) for k in range(_RESTARTS))
    if not (result := next((one for one in results if one.fun < _MISSED), None)):
        raise RuntimeError(f"no PID was found within {limits}")
    K_p, K_i, K_d, tau = (part[..., 0] for part in search.gains(result.x[:, None]))
    return Pid(K_p, K_i, K_d, float(tau), plant.T)


def _evolved(search: "_Search", size: int, inputs: int, seed: int) -> optimize.OptimizeResult:
    return optimize.differential_evolution(
        search.cost,
        [(-1, 1)] * size,
        strategy="randtobest1bin",
        popsize=12 if inputs == 1 else 6,
        mutation=(0.5, 0.9),
        recombination=0.95,
        maxiter=1500,
        tol=0,
        atol=3e-4,
        seed=seed,
        polish=False,
        updating="deferred",
        vectorized=True,
    )


class _Search:
    def __init__(self, plant: Plant, limits: Peaks) -> None:
        self.plant, self.limits, n = plant, limits, plant.samples
        ends = 0.05 / n, 0.999 * np.pi
        even = np.linspace(*ends, _POINTS_A_LAG * max(plant.lags))
        poles = np.log(np.linalg.eigvals(plant.held[0]) + 0j)
        resonances = np.outer(poles.imag[poles.imag > 3 * abs(poles.real) + ends[0]], _AROUND)
        angles = np.concatenate([np.geomspace(*ends, _POINTS), even, resonances.ravel()])
        self.circle = np.exp(1j * np.unique(angles))
        self.outside = np.exp((_FADING + 2j * np.pi * np.arange(n // 2 + 1)) / n)
        gains = np.array(plant.gains)[:, None]
        self.P, self.P_outside = (
            plant.response(z)[:, :, None, None] * gains for z in (self.circle, self.outside)
        )

    def gains(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """K_p, K_i, K_d and τ at the points x of the unit cube. Only tracked outputs have a K_i."""
        plant, (p, m) = self.plant, self.plant.shape
        tau = plant.T / 4 * (plant.samples / 5) ** ((x[0] + 1) / 2)
        sizes = 1.2 * plant.noise_gain * np.sinh(_SPREAD * x[1:]) / np.sinh(_SPREAD)
        K_p, K_high = sizes[: 2 * m * p].reshape(2, m, p, -1)
        K_i = np.zeros_like(K_p)
        K_i[:, :m] = 50 / plant.horizon * sizes[2 * m * p :].reshape(m, m, -1)
        return K_p, K_i, K_high * tau, tau

    def cost(self, x: Array) -> Array:
        """The logarithm of the error, or a large cost that falls as the limits come nearer."""
        plant, m = self.plant, self.plant.shape[1]
        K = self._controller(x, self.circle)
        S, determinant = _sensitivity(K, self.P)
        parts = S, _identity(m) - S, _product(S, K)
        peaks = np.array([_largest_gain(M).max(axis=(1, 2)) for M in parts])
        excess = np.log(np.maximum(peaks / np.array(self.limits)[:, None], 1)).sum(axis=0)
        # By Nyquist's criterion, det(I + L) of a stable loop makes up this many half turns.
        wanted = (m + plant.integrators) / 2 + plant.unstable_poles
        turns = np.angle(determinant[..., 1:] / determinant[..., :-1]).sum(axis=-1) / np.pi
        excess += 3 * np.maximum(abs(turns - wanted).max(axis=1) - 0.3, 0)
        cost = _MISSED + excess
        if (meets := excess == 0).any():
            cost[meets] = np.log(self._load_error(x[:, meets]))
        return np.asarray(cost)

    def _controller(self, x: Array, z: ComplexArray) -> ComplexArray:
        K_p, K_i, K_d, tau = (part[..., None, None] for part in self.gains(x))
        s = 2 / self.plant.T * (z - 1) / (z + 1)
        return np.asarray(K_p + K_i * (1 / s) + K_d * (s / (tau * s + 1)))

    def _load_error(self, x: Array) -> Array:
        z, n, P = self.outside, self.plant.samples, self.P_outside
        S, _ = _sensitivity(self._controller(x, z), P)
        y = fft.irfft(_product(P[: len(S)], S) * (z / (z - 1)), n)
        areas = abs(y) @ np.exp(_FADING * np.arange(n) / n) * self.plant.T
        return np.asarray(areas.sum(axis=(0, 1)).mean(axis=-1))


def _identity(m: int) -> Array:
    return np.eye(m)[..., None, None, None]


def _product(A: ComplexArray, B: ComplexArray) -> ComplexArray:
    return np.asarray(sum(A[:, k, None] * B[None, k] for k in range(len(B))))


def _sensitivity(K: ComplexArray, P: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """(I + K P)⁻¹ and the determinant of I + K P, for one input or two."""
    M = _identity(len(K)) + _product(K, P)
    if len(M) == 1:
        return 1 / M, M[0, 0]
    (a, b), (c, d) = M
    determinant = a * d - b * c
    return np.array([[d, -b], [-c, a]]) * (1 / determinant), determinant


def _largest_gain(M: ComplexArray) -> Array:
    """The largest singular value of a row, or of a 2×2 matrix."""
    squares = (M.real**2 + M.imag**2).sum(axis=(0, 1))
    if len(M) == 1:
        return np.asarray(np.sqrt(squares))
    twice = 2 * abs(M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0])
    return np.asarray(np.sqrt(squares + twice) + np.sqrt(abs(squares - twice))) / 2
