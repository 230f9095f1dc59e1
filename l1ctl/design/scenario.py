"""Defaults for the run: the reference, its length and the spacing of its samples."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import sympy

from l1ctl.arrays import Array
from l1ctl.design.controller import Controller
from l1ctl.design.numbers import round_up
from l1ctl.design.timescale import natural_rate
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec

_ORDER_ONE = (0.1, 10.0)
_SETTLED = 0.05
_LONGEST = 100.0  # settling time, in units of 1/rate
_POINTS = 1000
_MOST_SAMPLES = 2500


def complete(spec: Spec, controller: Controller) -> Spec:
    """`spec` with a reference, t_end and output_dt. Those filled in are added to `chosen`."""
    c, simulation, reference = controller, spec.simulation, spec.reference
    chosen: dict[str, Any] = {}
    if reference is None or simulation.t_end is None:
        size, settling = _step_response(c.A_m, c.B_m, c.C_m, c.K, c.K_g)
        if reference is None:
            reference = (sympy.Float(size),) * spec.m_r
            chosen["reference"] = size if spec.m_r == 1 else [size] * spec.m_r
        if simulation.t_end is None:
            chosen["simulation.t_end"] = round_up(1.5 * settling)
            simulation = replace(simulation, t_end=chosen["simulation.t_end"])
    if simulation.output_dt is None:
        assert simulation.t_end is not None
        chosen["simulation.output_dt"] = round_up(simulation.t_end / _MOST_SAMPLES)
        simulation = replace(simulation, output_dt=chosen["simulation.output_dt"])
    return replace(
        spec, reference=reference, simulation=simulation, chosen={**spec.chosen, **chosen}
    )


@memoized
def _step_response(A: Array, B: Array, C: Array, K: Array, K_g: Array) -> tuple[float, float]:
    """A round step that keeps the desired x and u of order one, and the settling time of x."""
    dt = _LONGEST / natural_rate(A, B, C) / _POINTS
    u = K_g.sum(axis=1)
    final = -np.linalg.solve(A, B @ u)
    transition = scipy.linalg.expm(A * dt)
    remaining = np.empty((_POINTS, len(A)))
    remaining[0] = final
    for k in range(1, _POINTS):
        remaining[k] = transition @ remaining[k - 1]
    peak = max(abs(final - remaining).max(), abs(u).max())
    size = 1.0 if not peak or _ORDER_ONE[0] <= peak <= _ORDER_ONE[1] else round_up(1 / peak)
    distance = abs(remaining).max(axis=1)
    return size, dt * (1 + np.flatnonzero(distance >= _SETTLED * distance.max())[-1])
