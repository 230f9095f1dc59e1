"""Stability margins of a square loop L under negative feedback, continuous or sampled.

They are read from the closed loop T = L (I + L)⁻¹. An eigenvalue of L has magnitude one where that
of T has real part ½, and is real where that of T is. Both happen only at zeros of T(s) ⊕ ±T(−s),
less I for the first, so no crossover can fall between the points of a grid. The entry T_ii is the
closed loop of channel i, with the other channels closed.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.frequency import Spectrum, continuous_poles, sign_changes, spectrum, zero_frequencies
from l1ctl.lti.peak import peak_gain
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem

# Rounding turns a phase that only nears −180° into a crossing at some enormous or tiny gain.
_BOUNDLESS = 1e8
_GRID = 100


@dataclass(frozen=True)
class Margins:
    """With several channels, gain, phase and delay change alike in all of them.

    The disk margin lets each change by itself: the loop stays stable under any factors
    (1 + δ/2)/(1 − δ/2) with complex |δ| below it.
    """

    stable: bool
    # The factor on the gain at which stability is lost, or inf. For an unstable loop it is the
    # nearest at which stability is gained, or 0 if there is none.
    gain_margin: float
    gain_margin_down: float  # below 1, and 0 for no limit; nan for an unstable loop
    phase_margin: float  # degrees of lag or lead; negative or 0 for an unstable loop
    crossover: float  # rad/s, where the phase margin is taken; nan if the gain is never 1
    delay_margin: float  # seconds; 0 for an unstable loop
    disk_margin: float  # 0 for an unstable loop


@dataclass(frozen=True)
class ClosedLoop:
    """A closed loop. Each figure is computed when it is first read.

    Unless it is `exact`, crossovers are looked for on a grid, which is enough to guide a search.
    """

    T: Spectrum
    exact: bool = True

    @property
    def stable(self) -> bool:
        """Whether every mode of the closed loop is stable, even one that L hides."""
        return self.T.stable

    @property
    def poles(self) -> ComplexArray:
        """The closed loop's poles, in 1/s even if it is sampled."""
        return continuous_poles(self.T)

    @cached_property
    def channels(self) -> tuple["ClosedLoop", ...]:
        """The loop of each channel by itself, with the other channels closed."""
        m = len(self.T.system.D)
        channels = (ClosedLoop(self.T.channel(i), self.exact) for i in range(m))
        return (self,) if m == 1 else tuple(channels)

    def response(self, frequencies: Array) -> ComplexArray:
        """L at frequencies in rad/s, as [frequency, output, input]."""
        T = self.T(self.T.warp(frequencies))
        return np.linalg.solve(np.eye(T.shape[1]) - T, T).astype(complex)

    @cached_property
    def gain_crossovers(self) -> tuple[Array, Array]:
        """Rising frequencies where |L| = 1, and at each the lag to −1, in radians within ±π."""
        warped, T = self._crossings(1)
        return self.T.unwarp(warped), np.angle(T * np.conj(T - 1))

    @cached_property
    def phase_crossovers(self) -> tuple[Array, Array]:
        """Rising frequencies where L is negative, and at each the factor that takes it to −1."""
        warped, T = self._crossings(-1)
        first, last = np.linalg.eigvals(self.T(np.zeros(1))[0]), np.linalg.eigvals(self.T.system.D)
        warped = np.concatenate([np.zeros(len(first)), warped, np.full(len(last), np.inf)])
        T = np.concatenate([first, T, last])
        with np.errstate(all="ignore"):
            k = 1 - 1 / T
        real = (abs(k.imag) < 1e-4 * k.real) & (k.real > 1 / _BOUNDLESS) & (k.real < _BOUNDLESS)
        return self.T.unwarp(warped[real]), k.real[real]

    @cached_property
    def gain_margins(self) -> tuple[float, float]:
        """`Margins.gain_margin_down` and `Margins.gain_margin`."""
        k = self.phase_crossovers[1]
        if self.stable:
            return float(k[k < 1].max(initial=0)), float(k[k > 1].min(initial=np.inf))
        edges = [0.0, *np.unique(k).tolist(), math.inf]
        ends = [
            high if high < 1 + 1e-9 else low
            for low, high in pairwise(edges)
            if self._stable_at(
                min(max(1.0, low * 2), high / 2) if high > 4 * low else (low + high) / 2
            )
        ]
        return math.nan, min(filter(None, ends), key=lambda end: abs(math.log(end)), default=0.0)

    @property
    def least_gain_margin(self) -> float:
        """The lesser of the factors by which a stable loop's gain may rise and fall."""
        down, up = self.gain_margins
        return min(up, 1 / down) if down else up

    @property
    def phase_margin(self) -> float:
        lags = np.degrees(abs(self.gain_crossovers[1]))
        if self.stable:
            return float(lags.min(initial=np.inf))
        return -float(lags.min()) if lags.size else 0.0

    @property
    def delay_margin(self) -> float:
        if not self.stable:
            return 0.0
        frequencies, lags = self.gain_crossovers
        least = float((lags % (2 * np.pi) / frequencies).min(initial=np.inf))
        # A gain of 1 or more at the highest frequency leaves no room for a delay.
        return 0.0 if np.linalg.eigvals(self.T.system.D).real.max() >= 0.5 else least

    @cached_property
    def disk_margin(self) -> float:
        if not self.stable:
            return 0.0
        T = self.T.system
        centred = replace(self.T, system=replace(T, D=T.D - np.eye(len(T.D)) / 2))
        peak = peak_gain(centred, structured=True)[0]
        return 1 / peak if peak else math.inf

    def margins(self) -> Margins:
        (frequencies, lags), (down, up) = self.gain_crossovers, self.gain_margins
        crossover = float(frequencies[abs(lags).argmin()]) if lags.size else math.nan
        return Margins(
            self.stable, up, down, self.phase_margin, crossover, self.delay_margin, self.disk_margin
        )

    def _stable_at(self, gain: float) -> bool:
        T = self.T.system
        return close_loop(replace(T, C=(gain - 1) * T.C, D=(gain - 1) * T.D)).stable

    def _crossings(self, sign: int) -> tuple[Array, ComplexArray]:
        """Where an eigenvalue of T has real part ½ (sign 1) or is real (sign −1), and its value."""

        def offset(values: ComplexArray) -> Array:
            return values.real - 0.5 if sign > 0 else values.imag

        def loci(warped: Array) -> ComplexArray:
            response = self.T(warped)
            roots = np.linalg.eigvals(response) if response.shape[1] > 1 else response[:, 0]
            values = np.asarray(roots, complex)
            return np.take_along_axis(values, offset(values).argsort(), axis=1)

        if self.exact:
            grid = self.T.between(zero_frequencies(_paired(self.T.system, sign)))
        else:
            grid = self.T.between(np.zeros(0))
            grid = np.union1d(grid, np.geomspace(grid[0], grid[-1], _GRID))
        warped, locus = sign_changes(lambda w: offset(loci(w)), grid)
        order = warped.argsort()
        return warped[order], loci(warped)[np.arange(len(warped)), locus][order]


def _paired(T: LinearSystem, sign: int) -> LinearSystem:
    """T(s) ⊕ T(−s) − I for the sign 1, and T(s) ⊕ −T(−s) for −1."""
    eye = np.eye(len(T.D))
    return LinearSystem(
        scipy.linalg.block_diag(np.kron(T.A, eye), -np.kron(eye, T.A)),
        np.vstack([np.kron(T.B, eye), np.kron(eye, T.B)]),
        np.hstack([np.kron(T.C, eye), -sign * np.kron(eye, T.C)]),
        np.kron(T.D - (sign > 0) * eye, eye) + sign * np.kron(eye, T.D),
    )


def close_loop(L: LinearSystem, sample_time: float | None = None) -> ClosedLoop:
    """Close u = −L u. With a sample time, L is x⁺ = A x + B u, y = C x + D u."""
    S = np.linalg.inv(np.eye(len(L.D)) + L.D)
    return ClosedLoop(
        spectrum(LinearSystem(L.A - L.B @ S @ L.C, L.B @ S, S @ L.C, S @ L.D), sample_time)
    )
