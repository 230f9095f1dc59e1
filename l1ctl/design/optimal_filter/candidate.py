"""A filter C(s) = X(s)/Y(s), the directions in which a step can change it, and its poles' region.

A step adds polynomials to both X and Y, so it moves the poles as well as the zeros.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from l1ctl.arrays import Array
from l1ctl.lti.stability import ComplexArray

LEAST_DAMPING = 0.2
_INSIDE = 0.99
_EDGE = np.exp(1j * (np.pi - np.arccos(LEAST_DAMPING)))


@dataclass(frozen=True)
class Candidate:
    """The coefficients rise in powers of s, and Y(0) = 1."""

    X: Array
    Y: Array
    unit_gain: bool  # whether C(0) stays at 1

    @property
    def order(self) -> int:
        return len(self.Y) - 1

    @cached_property
    def poles(self) -> ComplexArray:
        return roots(self.Y)

    def __call__(self, s: ComplexArray) -> ComplexArray:
        return np.asarray(polynomial.polyval(s, self.X) / polynomial.polyval(s, self.Y))

    def slopes(self, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The derivatives of C(s) and of log Y(s), with a last axis for the entries of a step."""
        basis = polynomial.polyvander(s, self.order) / polynomial.polyval(s, self.Y)[..., None]
        of_X, of_Y = basis[..., int(self.unit_gain) : len(self.X)], basis[..., 1:]
        return (
            np.concatenate([of_X, -self(s)[..., None] * of_Y], axis=-1),
            np.concatenate([np.zeros_like(of_X), of_Y], axis=-1),
        )

    def moved(self, step: Array) -> "Candidate":
        of_X, of_Y = np.split(step, [len(step) - self.order])
        X = self.X + np.pad(of_X, (int(self.unit_gain), 0))
        return Candidate(X, self.Y + np.pad(of_Y, (1, 0)), self.unit_gain)

    def raised(self, rate: float) -> "Candidate":
        """The same filter, with one more pole and one more zero, both at −`rate`."""
        factor = [1.0, 1 / rate]
        return Candidate(np.convolve(self.X, factor), np.convolve(self.Y, factor), self.unit_gain)

    def confined(self, fastest: float) -> "Candidate":
        """With any pole that is too fast, or too lightly damped, moved just inside the region."""
        sizes = abs(self.poles)
        dampings = -self.poles.real / sizes
        if (sizes <= fastest).all() and (dampings >= LEAST_DAMPING).all():
            return self
        dampings = abs(dampings).clip(LEAST_DAMPING / _INSIDE, 1)
        directions = -dampings + 1j * np.sign(self.poles.imag) * np.sqrt(1 - dampings**2)
        Y = np.poly(np.minimum(sizes, _INSIDE * fastest) * directions).real[::-1]
        return Candidate(self.X, Y / Y[0], self.unit_gain)

    def roll_off(self, fastest: float) -> Array:
        """Two rows F with F (1, step) ≥ 0 where |C(s)| ends below (fastest/|s|)^(relative degree).

        A higher gain out there would make D(s) far faster than any pole of C(s).
        """
        bound, count = fastest ** (len(self.Y) - len(self.X)), len(self.X) - self.unit_gain
        top_X, top_Y = np.zeros((2, 1 + count + self.order))
        top_X[count], top_Y[-1] = 1.0, 1.0
        top_X[0], top_Y[0] = self.X[-1], self.Y[-1]
        return np.array([top_Y + top_X / bound, top_Y - top_X / bound]) / self.Y[-1]

    def boundary(self, fastest: float) -> ComplexArray:
        """Points on the edge of the allowed region, among them the nearest to each pole."""
        upper = self.poles[self.poles.imag >= 0]
        sizes = np.concatenate([abs(upper), np.geomspace(abs(upper).min() / 10, fastest, 24)])
        angles = np.concatenate([abs(np.angle(upper)), np.linspace(np.angle(_EDGE), np.pi, 7)])
        return np.concatenate([sizes * _EDGE, fastest * np.exp(1j * angles)])


def lowpass(rate: float, lag_rate: float, lags: int, gain: float | None) -> Candidate:
    """gain/((s/rate + 1)(s/lag_rate + 1)^lags). With no `gain`, C(0) is 1 and stays so."""
    Y = np.convolve([1.0, 1 / rate], polynomial.polypow([1.0, 1 / lag_rate], lags, lags))
    return Candidate(np.array([gain or 1.0]), Y, gain is None)


def roots(coefficients: Array) -> ComplexArray:
    """Of a polynomial with rising powers."""
    return np.roots(coefficients[::-1]).astype(complex)
