"""Steps that are taken in pieces, so that none of them spans a switch or a narrow peak."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.grid import Grid, Grids
from l1ctl.sim.loop import Loop

_MOST_PIECES = 5_000_000
# After the start and each switch, pieces grow by this factor from the time of the fastest mode.
_GROWTH, _MOST_LAYERS = 4.0, 100


@dataclass(frozen=True)
class Pieces:
    """The pieces of all the steps that are split, in order."""

    steps: np.ndarray
    ends: Array  # the part of the step that is done after each
    nudge: float  # how far inside a piece its first and last stages lie, to stay clear of a jump

    @property
    def parts(self) -> Array:
        """The length of each piece, in steps."""
        return self.ends - np.append(0, self.ends[:-1] % 1)


def pieces_of(loops: Sequence[Loop], grid: Grid, fastest_mode: float) -> Pieces:
    """Returns the pieces, which all loops share. `fastest_mode` is the fastest exact mode."""
    kinds = tuple(dict.fromkeys(loop.grids for loop in loops))
    return _pieces(kinds, grid, float(fastest_mode), any(loop.jumps for loop in loops))


@functools.lru_cache(maxsize=4)  # for the passes of a sweep's next block
def _pieces(kinds: Sequence[Grids], grid: Grid, fastest_mode: float, jumps: bool) -> Pieces:
    dt, rounding = grid.dt, 32 * math.ulp(grid.t_end)
    times = _cuts(kinds, grid, fastest_mode) if grid.division else np.empty(0)
    times = times[np.diff(times, prepend=-math.inf) > 4 * rounding]
    gaps = np.diff(times)
    nudge = max(min(1e-9 * dt, 1e-9 * gaps.min(initial=dt)), rounding)
    # Halving the step must halve these too, or comparing two runs would not show their error.
    close = gaps < dt * grid.division
    count = max(1, min(grid.division, _MOST_PIECES // max(1, close.sum())))
    between = times[:-1][close, None] + gaps[close, None] * np.arange(1, count) / count
    steps, parts = np.divmod(np.sort(np.append(times, between)) / dt, 1)
    inside = np.minimum(parts, 1 - parts) * dt > nudge / 2
    steps, parts = steps[inside].astype(np.int64), parts[inside]
    split = np.unique(steps)
    steps, ends = np.append(steps, split), np.append(parts, np.ones(len(split)))
    order = np.lexsort((ends, steps))
    return Pieces(steps[order], ends[order], nudge if jumps else 0.0)


def _cuts(kinds: Sequence[Grids], grid: Grid, fastest_mode: float) -> Array:
    t_end = min(grid.t_end, grid.hold)
    timings = {id(one): one for one in (kind.timing(t_end) for kind in kinds)}.values()
    switches = np.concatenate([[0.0], *(timing.switches for timing in timings)])
    cuts = [switches, *(t.edges[t.widths < grid.dt * grid.division] for t in timings)]
    if fastest_mode and len(switches) <= _MOST_LAYERS:
        count = math.log(fastest_mode * grid.dt * grid.division, _GROWTH)
        cuts.append((switches[:, None] + _GROWTH ** np.arange(count) / fastest_mode).ravel())
    return np.unique(np.concatenate(cuts))
