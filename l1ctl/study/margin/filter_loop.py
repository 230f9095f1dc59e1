"""Margins and responses of the filter loop ωD(s), the adaptive loop's limit as Γ grows."""

from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.margins import ClosedLoop, Margins, close_loop
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem

_GAINS_SAMPLED = 21


def filter_loop(D: LinearSystem, omega: float) -> ClosedLoop:
    return close_loop(replace(D, B=omega * D.B))


def margins_over(D: LinearSystem, omega_range: tuple[float, float]) -> dict[float, Margins]:
    """The margins at gains across the range, by gain."""
    gains = np.unique(np.linspace(*omega_range, _GAINS_SAMPLED)).tolist()
    return {omega: filter_loop(D, omega).margins() for omega in gains}


def bandwidth(D: LinearSystem, omega: float) -> float:
    """The lowest crossover frequency of ωD(s), in rad/s."""
    return float(filter_loop(D, omega).gain_crossovers[0].min())


def filter_responses(D: LinearSystem, gains: list[float]) -> tuple[Array, list[ComplexArray]]:
    """Frequencies, and for each gain ω the filter C = ωD (I + ωD)⁻¹ at them, frequency first."""
    import control

    identity = np.eye(len(D.C))
    loops = [control.feedback(control.ss(D.A, w * D.B, D.C, D.D), identity) for w in gains]
    poles = np.abs(np.concatenate([loop.poles() for loop in loops]))
    frequencies = np.geomspace(poles.min() / 100, poles.max() * 30, 400)
    responses = (loop(1j * frequencies, squeeze=False) for loop in loops)
    return frequencies, [np.moveaxis(response, -1, 0) for response in responses]
