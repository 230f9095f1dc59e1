"""e^{Tt} at times that double, and entrywise bounds on it at all times between and after."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.triangular import Complex, Triangular

_TERMS = 10  # of the series for e^{Tt}, exact to rounding while ‖T‖t ≤ 1/16


@dataclass(frozen=True)
class Flow:
    """For a stack of stable triangular T, and t_k = 2^(first + k):

    steps[k] = e^{T t_k},  reach[k] ≥ sup |e^{Tt}| over t ≤ t_k,
    peak ≥ sup |e^{Tt}| and area ≥ ∫ |e^{Tt}| dt over all t ≥ 0.
    """

    first: int
    steps: Complex
    reach: Array
    peak: Array
    area: Array

    @property
    def times(self) -> Array:
        return np.ldexp(1.0, self.first + np.arange(len(self.steps)))


def flow(T: Complex, first: int, last: int) -> Flow:
    """The flow from the time 2^first, or before, to 2^last, by which every mode has decayed."""
    identity, size = np.eye(T.shape[1]), np.abs(T)
    first = min(first, -4 - int(np.frexp(size.sum(axis=2).max())[1]))
    steps = np.empty((last - first + 1, *T.shape), dtype=complex)
    small = T * 2.0**first
    change = small / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        change = (small + small @ change) / k
    # Squaring e^{Tt} − I, not e^{Tt}, keeps the digits of the slow modes.
    for step in steps:
        np.add(change, identity, out=step)
        change = change + step @ change

    reach = np.empty(steps.shape)
    # With N above the diagonal, |e^{Tt}| ≤ e^{|N|t} ≤ (I − |N|t)⁻¹.
    reach[0] = np.linalg.inv(identity - size * (1 - identity) * 2.0**first)
    area = reach[0] * 2.0**first
    for k in range(last - first):
        octave = np.abs(steps[k]) @ reach[k]
        np.maximum(reach[k], octave, out=reach[k + 1])
        area += octave * 2.0 ** (first + k)
    repeats = np.linalg.inv(identity - np.abs(steps[-1]))
    return Flow(first, steps, reach, repeats @ reach[-1], repeats @ area)


def rounding_allowance(form: Triangular, table: Flow) -> Array | None:
    """What the errors in T, B and C can do, as [area or peak, system, output, group].

    To first order an error δT adds the convolution C e^{Tt} ∗ δT e^{Tt} B to a response. The sizes
    of its factors are estimated from one sample an octave, and the total is doubled. None if such
    an error might make a system unstable.
    """

    def sizes(samples: Complex, start: Complex) -> Array:
        magnitudes = np.abs(samples)
        area = (table.times @ magnitudes.reshape(len(samples), -1)).reshape(start.shape)
        return np.array([area, np.maximum(magnitudes.max(axis=0), np.abs(start))])

    loop = 4 * sizes(table.steps, table.steps[0])[0] @ form.T_error
    if not (np.isfinite(loop).all() and _contracts(loop)):
        return None
    seen = sizes(form.C @ table.steps, form.C)
    driven = sizes(table.steps @ form.B, form.B) @ form.weights
    through_T = seen[0] @ form.T_error @ driven
    through_T[1] = np.minimum(through_T[1], seen[1] @ form.T_error @ driven[0])
    return 2 * (through_T + seen @ form.B_error + form.C_error @ driven)


def _contracts(gains: Array) -> bool:
    """Whether each of these nonnegative matrices has a spectral radius below one."""
    return bool(gains.sum(axis=2).max() < 1 or np.abs(np.linalg.eigvals(gains)).max() < 1)
