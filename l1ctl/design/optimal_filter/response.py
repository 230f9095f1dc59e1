"""The loop's frequency data, and its closed responses for any filter, with their derivatives.

The filter adds Φ(z) `read` to the command. It runs in continuous time inside a sampled controller,
so Φ sums over the frequencies that sampling folds onto each other:

    Φ = −Σ_h G_h C_h (I + N_h C_h)⁻¹ V_h

Here V takes `read`, as it is ramped or held, to the filter's input. N takes u there, and G takes
u to the command. Arrays run over [plant or harmonic, frequency, output, input].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ctl.design.interactor import Interactor
from l1ctl.design.optimal_filter.candidate import Candidate
from l1ctl.design.optimal_filter.cut import FilterCut
from l1ctl.design.optimal_filter.grid import sample_loops
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.stability import ComplexArray

_HARMONICS = (0, -1, 1, -2, 2)
_MOST_TURN = 1.0  # radians, from one frequency to the next


class LoopData:
    """All that the search needs of a cut loop, on one grid of frequencies."""

    def __init__(self, cut: FilterCut, fastest: float) -> None:
        T, first = cut.sample_time, cut.loops[0]
        self.sample_time, self.fastest = T, fastest
        self.m = m = first.inputs["load"]
        self.lags, self.scored = cut.interactor.degree, cut.scored
        reads, judged = first.outputs["read"], first.outputs["y"]
        # The rows and columns of `Response.closed`.
        self.y, self.command = slice(0, judged), slice(judged, None)
        self.load, self.noise = slice(m, 2 * m), slice(2 * m, None)

        self.spectra = [spectrum(loop.system, T) for loop in cut.loops]
        self.frequencies, whole = sample_loops(self.spectra, first, fastest)
        self.read, self.baseline = whole[:, :, :reads], whole[:, :, reads:]

        folds = 2 * np.pi / T * np.array(_HARMONICS) if T else np.zeros(1)
        folded = np.asarray(self.frequencies + folds[:, None], float)
        self.s = np.asarray(1j * folded, complex)
        law = spectrum(cut.law.system)(folded.ravel()).reshape(*self.s.shape, 3 * m, -1)
        sigma, trim = law[..., m : 2 * m, :], law[..., 2 * m :, :]
        estimate = (_inverse_interactor(cut.interactor, self.s) @ sigma - trim) / cut.omega_hat
        self.G, self.N, self.V = law[..., :m, reads:], estimate[..., reads:], estimate[..., :reads]
        if T:
            held = (np.expm1(self.s * T) / (self.s * T))[..., None, None]
            self.V = self.V * np.where(cut.ramped, abs(held) ** 2, held)


@dataclass(frozen=True)
class Slopes:
    """The derivatives of a `Response` along each entry of a step."""

    Phi: ComplexArray  # [frequency, entry, input, read]
    # Of the logarithm of the closed loop's denominator, as [plant, frequency, entry]. With several
    # inputs it is the mean over the loops.
    denominator: ComplexArray


class Response:
    """The closed loops with one filter."""

    def __init__(self, data: LoopData, candidate: Candidate) -> None:
        self.data, self.candidate, m = data, candidate, data.m
        C = candidate(data.s)[..., None, None]
        self._inner, inner_det = _inverse(np.eye(m) + data.N * C)
        self._passed = _times(self._inner, data.V)
        Phi = -_times(data.G * C, self._passed).sum(axis=0)
        around = _times(Phi, data.read)
        outer, outer_det = _inverse(np.eye(m) - around[..., :m])
        added = _times(outer, around)
        self.closed = data.baseline + _times(data.baseline[..., :m], added)
        self._added, self._difference = added, outer_det * inner_det[0]

    @cached_property
    def read(self) -> ComplexArray:
        return self.data.read + _times(self.data.read[..., : self.data.m], self._added)

    def is_as_stable_as(self, other: "Response") -> bool:
        """By Nyquist's criterion on the ratio of the return differences, for stable filters.

        A ratio that turns too quickly for the grid to follow counts as a loss of stability.
        """
        phase = np.unwrap(np.angle(self._difference / other._difference), axis=1)
        return bool(
            abs(np.diff(phase, prepend=0)).max() < _MOST_TURN and abs(phase[:, -1]).max() < np.pi
        )

    @cached_property
    def slopes(self) -> Slopes:
        data, m = self.data, self.data.m
        of_C, of_Y = self.candidate.slopes(data.s)
        by_C = -_times(_times(data.G, self._inner), self._passed)
        harmonics, count = data.s.shape
        Phi = of_C.transpose(1, 2, 0) @ by_C.reshape(harmonics, count, -1).swapaxes(0, 1)
        returned = self.read[..., :m].swapaxes(-1, -2).reshape(len(self.closed), count, -1)
        outer = -(Phi @ returned.transpose(1, 2, 0)).transpose(2, 0, 1)
        inner = np.einsum("fij,fji->f", self._inner[0], data.N[0])[:, None] * of_C[0]
        return Slopes(Phi.reshape(count, of_C.shape[-1], m, -1), of_Y[0] + (outer + inner) / m)

    def derivative(
        self, plants: np.ndarray, points: np.ndarray, left: ComplexArray, columns: slice
    ) -> ComplexArray:
        """Of left · closed[:, columns] at each pair of a plant and a frequency's index.

        `left` is [pair, row, output], and the result is [pair, entry, row, column].
        """
        seen = left @ self.closed[plants, points, :, : self.data.m]
        Phi = self.slopes.Phi[points]
        pairs, entries, m, reads = Phi.shape
        driven = Phi.reshape(pairs, -1, reads) @ self.read[plants, points, :, columns]
        return _times(seen[:, None], driven.reshape(pairs, entries, m, -1))


def _times(A: ComplexArray, B: ComplexArray) -> ComplexArray:
    """A @ B. Broadcasting is far quicker where there is nothing to sum."""
    return A * B if A.shape[-1] == 1 else A @ B


def _inverse(M: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Each matrix's inverse and determinant."""
    if M.shape[-1] == 1:
        return 1 / M, M[..., 0, 0]
    return np.asarray(np.linalg.inv(M), complex), np.linalg.det(M)


def _inverse_interactor(interactor: Interactor, s: ComplexArray) -> ComplexArray:
    """Z⁻¹(s) as the polynomial that it is, which stays exact where Z(s) is nearly singular."""
    Z, n = interactor.Z, len(interactor.Z.A)
    inverse = np.linalg.inv(np.block([[Z.A, Z.B], [Z.C, Z.D]]))
    term, total = inverse[:, n:], np.zeros((*s.shape, *Z.D.shape), complex)
    for power in range(interactor.degree + 1):
        total += term[n:] * s[..., None, None] ** power
        term = inverse[:, :n] @ term[:n]
    return total
