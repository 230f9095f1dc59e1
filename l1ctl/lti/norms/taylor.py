"""The Taylor coefficients of C e^{Tt} B at the centres of cells, and what a polynomial leaves."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms.blocks import Matrix, times_upper
from l1ctl.lti.norms.triangular import Indices, Triangular

TERMS = 20  # the most in a polynomial


@dataclass(frozen=True)
class Taylor:
    """The coefficients as products of real factors, or multiplied out if that takes less room.

    `outputs` is [system, k, output, r] and `states` is [system, cell, input, r]. Multiplied out,
    `outputs` is [system, k, output, cell, input] and `states` is empty.
    """

    outputs: Array
    states: Array

    def select(self, terms: int, cells: int, inputs: slice) -> "Taylor":
        """The first terms and cells, for some inputs."""
        if not self.states.size:
            return Taylor(self.outputs[:, :terms, :, :cells, inputs], self.states)
        return Taylor(self.outputs[:, :terms], np.ascontiguousarray(self.states[:, :cells, inputs]))

    def coefficients(self, rows: Indices) -> Array:
        """Those of some outputs, as [system, k, row, cell and input]."""
        chosen = self.outputs[:, :, rows]
        if self.states.size:
            return _product(chosen, self.states).reshape(*chosen.shape[:3], -1)
        return chosen.reshape(*chosen.shape[:3], -1)

    def values(self) -> Array:
        """The responses at the centres, as [system, output, cell, input]."""
        first = self.outputs[:, :1]
        return (_product(first, self.states) if self.states.size else first)[:, 0]


def derivatives(form: Triangular, unit: float) -> Matrix:
    """C (unit·T)^k / k! for k from 0 to TERMS, as [system, k, output, state]."""
    result = np.empty((len(form.T), TERMS + 1, *form.C.shape[1:]), dtype=form.T.dtype)
    result[:, 0], T = form.C, form.T * unit
    for k in range(TERMS):
        np.multiply(times_upper(result[:, k], T), 1 / (k + 1), out=result[:, k + 1])
    return result


def remainders(outputs: Matrix, states: Array, radii: Array, unit: float) -> Array:
    """The sizes of Taylor's remainder for each degree, from |g^(k)| ≤ |C T^k| |e^{Tt} B|."""
    order = np.arange(1, TERMS + 1)[:, None]
    powers = (radii / unit) ** order
    factors = np.array([powers * 2 * radii / (order + 1), powers])
    weighted = (factors @ states.reshape(2, len(radii), -1)).reshape(2, TERMS, *states.shape[2:])
    return (np.abs(outputs[:, 1:]).swapaxes(0, 1) @ weighted).swapaxes(0, 1)


def taylor(outputs: Matrix, centres: Matrix) -> Taylor:
    """From `derivatives`, which this uses up, and the states at the centres."""
    if np.iscomplexobj(outputs):
        # Re(a b) is the real inner product of ā and b, at half the cost of the complex product.
        outputs, centres = np.conjugate(outputs, out=outputs).view(float), centres.view(float)
    r = outputs.shape[3]
    if (outputs[0].size // r) * centres.size // r > outputs.size + centres.size:
        return Taylor(outputs, centres)
    return Taylor(_product(outputs, centres), np.empty(0))


def _product(outputs: Array, states: Array) -> Array:
    systems, r = len(outputs), outputs.shape[3]
    product = outputs.reshape(systems, -1, r) @ states.reshape(systems, -1, r).mT
    return product.reshape(*outputs.shape[:3], *states.shape[1:3])
