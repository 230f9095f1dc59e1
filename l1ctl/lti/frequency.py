"""A system's frequency response, and the frequencies at which it may meet a condition.

A sampled system is mapped to a continuous one by s = (2/T)(z − 1)/(z + 1), which keeps its
stability and its response, and only warps the frequency. The rest works on that warped axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.schur import eigenvalues
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem

_ROUNDING = 100 * np.finfo(float).eps
_MOST_STEPS = 100
_LARGE = 120  # states, above which the poles are often all that is asked for, and cost far less


@dataclass(frozen=True)
class Spectrum:
    """A balanced continuous system, and the sample time of the one that it stands for, if any."""

    system: LinearSystem
    sample_time: float | None

    @cached_property
    def _schur(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        A, B, C = self.system.A, self.system.B, self.system.C
        T, V = scipy.linalg.rsf2csf(*scipy.linalg.schur(A)) if len(A) else (A, A)
        return T.astype(complex), (V.conj().T @ B).astype(complex), (C @ V).astype(complex)

    @cached_property
    def poles(self) -> ComplexArray:
        """The poles of the continuous system, which for a sampled one are on the warped axis."""
        A = self.system.A
        return eigenvalues(A).astype(complex) if len(A) > _LARGE else np.diag(self._schur[0])

    @cached_property
    def rounding(self) -> float:
        """The distance from the imaginary axis within which a pole counts as on it."""
        return _ROUNDING * max(
            float(np.linalg.norm(self.system.A)), 2 / (self.sample_time or np.inf)
        )

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < -self.rounding).all())

    def __call__(self, warped: Array) -> ComplexArray:
        """The response at each warped frequency, as [frequency, output, input]."""
        T, B, C = self._schur
        (n, m), count = B.shape, len(warped)
        gaps = 1j * warped - np.diag(T)[:, None]
        gaps[gaps == 0] = self.rounding or _ROUNDING
        X, gaps = np.tile(B, count), np.repeat(gaps, m, axis=1)
        for i in reversed(range(n)):
            X[i] = (X[i] + T[i, i + 1 :] @ X[i + 1 :]) / gaps[i]
        return (C @ X).reshape(len(C), count, m).swapaxes(0, 1) + self.system.D

    def channel(self, index: int) -> "Spectrum":
        """Return the response from one input to the output of the same index."""
        s, one = self.system, slice(index, index + 1)
        part = Spectrum(LinearSystem(s.A, s.B[:, one], s.C[one], s.D[one, one]), self.sample_time)
        T, B, C = self._schur
        vars(part)["_schur"] = T, B[:, one], C[one]
        return part

    def warp(self, frequencies: Array) -> Array:
        T = self.sample_time
        return 2 / T * np.tan(frequencies * T / 2) if T else frequencies

    def unwarp(self, warped: Array) -> Array:
        """Return the true frequencies in rad/s. Infinity becomes the Nyquist frequency."""
        T = self.sample_time
        return 2 / T * np.arctan(warped * T / 2) if T else warped

    def between(self, marks: Array) -> Array:
        """Return rising frequencies between and beyond the marks and the poles."""
        marks = np.concatenate([marks, abs(self.poles), abs(self.poles.imag)])
        marks = np.unique(marks[np.isfinite(marks) & (marks > 0)])
        if not marks.size:
            return np.ones(1)
        return np.concatenate([marks[:1] / 4, np.sqrt(marks[1:] * marks[:-1]), marks[-1:] * 4])


def spectrum(system: LinearSystem, sample_time: float | None = None) -> Spectrum:
    """Return the frequency response. With a sample time, the system is x⁺ = A x + B u."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if sample_time and len(A):
        identity = np.eye(len(A))
        change, B, C = _balanced(A - identity, B, C)
        if not np.linalg.slogdet(change + 2 * identity)[0]:
            change = change - 1e-9 * identity  # a pole at z = −1 has no image, and is not stable
        inverse = np.linalg.inv(change + 2 * identity)
        A, B = 2 / sample_time * inverse @ change, inverse @ B
        C, D = 4 / sample_time * C @ inverse, D - C @ B
    return Spectrum(LinearSystem(*_balanced(A, B, C), D), sample_time)


def _balanced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    whole = np.block([[A, abs(B).sum(axis=1)[:, None]], [abs(C).sum(axis=0), 0]])
    scale = scipy.linalg.lapack.dgebal(whole, scale=1, permute=0)[3]
    scale = scale[:-1] / scale[-1]
    return A * scale / scale[:, None], B / scale[:, None], C * scale


def zero_frequencies(system: LinearSystem) -> Array:
    """|Im s| at every zero s of a square system.

    Rounding moves a zero off the axis, so none is left out for being off it.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    if not len(A):
        return np.zeros(0)
    if scipy.linalg.svdvals(D)[-1] > 1e-4:
        return np.asarray(np.abs(np.linalg.eigvals(A - B @ np.linalg.solve(D, C)).imag), float)
    states = np.diag(np.arange(len(A) + len(D)) < len(A)).astype(float)
    with np.errstate(all="ignore"):
        zeros = scipy.linalg.eigvals(np.block([[A, B], [C, D]]), states)
    return np.asarray(abs(zeros[np.isfinite(zeros)].imag))


def sign_changes(curves: Callable[[Array], Array], grid: Array) -> tuple[Array, np.ndarray]:
    """Where continuous `curves`, as [frequency, curve], change sign on the grid, and which does.

    All are refined together, by the Illinois form of false position.
    """
    values = curves(grid)
    cell, curve = np.nonzero((values[1:] > 0) != (values[:-1] > 0))
    a, b, at_a, at_b = grid[cell], grid[cell + 1], values[cell, curve], values[cell + 1, curve]
    for _ in range(_MOST_STEPS):
        live = np.flatnonzero((abs(at_b) > 1e-15) & (abs(b - a) > 1e-12 * b))
        if not live.size:
            break
        share = at_b[live] / (at_b[live] - at_a[live])
        new = b[live] * (a[live] / b[live]) ** share
        at_new = curves(new)[np.arange(live.size), curve[live]]
        crossed = (at_new > 0) != (at_b[live] > 0)
        a[live] = np.where(crossed, b[live], a[live])
        at_a[live] = np.where(crossed, at_b[live], at_a[live] / 2)
        b[live], at_b[live] = new, at_new
    return b, curve


def continuous_poles(form: Spectrum) -> ComplexArray:
    """The poles as rates in 1/s: ln(z)/T for a sampled system."""
    if not form.sample_time:
        return form.poles
    half = form.poles * form.sample_time / 2
    z = (1 + half) / (1 - half)
    return (np.log(np.maximum(abs(z), math.ulp(0))) + 1j * np.angle(z)) / form.sample_time
