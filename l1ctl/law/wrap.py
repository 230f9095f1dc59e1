"""Angles that wrap. The law itself only ever sees continuous ones.

A reading moves by whole periods to lie nearest the last one, and the first nearest the equilibrium.
Its reference moves by whole periods to lie nearest the reading, which is the shorter way round.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Equations, Vector
from l1ctl.spec.model import WrappedOutput

Wrap = Sequence[WrappedOutput]


def turns(angle: Array, target: Array | float, period: float) -> Array:
    """The whole periods that, added to `angle`, bring it nearest to `target`."""
    return period * np.floor((target - angle) / period + 0.5)


def shorter_way(wrap: Wrap, r: Array, y: Array) -> Array:
    """r, with each angle in it nearest to its output."""
    r = r.copy()
    for i, period, j in wrap:
        if j is not None:
            r[j] += turns(r[j], y[i], period)
    return r


def state_shorter_way(
    eq: Equations, pairs: Sequence[tuple[int, int]], given: Vector, y: Vector
) -> Vector:
    """Define r as `shorter_way` does. Each of `pairs` indexes a reference and its output."""
    entries = list(given)
    for j, i in pairs:
        period = eq.constant("wrap_period")[i]
        entries[j] += period * sympy.floor((y[i] - given[j]) / period + sympy.S.Half)
    return eq.define("r", entries)


def state_turns(wrap: Wrap, c: Controller) -> Array:
    """The change of the state that moves each wrapped output by one unit, as columns."""
    outputs = [angle.output for angle in wrap]
    if c.baseline and c.baseline.state_from_y is not None:
        return c.baseline.state_from_y[:, outputs]
    return np.linalg.pinv(c.C_m[outputs]).astype(float)


def unwrapped(
    wrap: Wrap, c: Controller, signals: Mapping[str, Array], last_y: Array
) -> dict[str, Array]:
    """One sample's y, and any r and x, as continuous signals. All are from the equilibrium."""
    y, moved = signals["y"].copy(), dict(signals)
    for i, period, _ in wrap:
        y[i] += turns(y[i], last_y[i], period)
    if "r" in signals:
        moved["r"] = shorter_way(wrap, signals["r"], y)
    if wrap and "x" in signals:
        read = c.C_m @ signals["x"]
        shifts = [turns(read[i], y[i], period) for i, period, _ in wrap]
        moved["x"] = signals["x"] + state_turns(wrap, c) @ shifts
    return moved | {"y": y}
