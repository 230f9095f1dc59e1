"""The largest value of a measure on a curve of responses that is polynomial in ω.

A measure is convex, so on such a curve it is at most its largest value at a control point. See
"The worst case over ω" in docs/theory/norms.md.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.measures import Measure
from l1ctl.lti.norms.response import TaylorModel
from l1ctl.lti.norms.triangular import EPS, Indices

Mask = NDArray[np.bool_]

_LEBESGUE = 3.0  # how much interpolation at `bernstein.nodes` can magnify errors, up to degree 20
_MOST_SPLITS = 64  # of one curve
_SPLIT_SIZE = 2**19  # a split of more numbers than this counts as several


class Tally:
    """The bracket so far for each output and group: `lower` is attained at some ω."""

    def __init__(self, direct: Array, rtol: float, blocks: Sequence[Sequence[int]] | None) -> None:
        self.direct, self.lower, self.upper = direct, direct.copy(), direct.copy()
        self.rtol = rtol
        self.blocks = None if blocks is None else [list(block) for block in blocks]

    def targets(self) -> Array:
        """Return the attained value that each entry's upper bound must come within rtol of."""
        if self.blocks is None:
            return self.lower
        targets = np.full(self.lower.shape, np.inf)
        for block in self.blocks:
            targets[block] = np.minimum(targets[block], self.lower[block].max(axis=0, initial=0))
        return targets


def bound_curves(
    tally: Tally,
    measure: Measure,
    model: TaylorModel,
    rows: Indices,
    groups: Indices,
    wanted: Mask,
    remainder: Array,
) -> None:
    """Enter the wanted entries' bounds in the tally, from responses at `bernstein.nodes`.

    The responses, `wanted` and `remainder` cover just these rows and groups of the tally.
    """
    slack = remainder + _LEBESGUE * measure.of_sizes(model.error).max(axis=0)
    tail = _LEBESGUE * measure.of_sizes(model.tail).max(axis=0)
    count = model.error.shape[1]
    halves = bernstein.subdivision(count - 1, 1).swapaxes(0, 1)

    def enter(points: Array, live: Indices, g: int, may_split: bool) -> Mask:
        """Enter the rows whose bounds are tight enough, and return which need subdivision."""
        entry, margin = (rows[live], groups[g]), slack[live, g]
        direct = tally.direct[entry]
        atol = np.tile(np.maximum(margin, tally.rtol / 8 * tally.targets()[entry]), count)
        curves = points.reshape(len(points), -1, *points.shape[3:])
        brackets = measure.of_curves(curves, model.mixes[g], model.widths, tally.rtol / 16, atol)
        lower, upper = np.reshape(brackets, (2, count, -1))
        attained = np.maximum(lower[0], lower[-1]) - margin + direct
        tally.lower[entry] = np.fmax(tally.lower[entry], attained)

        # The change from values to control points magnifies rounding by up to 2^degree.
        inside = upper.max(axis=0) * (1 + 2**count * 4 * EPS)
        bound = measure.join(inside, tail[live, g]) + margin + direct
        target = tally.targets()[entry]
        split = may_split & (bound > target * (1 + tally.rtol))
        # Splitting cannot reduce the margin or the tail.
        split &= inside + direct > target * (1 + tally.rtol / 4) + 3 * margin
        tally.upper[entry] = np.maximum(tally.upper[entry], np.where(split, 0, bound))
        return split

    for g, group in enumerate(groups):
        chosen = np.flatnonzero(wanted[:, g])
        largest_first = chosen[np.argsort(-tally.lower[rows[chosen], group])]
        for chunk, values in model.polynomials(g, largest_first):
            pending = deque([(_combine(bernstein.from_values(count - 1), values), chunk)])
            splits = 0
            while pending:
                points, live = pending.popleft()
                split = enter(points, live, g, splits < _MOST_SPLITS)
                if split.any():
                    points = points[:, :, split]
                    splits += 1 + points.size // _SPLIT_SIZE
                    pending += [(_combine(half, points), live[split]) for half in halves]


def _combine(matrix: Array, points: Array) -> Array:
    """Return linear combinations along the second axis, that of ω."""
    return (matrix @ points.reshape(*points.shape[:2], -1)).reshape(points.shape)
