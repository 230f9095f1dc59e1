"""The frequency at which the desired model responds. Every default rate is a multiple of it."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.schur import eigenvalues
from l1ctl.lti.stability import ComplexArray
from l1ctl.memo import memoized

_POINTS_A_DECADE = 12


@memoized
def state_response(A: Array, B: Array) -> tuple[Array, ComplexArray]:
    """Frequencies that cover the modes of a Hurwitz A, and (jνI − A)⁻¹ B at each."""
    modes = eigenvalues(A)
    low, high = abs(modes).min() / 30, abs(modes).max() * 30
    frequencies = np.geomspace(low, high, int(_POINTS_A_DECADE * np.log10(high / low)))
    identity = np.eye(len(A))
    return frequencies, np.array([np.linalg.solve(1j * v * identity - A, B) for v in frequencies])


def natural_rate(A: Array, B: Array, C: Array) -> float:
    """The frequency, in rad/s, below which half the energy of the impulse response lies.

    It is a for 1/(s + a). The outputs' own rates are averaged on a log scale. Hidden modes, the
    state coordinates and the outputs' units have no effect.
    """
    frequencies, X = state_response(A, B)
    energy = np.cumsum((abs(C @ X) ** 2).sum(axis=2) * frequencies[:, None], axis=0)
    logs = np.log(frequencies) + np.log(frequencies[1] / frequencies[0]) / 2
    medians = [np.interp(e[-1] / 2, e, logs) for e in energy.T if e[-1] > 0]
    return float(np.exp(np.mean(medians or logs)))
