"""The steady-state variance of a stable system's outputs under noise, and their step energy."""

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.system import LinearSystem

_PHASES = 8  # at which a continuous system is read while its input is held
_DOUBLINGS, _FREQUENCIES = 60, 150


def output_variance(
    system: LinearSystem, sample_time: float | None, spread: Array, hold: float
) -> Array:
    """Each output's variance, averaged over time, for independent inputs drawn every `hold` s.

    `spread` holds their standard deviations. A sampled system's `hold` is taken in whole samples.
    """
    (n, m), seen = system.B.shape, np.hstack([system.C, system.D * spread])
    step = np.block([[system.A, system.B * spread], [np.zeros((m, n + m))]])
    if sample_time:
        step[n:, n:], phases = np.eye(m), max(1, round(hold / sample_time))
    else:
        step, phases = scipy.linalg.expm(step * hold / _PHASES), _PHASES
    A, B = np.split(np.linalg.matrix_power(step, phases)[:n], [n], axis=1)
    # Σ A^k B Bᵀ A^kᵀ by doubling, which the units of the states do not affect.
    P = B @ B.T
    for _ in range(_DOUBLINGS):
        more = A @ P @ A.T
        if (np.diag(more) <= 1e-12 * np.diag(P)).all():
            break
        P, A = P + more, A @ A
    P, total = scipy.linalg.block_diag(P, np.eye(m)), np.zeros(len(seen))
    for _ in range(phases):
        total, seen = total + np.einsum("ij,ij->i", seen @ P, seen), seen @ step
    return np.maximum(total / phases, 0)


def step_size(system: LinearSystem, sample_time: float | None, duration: float) -> float:
    """About the root of ∫‖y‖² dt over `duration`, summed over a unit step at each input in turn.

    It is Parseval's integral on a grid, with the step fading at the rate 1/duration.
    """
    frequencies = np.geomspace(0.1, 1e5, _FREQUENCIES) / duration
    power = (abs(spectrum(system, sample_time)(frequencies)) ** 2).sum(axis=(1, 2))
    return float(
        np.sqrt(np.trapezoid(power / (frequencies**2 + duration**-2), frequencies) / np.pi)
    )
