"""The sharp certificate's gains by sampling: quick enough to search with, and no proof."""

from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.sharp.gains import Route, SharpGains
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.measures import ENERGY, L1, Groups, Measure
from l1ctl.lti.system import LinearSystem

_TIMES = 120


class EstimatedGains(SharpGains):
    """The energy routes alone, at the two ends of ω's range, on a logarithmic grid of times."""

    def worst(self, family: GainFamily, measure: Measure, groups: Groups) -> Array:
        ends = [_sampled(family.at(omega), measure, groups) for omega in set(self.omega_range)]
        return np.max(ends, axis=0)

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        return self.energy_routes


def _sampled(system: LinearSystem, measure: Measure, groups: Groups) -> Array:
    """L1, ENERGY or PEAK of a stable system, from its modes."""
    poles, modes = np.linalg.eig(system.A)
    slowest = -poles.real.max()
    if not slowest > 0:
        return np.full((len(system.C), len(groups)), np.inf)
    t = np.append(0.0, np.geomspace(0.05 / np.abs(poles).max(), 10 / slowest, _TIMES))
    seen = (system.C @ modes) * np.exp(np.outer(t, poles))[:, None, :]
    driven = np.linalg.solve(modes, system.B)
    values = []
    for group in map(list, groups):
        response = np.abs((seen @ driven[:, group]).real)  # times × outputs × inputs
        if measure is L1:
            direct = np.abs(system.D[:, group]).sum(axis=1)
            values.append(np.trapezoid(response.sum(axis=2), t, axis=0) + direct)
        elif measure is ENERGY:
            values.append(np.sqrt(np.trapezoid((response**2).sum(axis=2), t, axis=0)))
        else:
            values.append(response.sum(axis=2).max(axis=0))
    return np.transpose(values)
