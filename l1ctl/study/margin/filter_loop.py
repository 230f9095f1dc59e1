"""Margins of the filter loop ωD(s), which the adaptive loop approaches as Γ grows."""

from dataclasses import replace

import numpy as np

from l1ctl.lti.margins import ClosedLoop, Margins, close_loop
from l1ctl.lti.system import LinearSystem

_GAINS_SAMPLED = 21


def filter_loop(D: LinearSystem, omega: float) -> ClosedLoop:
    return close_loop(replace(D, B=omega * D.B))


def margins_over(D: LinearSystem, omega_range: tuple[float, float]) -> dict[float, Margins]:
    """The margins at gains across the range, by gain."""
    gains = np.unique(np.linspace(*omega_range, _GAINS_SAMPLED)).tolist()
    return {omega: filter_loop(D, omega).margins() for omega in gains}


def linear_delay_margin(D: LinearSystem, omega: float) -> float:
    """The least delay, the same in every channel, that makes the loop unstable."""
    return filter_loop(D, omega).delay_margin


def bandwidth(D: LinearSystem, omega: float) -> float:
    """The lowest crossover frequency of ωD(s), in rad/s."""
    return float(filter_loop(D, omega).gain_crossovers[0].min())
