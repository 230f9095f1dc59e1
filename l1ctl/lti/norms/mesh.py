"""Cells of time that grow as the fast modes decay: "The time mesh" in docs/theory/norms.md."""

import math
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms.blocks import Matrix, times_lower
from l1ctl.lti.norms.transition import Transitions

_TURN = 1.5  # the radians that the fastest live mode may turn from a cell's centre to its edge


@dataclass(frozen=True)
class TimeMesh:
    """Runs of equal cells from t = 0 to `end`: run k has counts[k] of radius 2^(first + k)."""

    first: int
    counts: list[int]
    end: float

    @property
    def radii(self) -> Array:
        return np.ldexp(1.0, self.first + np.arange(len(self.counts)))

    @property
    def widths(self) -> Array:
        """The width of each cell, in order of time."""
        return np.repeat(2 * self.radii, self.counts)


def time_mesh(poles: Matrix, terms: int, caution: int, horizon: float, most_cells: int) -> TimeMesh:
    """Return at most `most_cells` cells up to the horizon. A higher `caution` makes them smaller.

    A mode λ allows the radius r once |λ| r ≤ _TURN · e^{−Re λ t / terms}. By then it has decayed
    so far that its share of the k-th Taylor term is under _TURN^k / k!, for every k ≤ terms.
    """
    speeds = np.abs(poles) * (caution / _TURN)
    first = -math.frexp(speeds.max())[1]
    radii = 2.0 ** np.arange(first, math.frexp(horizon)[1] + 1)
    # The time from which the next run's radius is allowed.
    switches = (caution * terms * np.log(np.outer(2 * radii, speeds)) / -poles.real).max(axis=1)
    time, counts = 0.0, []
    for radius, switch in zip(radii.tolist(), switches.tolist(), strict=True):
        until = min(max(switch, 6 * radius), horizon)
        counts.append(min(max(1, math.ceil((until - time) / (2 * radius))), most_cells))
        time, most_cells = time + 2 * radius * counts[-1], most_cells - counts[-1]
        if time >= horizon or not most_cells:
            break
    return TimeMesh(first, counts, time)


def march(
    B: Matrix, weights: Array, table: Transitions, cells: TimeMesh
) -> tuple[Matrix, Array, Array]:
    """Return three things about the states e^{Tt} B, with magnitudes summed by group by `weights`.

    1. Their values at the cells' centres, as [system, cell, input, state].
    2. Bounds within each run's cells, as [sum or maximum over cells, run, system, state, group].
    3. Bounds after each run, as [area or peak, run, system, state, group].
    """
    (systems, n, inputs), runs = B.shape, len(cells.counts)
    skipped = cells.first - table.first
    steps = table.steps[skipped:].mT
    centres = np.empty((systems, sum(cells.counts) * inputs, n), dtype=B.dtype)
    starts, ends = np.empty((2, runs, systems, inputs, n)), np.empty((runs, systems, inputs, n))
    state, done = B.mT, 0
    for run, count in enumerate(cells.counts):
        size = count * inputs
        edges = np.empty((systems, size + inputs, n), dtype=B.dtype)
        edges[:, :inputs] = state
        for k in range(count.bit_length()):  # each product doubles the number of known edges
            known = inputs << k
            fresh = edges[:, known : 2 * known]
            times_lower(edges[:, : fresh.shape[1]], steps[run + 1 + k], out=fresh)
        times_lower(edges[:, :size], steps[run], out=centres[:, done : done + size])
        sizes = np.abs(edges).reshape(systems, count + 1, inputs, n)
        sizes[:, :-1].sum(axis=1, out=starts[0, run])
        sizes[:, :-1].max(axis=1, out=starts[1, run])
        ends[run], state, done = sizes[:, -1], edges[:, size:], done + size
    grouped = np.concatenate(starts.mT @ weights, axis=3)
    within, after = table.bounds(grouped, skipped + 1, ends.mT @ weights)
    groups = weights.shape[1]
    within = np.array([within[..., :groups], within[..., groups:]])
    return centres.reshape(systems, -1, inputs, n), within, after
