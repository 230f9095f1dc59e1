"""Margins of the filter loop ωD(s), which the adaptive loop approaches as Γ grows.

With several inputs, the gain, phase or delay is the same in every channel.
"""

import math
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from l1ctl.arrays import Array
from l1ctl.lti.stability import is_hurwitz, stable_gains
from l1ctl.lti.system import LinearSystem

_GAINS_SAMPLED = 21
_POINTS_PER_DECADE = 20
# Rounding turns a phase that only nears −180° into a crossing at some enormous gain.
_BOUNDLESS = 1e9


@dataclass(frozen=True)
class LoopMargins:
    omega: float
    gain_margin: float  # the factor on ω at which the loop turns unstable; inf for none
    phase_margin: float  # degrees
    crossover: float  # rad/s
    linear_delay_margin: float  # seconds


def loop_margins(D: LinearSystem, omega: float) -> LoopMargins:
    """The margins at one gain: python-control's for one input, its eigenvalue loci for several."""
    import control

    loop = control.ss(D.A, omega * D.B, D.C, D.D)
    if loop.issiso():
        gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    else:
        crossovers, lags = _crossovers(D, omega)
        phases = np.degrees(lags)
        gains = np.array([high for _, high in stable_gains(D.A, omega * D.B @ D.C)])
    nearest = np.argmin(np.abs((phases + 180) % 360 - 180))
    return LoopMargins(
        omega,
        float(min(gains[(gains > 1) & (gains < _BOUNDLESS)], default=math.inf)),
        float(abs((phases[nearest] + 180) % 360 - 180)),
        float(crossovers[nearest]),
        linear_delay_margin(D, omega),
    )


def worst_margins(D: LinearSystem, omega_range: tuple[float, float]) -> dict[str, LoopMargins]:
    """For each margin, the figures at the gain where it is least, among gains across the range."""
    sampled = [
        loop_margins(D, float(w)) for w in np.unique(np.linspace(*omega_range, _GAINS_SAMPLED))
    ]

    names = ("gain_margin", "phase_margin", "linear_delay_margin")
    return {name: min(sampled, key=attrgetter(name)) for name in names}


def linear_delay_margin(D: LinearSystem, omega: float) -> float:
    """The least delay that makes the loop unstable: lag over frequency, at the worst crossover."""
    if not is_hurwitz(D.A - omega * D.B @ D.C):
        return 0.0
    frequencies, lags = _crossovers(D, omega)
    return float((lags / frequencies).min())


def bandwidth(D: LinearSystem, omega: float) -> float:
    """The lowest crossover frequency of ωD(s), in rad/s."""
    return float(_crossovers(D, omega)[0].min())


def _crossovers(D: LinearSystem, omega: float) -> tuple[Array, Array]:
    """Where an eigenvalue of ωD(jν) has magnitude one, and the lag that would take it to −1."""
    from scipy import optimize  # slow to load, and most sweeps never get here

    def loci(frequency: Array | float) -> NDArray[np.complex128]:
        """The eigenvalues at each frequency, by rising magnitude."""
        pencil = 1j * np.multiply.outer(frequency, np.eye(len(D.A))) - D.A
        values = np.linalg.eigvals(omega * D.C @ np.linalg.solve(pencil, D.B)).astype(complex)
        return np.take_along_axis(values, np.abs(values).argsort(), axis=-1)

    # Crossovers lie among the closed loop's poles, and a sharp peak or notch lies at some pole.
    closed = np.abs(np.linalg.eigvals(D.A - omega * D.B @ D.C))
    corners = np.abs([*np.linalg.eigvals(D.A), *closed]) * (1 + 1e-9)
    low, high = closed.min() / 100, corners.max() * 100
    grid = np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)))
    grid = np.union1d(grid, corners[corners > low])
    above = np.abs(loci(grid)) > 1
    frequencies, lags = [], []
    for k, locus in np.argwhere(above[1:] != above[:-1]):
        found = optimize.brentq(
            lambda nu, j: abs(loci(nu)[j]) - 1, *grid[k : k + 2], (locus,), 1e-300
        )
        frequencies.append(found)
        lags.append(np.angle(-loci(found)[locus]) % (2 * np.pi))
    return np.array(frequencies), np.array(lags)
