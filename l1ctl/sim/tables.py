"""The arrays in which a batch's kernel keeps its tallies."""

from collections.abc import Sequence

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.grid import Grid
from l1ctl.sim.loop import Loop
from l1ctl.sim.native.tallying import NOTES, height, tally_rows
from l1ctl.sim.tallies import AT_RATE_LIMIT, Tally

_EMPTY = {"low": np.inf, "high": -np.inf}


class Table:
    """`slots` of each tally, for a loop in each lane."""

    def __init__(self, loops: Sequence[Loop], tallies: Sequence[Tally], slots: int) -> None:
        self.rows = tally_rows(loops[0].program, tallies)
        start = aligned_zeros(height(self.rows), len(loops))
        self.values = aligned_zeros(slots, *start.shape)
        self.notes = aligned_zeros(len(NOTES), *start.shape)
        for (kind, quantity), rows in self.rows.items():
            start[rows] = _EMPTY.get(kind, 0.0)
            if kind == "at_limit":
                limits = [_limits(loop, quantity.form == "rates") for loop in loops]
                self.notes[NOTES.index("lower limit") :, rows] = np.transpose(limits)
        self.values[:] = start

    def of_lane(self, lane: int) -> dict[Tally, Array]:
        """Each tally, slots × entries. NumPy reduces it fastest with the slots next in memory."""
        values = self.values[:, :, lane].T.copy()
        return {tally: values[rows].T for tally, rows in self.rows.items()}


def span_edges(grid: Grid, count: int) -> Array:
    """The times at which the kernel passes from one of `count` spans to the next."""
    first_steps = -(-np.arange(count + 1) * grid.steps // max(1, count))  # rounded up
    return np.asarray(first_steps * grid.dt)


def aligned_zeros(*shape: int) -> Array:
    """Vector loads that straddle a cache line take twice as long."""
    size = int(np.prod(shape))
    block = np.zeros(size + 8)
    return block[-block.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _limits(loop: Loop, of_rates: bool) -> Array:
    effects = loop.design.spec.effects
    return np.outer(AT_RATE_LIMIT * effects.rate_limit, [-1, 1]) if of_rates else effects.saturation
