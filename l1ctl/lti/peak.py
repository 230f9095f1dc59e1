"""The peak over frequency of a response's gain, by level sets.

The frequencies at which a singular value equals a level are zeros of a system, so a narrow peak
cannot be missed.
"""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.frequency import Spectrum, zero_frequencies
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem

_MOST_LEVELS = 40  # at the stated tolerance; each further one doubles it
_LOOSER_LEVELS = 60
_SWEEPS = 20


def peak_gain(form: Spectrum, structured: bool = False) -> tuple[float, float]:
    """An upper bound on the peak of the largest singular value, and its frequency in rad/s.

    It is within 1e-6 of the peak. If `structured`, a square response is first scaled at each
    frequency, D M D⁻¹ with a diagonal D. That bounds the structured singular value for a complex
    change in each channel, and is within 1e-3 of it for two channels. Where the levels converge
    too slowly the bound is looser, or infinite, but it is still a bound.
    """
    p, m = form.system.D.shape
    structured = structured and m > 1
    rtol = 1e-3 if structured else 1e-6
    peak, where = float(_gains(form.system.D[None].astype(complex), structured)[0][0]), np.inf
    tried = np.append(0.0, form.between(np.zeros(0)))
    crossings, scalings_tried = np.zeros(0), []
    for count in range(_MOST_LEVELS + _LOOSER_LEVELS):
        rtol *= 2 if count >= _MOST_LEVELS else 1
        gains, scalings = _gains(form(tried), structured)
        k = int(gains.argmax())
        if gains[k] > peak:
            peak, where = float(gains[k]), float(tried[k])
        if not peak:
            return 0.0, 0.0
        level, d = peak * (1 + rtol), scalings[k]
        left, right = (d[:, None], 1 / d) if structured else (np.ones((p, 1)), np.ones(m))
        crossings = np.append(crossings, _level_crossings(form.system, left / level, right))
        scalings_tried.append(left * right / level)
        # Between two crossings, the gain under each scaling stays on one side of its level.
        tried = form.between(crossings)
        response = form(tried)
        above = np.min([_largest(response * weights) for weights in scalings_tried], axis=0)
        if above.max() <= 1:
            break
        tried = tried[above > 1]
    else:
        level = np.inf
    return level, float(form.unwarp(np.array(where)))


def _largest(M: ComplexArray) -> Array:
    return np.linalg.svd(M, compute_uv=False)[:, 0].astype(float)


def _gains(M: ComplexArray, structured: bool) -> tuple[Array, Array]:
    """Each matrix's gain, and the scaling of least Frobenius norm, by Osborne's iteration."""
    m = M.shape[2]
    squares = np.ones((len(M), m))
    if not structured:
        return _largest(M), squares
    sizes = abs(M) ** 2
    # The floor keeps the scaling of a triangular matrix finite.
    floor = 1e-14 * np.einsum("kii->k", sizes)[:, None, None] + 1e-100
    sizes = (sizes + floor) * (1 - np.eye(m))
    for _ in range(_SWEEPS if m > 2 else 1):
        for i in range(m):
            column, row = (sizes[:, :, i] * squares).sum(1), (sizes[:, i] / squares).sum(1)
            squares[:, i] = np.sqrt(column / row)
    d = np.sqrt(squares)
    return _largest(M * d[:, :, None] / d[:, None, :]), d


def _level_crossings(system: LinearSystem, left: Array, right: Array) -> Array:
    """Return frequencies that include all where left · system · right has a singular value of 1."""
    A, B, C, D = system.A, system.B * right, left * system.C, left * system.D * right
    share = np.sqrt((np.linalg.norm(B) or 1.0) / (np.linalg.norm(C) or 1.0))
    B, C = B / share, C * share
    # M(−s)ᵀ M(s) − I
    return zero_frequencies(
        LinearSystem(
            np.block([[A, np.zeros_like(A)], [-C.T @ C, -A.T]]),
            np.vstack([B, -C.T @ D]),
            np.hstack([D.T @ C, B.T]),
            D.T @ D - np.eye(B.shape[1]),
        )
    )
