"""Points at which to test the spec's own expressions, and searches between them.

Points are N×(1 + n) arrays: t, then the states.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.ranges.jumps import MAX_SWITCHES, switches
from l1ctl.expr.symbols import TIME, parameter_values, state

_TIMES = np.concatenate([np.linspace(0, 20, 2001), np.geomspace(1e-6, 1e6, 2095)])
FURTHEST = 1e100
_BISECTIONS, _SEGMENTS = 60, 64

Segments = tuple[Array, Array]  # their two ends


def sample_points(n: int, radius: float) -> Array:
    """Return points with ‖x‖ ≤ radius, which are the same on every call."""
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (len(_TIMES), n))
    x[::2] = np.sign(x[::2])  # corners, of the whole box and of smaller ones
    x[::3] *= 10 ** random.uniform(-6, 0, (len(x[::3]), 1))
    return np.column_stack([_TIMES, min(radius, FURTHEST) * x])


def radii(points: Array) -> Array:
    return np.abs(points[:, 1:]).max(axis=1)


def place(point: Array) -> str:
    size = f" and ‖x‖ = {np.abs(point[1:]).max():.6g}" if len(point) > 1 else ""
    return f"t = {point[0]:.6g}{size}"


@dataclass(frozen=True)
class Sampled:
    """Expressions of t and the states, at the spec's own parameters."""

    expressions: Sequence[sympy.Basic]
    parameters: Mapping[str, float]

    def __call__(self, points: Array) -> Array:
        """Return a row of values for each point."""
        values = parameter_values(self.parameters)
        values |= {TIME: points[:, 0], **{state(j): x for j, x in enumerate(points[:, 1:].T)}}
        return np.column_stack([evaluate(entry, values) for entry in self.expressions])

    def across_switches(self, near: Array, far: Array) -> Iterator[Segments]:
        """For each switch, yield some segments on which it flips, shrunk around the flip."""
        for switch in switches(sympy.Tuple(*self.expressions))[:MAX_SWITCHES]:
            side = Sampled([switch], self.parameters)
            flips = np.flatnonzero(side(near) != side(far))
            if not flips.size:
                continue
            flips = flips[:: 1 + flips.size // _SEGMENTS]
            a, b, before = near[flips], far[flips], side(near[flips])
            for _ in range(_BISECTIONS):
                middle = (a + b) / 2
                same = side(middle) == before
                a, b = np.where(same, middle, a), np.where(same, b, middle)
            yield a, b

    def where_steepest(self, near: Array, far: Array) -> Iterator[Segments]:
        """Yield the steepest segments, halved again and again towards their larger change.

        This finds what no switch announces, such as the jump of x/abs(x).
        """
        slopes = self.change(near, far) / np.abs(far - near).max(axis=1)
        steepest = np.argsort(np.nan_to_num(slopes))[-4 * _SEGMENTS :]
        a, b = near[steepest], far[steepest]
        for _ in range(_BISECTIONS):
            # Off centre, so as not to land on a singular point between opposite corners.
            middle = a + 0.48 * (b - a)
            later = (self.change(middle, b) / 0.52 > self.change(a, middle) / 0.48)[:, None]
            a, b = np.where(later, middle, a), np.where(later, b, middle)
            yield a, b

    def change(self, near: Array, far: Array) -> Array:
        return np.abs(self(far) - self(near)).max(axis=1)
