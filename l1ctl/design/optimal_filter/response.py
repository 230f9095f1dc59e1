"""The loop's frequency data, and its closed responses for any filter, with their derivatives.

The filter adds Φ(z) `read` to the command. It runs in continuous time inside a sampled controller,
so Φ sums over the frequencies that sampling folds onto each other:

    Φ = −Σ_h G_h C_h (I + N_h C_h)⁻¹ V_h

Here V takes `read`, as it is ramped or held, to Z⁻¹σ̂/ω̂. N takes u there, and G takes u to the
command. Arrays run over [plant or harmonic, frequency, output, input].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.interactor import Interactor
from l1ctl.design.optimal_filter.candidate import Candidate
from l1ctl.design.optimal_filter.cut import FilterCut
from l1ctl.lti.frequency import Spectrum, continuous_poles, spectrum
from l1ctl.lti.stability import ComplexArray

POINTS_A_DECADE = 36
_HARMONICS = (0, -1, 1, -2, 2)
_BELOW_SLOWEST, _ABOVE_FASTEST = 500.0, 10.0
_LIGHT_DAMPING = 0.05
# An interval is halved where a load's response, unless it is faint, turns by this many radians.
_MOST_TURN, _FAINT, _HALVINGS = 0.4, 0.03, 3


class LoopData:
    """All that the search needs of a cut loop, on one grid of frequencies."""

    def __init__(self, cut: FilterCut, fastest: float) -> None:
        T, first = cut.sample_time, cut.loops[0]
        self.sample_time, self.fastest = T, fastest
        self.m = m = first.inputs["load"]
        self.lags = cut.interactor.degree
        reads, judged = first.outputs["read"], first.outputs["y"]
        # The rows and columns of `Response.closed`.
        self.y, self.command = slice(0, judged), slice(judged, None)
        self.load, self.noise = slice(m, 2 * m), slice(2 * m, None)

        self.spectra = [spectrum(loop.system, T) for loop in cut.loops]
        self.frequencies = self._grid(slice(reads, reads + judged))
        whole = np.array([form(form.warp(self.frequencies)) for form in self.spectra])
        self.read, self.baseline = whole[:, :, :reads], whole[:, :, reads:]

        folds = 2 * np.pi / T * np.array(_HARMONICS) if T else np.zeros(1)
        self.s = 1j * (self.frequencies + folds[:, None])
        law = spectrum(cut.law.system)(self.s.imag.ravel()).reshape(*self.s.shape, 2 * m, -1)
        estimate = _inverse_interactor(cut.interactor, self.s) @ law[..., m:, :] / cut.omega_hat
        self.G, self.N, self.V = law[..., :m, reads:], estimate[..., reads:], estimate[..., :reads]
        if T:
            held = (np.expm1(self.s * T) / (self.s * T))[..., None, None]
            self.V = self.V * np.where(cut.ramped, abs(held) ** 2, held)

    def _grid(self, y: slice) -> Array:
        T = self.sample_time
        poles = np.concatenate([continuous_poles(form) for form in self.spectra])
        high = 0.999 * np.pi / T if T else _ABOVE_FASTEST * self.fastest
        # A pole at the origin, which rounding has moved, sets no time scale.
        low = abs(poles)[abs(poles) > 1e-7 * high].min(initial=high / 30) / _BELOW_SLOWEST
        grid = np.geomspace(low, high, int(POINTS_A_DECADE * np.log10(high / low)))
        light = poles[(abs(poles.real) < _LIGHT_DAMPING * poles.imag) & (poles.imag > low)]
        widths = np.maximum(abs(light.real), 1e-4 * light.imag)
        near = light.imag[:, None] + widths[:, None] * np.array([-3, -1, -0.3, 0.3, 1, 3])
        grid = np.union1d(grid, np.exp(np.log(near[near < high]).round(5)))
        for _ in range(_HALVINGS):
            form = self.spectra[0]
            loaded = form(form.warp(grid))[:, y, self.load].reshape(len(grid), -1)
            turns = abs(np.angle(loaded[1:] * loaded[:-1].conj()))
            coarse = ((turns > _MOST_TURN) & (abs(loaded[1:]) > _FAINT * abs(loaded).max())).any(1)
            if not coarse.any():
                break
            grid = np.union1d(grid, np.sqrt(grid[1:] * grid[:-1])[coarse])
        return grid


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
        """By Nyquist's criterion on the ratio of the return differences, for stable filters."""
        phase = np.unwrap(np.angle(self._difference / other._difference), axis=1)
        return bool((abs(phase[:, 0]) < np.pi / 2).all() and (abs(phase[:, -1]) < 2.5).all())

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


def response_at(form: Spectrum, frequencies: Array) -> ComplexArray:
    return form(form.warp(frequencies))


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
