"""Frequency responses of the filter and of the whole loop, over the ranges worth drawing."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.margins import ClosedLoop
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem

_POINTS = 900


def filter_responses(D: LinearSystem, gains: list[float]) -> tuple[Array, list[ComplexArray]]:
    """Frequencies, and for each gain ω the filter C = ωD (I + ωD)⁻¹ at them, frequency first."""
    import control

    identity = np.eye(len(D.C))
    loops = [control.feedback(control.ss(D.A, w * D.B, D.C, D.D), identity) for w in gains]
    poles = np.abs(np.concatenate([loop.poles() for loop in loops]))
    frequencies = np.geomspace(poles.min() / 100, poles.max() * 30, 400)
    responses = (loop(1j * frequencies, squeeze=False) for loop in loops)
    return frequencies, [np.moveaxis(response, -1, 0) for response in responses]


def loop_frequencies(loop: ClosedLoop) -> Array:
    """Around the crossovers, up to the Nyquist frequency, and through every sharp resonance."""
    crossovers = np.concatenate([one.gain_crossovers[0] for one in loop.channels])
    marks = crossovers if crossovers.size else np.array([np.median(abs(loop.poles)) or 1.0])
    high = min(100 * marks.max(), 0.999 * float(loop.T.unwarp(np.array(np.inf))))
    low = min(marks.min(), high) / 100
    sharp = loop.poles[abs(loop.poles.real) < 0.05 * loop.poles.imag]
    near = (sharp.imag + np.linspace(-8, 8, 81)[:, None] * sharp.real).ravel()
    return np.union1d(np.geomspace(low, high, _POINTS), near[(low < near) & (near < high)])
