"""Transition matrices e^{Tt} at times that double, and bounds on |e^{Tt}| at all other times.

See "Transition matrices" and "Rounding" in docs/theory/norms.md.
"""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms.blocks import Matrix, batches, solve_upper, times_upper, upper_product
from l1ctl.lti.norms.triangular import Triangular
from l1ctl.lti.stability import spectral_radius

_TERMS = 10  # of the series for e^{Tt}, exact to rounding while ‖T‖t ≤ 1/16


@dataclass(frozen=True)
class Transitions:
    """For a stack of stable triangular T: steps[k] = e^{T t_k}, with t_k = 2^(first + k)."""

    first: int
    steps: Matrix
    coupling: Array  # |N| t_0, where N is the part of T above the diagonal

    @property
    def times(self) -> Array:
        return np.ldexp(1.0, self.first + np.arange(len(self.steps)))

    def bounds(self, within: Array, skipped: int, after: Array) -> tuple[Array, Array]:
        """Return bounds on |e^{Tt}| V, for stacks of V ≥ 0 as [k, system, state, column].

        The first result is the supremum over t ≤ t_(skipped + k), with V = within[k]. The second
        stacks the integral and the supremum over all t ≥ 0, with V = after[k].
        """
        runs, systems, n, width = within.shape
        count = runs * width + len(after) * after.shape[3]
        if count >= n:  # it is then cheaper to bound the whole matrix
            sup, all_time = self._suprema(np.eye(n))
            return sup[skipped:][:runs] @ within, all_time[:, None] @ after
        columns = [V.transpose(1, 2, 0, 3).reshape(systems, n, -1) for V in (within, after)]
        sup, all_time = self._suprema(np.concatenate(columns, axis=2))
        own = [sup[skipped + k, :, :, k * width : (k + 1) * width] for k in range(runs)]
        all_time = all_time[..., runs * width :].reshape(2, systems, n, len(after), -1)
        return np.array(own), all_time.transpose(0, 3, 1, 2, 4)

    def _suprema(self, V: Array) -> tuple[Array, Array]:
        """Return sup |e^{Tt}| V up to each t_k, and its integral and supremum over all time."""
        identity = np.eye(self.coupling.shape[1])
        sup = np.empty((len(self.steps), *self.coupling.shape[:2], V.shape[-1]))
        # |e^{Tt}| ≤ e^{|N|t} ≤ (I − |N|t)⁻¹.
        sup[0] = solve_upper(identity - self.coupling, V)
        area = sup[0] * 2.0**self.first
        for k, step in enumerate(self.steps[:-1]):
            octave = np.abs(step) @ sup[k]
            np.maximum(sup[k], octave, out=sup[k + 1])
            area += octave * 2.0 ** (self.first + k)
        # Each later period multiplies these by |e^{T t_last}|, which gives a geometric series.
        both = np.concatenate([area, sup[-1]], axis=2)
        both = solve_upper(identity - np.abs(self.steps[-1]), both)
        return sup, np.array([both[..., : V.shape[-1]], both[..., V.shape[-1] :]])


def transitions(T: Matrix, first: int, last: int) -> Transitions:
    """Return e^{Tt} from t = 2^first, or earlier, to 2^last, by when every mode has decayed."""
    identity, size = np.eye(T.shape[1]), np.abs(T)
    first = min(first, -4 - int(np.frexp(size.sum(axis=2).max())[1]))
    steps = np.empty((last - first + 1, *T.shape), dtype=T.dtype)
    small = T * 2.0**first
    # Horner's rule for Σ X^k / k!, two terms at a time.
    square = upper_product(small, small)
    change = small + square / _TERMS
    for k in range(_TERMS - 2, 0, -2):
        change = small + (square + upper_product(square, change) / (k + 1)) / k
    # Squaring e^{Tt} − I, not e^{Tt}, keeps the digits of the slow modes.
    for step in steps[:-1]:
        np.add(change, identity, out=step)
        change += upper_product(step, change)
    np.add(change, identity, out=steps[-1])
    return Transitions(first, steps, size * (1 - identity) * 2.0**first)


def rounding_allowance(form: Triangular, table: Transitions) -> Array | None:
    """Return the effect of the errors in T, B and C, as [area or peak, system, output, group].

    To first order an error δT adds the convolution C e^{Tt} ∗ δT e^{Tt} B to a response. The sizes
    of its factors are estimated from one sample an octave, and the total is doubled. None if such
    an error might make a system unstable.
    """
    times, row_errors = table.times, form.T_error.sum(axis=2, keepdims=True)
    loop_gain = np.zeros(row_errors.shape)
    # The area and the peak of |C e^{Tt}|, and of |e^{Tt} B|.
    left, right = (np.array([np.zeros(M.shape), np.abs(M)]) for M in (form.C, form.B))
    for part in batches(len(times), form.T.size):
        steps = table.steps[part]
        loop_gain += np.tensordot(times[part], np.abs(steps) @ row_errors, 1)
        for sizes, samples in ((left, times_upper(form.C, steps)), (right, steps @ form.B)):
            magnitudes = np.abs(samples)
            sizes[0] += np.tensordot(times[part], magnitudes, 1)
            np.maximum(sizes[1], magnitudes.max(axis=0), out=sizes[1])
    if not (4 * loop_gain.max() < 1 or _contracts(table, form.T_error)):
        return None
    right = right @ form.weights
    disturbed = form.T_error @ right
    through_T = left[0] @ disturbed
    through_T[1] = np.minimum(through_T[1], left[1] @ disturbed[0])
    return 2 * (through_T + left @ form.B_error + form.C_error @ right)


def _contracts(table: Transitions, errors: Array) -> bool:
    """Return whether the spectral radius of 4 Σ t_k |e^{T t_k}| δT is below one."""
    pairs = zip(table.times, table.steps, strict=True)
    gains = 4 * sum(time * np.abs(step) for time, step in pairs) @ errors
    return bool(np.isfinite(gains).all() and spectral_radius(gains) < 1)
