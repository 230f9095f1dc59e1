"""The continuous model that a discrete one samples, for an input held between samples.

With A_d = exp(A T) and B_d = ∫ exp(A t) B dt over one period T,

    [A B; 0 0] T = log [A_d B_d; 0 I].

The principal logarithm puts every pole below the Nyquist frequency. A pole at z = 0 has no
logarithm, and stands for a delay. Time is counted in samples until the last step.
"""

import warnings
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.optimize

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.coefficients import ratio
from l1ctl.lti.system import Rational

Paths = dict[float, Rational]  # the terms of Σ G(s) exp(−τ s), by their dead time τ

_ROUNDING = 1e-14
_AT_ZERO = 1e-12  # the coefficients of a polynomial whose roots all count as z = 0
# A leading term of a numerator with less than this share at the Nyquist frequency comes from the
# last digits of the discrete model. Kept, it would lower the relative degree.
_NEGLIGIBLE = 1e-3


def discrete_poles(A: Array) -> Array:
    """The eigenvalues, with exact zeros for those that rounding has scattered around z = 0."""
    poles = np.array(sorted(np.linalg.eigvals(A), key=abs))
    for k in range(len(poles), 0, -1):
        if abs(poles[k - 1]) < 0.5 and (abs(np.poly(poles[:k])[1:]) < _AT_ZERO).all():
            poles[:k] = 0
            break
    return poles


def continuous_matrices(A: Array, B: Array, T: float) -> tuple[Array, Array]:
    """A and B in continuous time, with the same states. The given A has no pole at zero."""
    _check_poles(np.linalg.eigvals(A))
    n, m = B.shape
    _, (scale, _) = scipy.linalg.matrix_balance(A - np.eye(n), permute=False, separate=True)
    sizes = abs(B / scale[:, None]).max(axis=0)
    scale = np.concatenate([scale, 1 / np.where(sizes > 0, sizes, 1)])
    sampled = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]) * scale / scale[:, None]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the residual is checked below
        log = np.real(scipy.linalg.logm(sampled))
        if not np.abs(scipy.linalg.expm(log) - sampled).max() <= 1e-7 * abs(sampled).max():
            raise DesignError(
                "no continuous model could be computed to six digits, as its poles lie too near "
                "z = 0 or the negative real axis; remove its fastest modes"
            )
        # An entry is zero if it is as small as rounding, and longer paths explain the sampled one.
        is_small = abs(log) < min(_ROUNDING * np.linalg.cond(sampled), 1e-9) * abs(sampled).max()
        is_explained = (sampled == 0) | (abs(log) < 0.1 * scipy.linalg.expm(abs(log)))
    rates = np.where(is_small & is_explained, 0.0, log) / scale * scale[:, None] / T
    return rates[:n, :n], rates[:n, n:]


def continuous_paths(entry: Rational, T: float) -> Paths:
    """The continuous form of a strictly proper transfer function in z."""
    num, den = np.trim_zeros(np.array(entry.num), "f"), np.array(entry.den)
    if not num.size:
        return {}
    while num[-1] == den[-1] == 0:
        num, den = num[:-1], den[:-1]
    core = np.trim_zeros(den, "b")
    n, delay = len(core) - 1, len(den) - len(core)
    if not n:
        raise DesignError(
            "all its poles are at z = 0, so the output only repeats past inputs, as no continuous "
            "plant's does; fit a model with a pole between 0 and 1, such as an ARX model"
        )
    extra = max(len(num) - n, 0)
    if extra == 1 and (shifted := _with_part_of_a_sample(num, core)):
        return {(delay + shifted[0]) * T: _in_seconds(*shifted[1:], T)}
    # Each coefficient beyond the first n is a path of its own, one sample later than the last.
    parts = enumerate([num[:n], *num[n:, None]], start=delay - extra)
    return {k * T: _in_seconds(*_unsampled(part, core), T) for k, part in parts if part.any()}


def _check_poles(poles: np.ndarray) -> None:
    for pole in poles:
        if pole.real < 0 and abs(pole) > 1 + 1e-6:
            written = f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}"
            raise DesignError(
                f"its pole at z = {written} would grow and change sign within two samples, so it "
                "looks like a continuous model's"
            )
        if pole.real < 0 and abs(pole.imag) <= 1e-6 * abs(pole):
            raise DesignError(
                f"its pole at z = {pole.real:.4g} changes sign at every sample, so no continuous "
                "model of this order has it, since z = exp(s T). Such a pole often fits only "
                "noise: identify a lower order, or sample faster"
            )


def _unsampled(num: Array, den: Array) -> tuple[Array, Array, np.ndarray]:
    """A, b and the poles of a continuous system whose first state has the samples num/den.

    The realization is in powers of z − 1, which keeps the digits of poles that crowd near 1.
    """
    n = len(den) - 1
    top, bottom = (_about_one(part) / den[0] for part in (num, den))
    steps = np.eye(n, k=1) - np.outer(bottom[1:], np.eye(1, n))
    A, B = continuous_matrices(np.eye(n) + steps, np.pad(top, (n - len(top), 0))[:, None], 1.0)
    poles = np.linalg.eigvals(A)
    poles[np.argsort(abs(poles))[: n + 1 - len(np.trim_zeros(bottom, "b"))]] = 0
    return A, B[:, 0], poles


def _about_one(polynomial: Array) -> Array:
    """The coefficients in powers of z − 1. A root within rounding of 1 is put there."""
    exact, sizes = np.array([*map(Fraction, polynomial)]), abs(polynomial)
    for end in range(len(exact), 1, -1):
        exact[:end], sizes[:end] = np.cumsum(exact[:end]), np.cumsum(sizes[:end])
    shifted = exact.astype(float)
    at_one = np.cumprod((abs(shifted) <= 4 * np.finfo(float).eps * sizes)[::-1])[::-1]
    return np.where(at_one, 0.0, shifted)


def _with_part_of_a_sample(num: Array, den: Array) -> tuple[float, Array, Array, Array] | None:
    """For num/den with feedthrough: a time in (−1, 0), and a system without it that starts then.

    Sampling a dead time that is no whole number of samples leaves such a feedthrough. The step
    response, continued backward, is then zero at the true start, perhaps with some derivatives.
    """
    direct, n = num[0] / den[0], len(den) - 1
    A, b, poles = _unsampled((num - direct * den)[1:], den)
    held = np.block([[A, b[:, None]], [np.zeros((1, n + 1))]])

    def response(t: float, order: int) -> float:
        value = (np.linalg.matrix_power(held, order) @ scipy.linalg.expm(held * t))[0, n]
        return float(value + direct * (order == 0))

    times = np.linspace(0, -1, 17)
    for order in reversed(range(min(n, 4))):
        values = np.array([response(t, order) for t in times])
        for k in np.flatnonzero(values[:-1] * values[1:] <= 0):
            start = scipy.optimize.brentq(response, times[k + 1], times[k], (order,), xtol=1e-15)
            size = abs(response(start + 1, 0))
            if all(abs(response(start, lower)) < _NEGLIGIBLE * size for lower in range(order)):
                return start, A, scipy.linalg.expm(A * start) @ b, poles
    return None


def _in_seconds(A: Array, b: Array, poles: Array, T: float) -> Rational:
    """The transfer function to the first state, for a system whose unit of time is T."""
    num, den = ratio(A, b, np.eye(len(A))[0], 0.0, poles)
    powers = np.arange(len(den))
    at_nyquist = abs(num) / np.pi**powers
    first = np.argmax(at_nyquist >= _NEGLIGIBLE * at_nyquist.max())
    with np.errstate(all="ignore"):
        num, den = (num / T**powers)[first:], den / T**powers
    if not np.isfinite([*num, *den]).all():
        raise DesignError("its coefficients in s pass 1.8e308; choose a shorter unit of time")
    return Rational(tuple(num.tolist()), tuple(den.tolist()))
