"""The range that the outputs and inputs of a Monte Carlo's runs cover at each time."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.kernel import Trace

_POINTS = 500


def envelope(runs: Trace, y_origins: Array, t_end: float) -> Mapping[str, Array]:
    """Returns t, y_min, y_max, u_min and u_max of a stack. `y_origins` has a row for each run."""
    t = np.linspace(0, t_end, _POINTS + 1)
    ranges = {"t": t}
    for name, origins in (("y", y_origins[:, :, None]), ("u", None)):
        low, high = _range_at(t, runs, name, origins)
        ranges |= {f"{name}_min": low.T, f"{name}_max": high.T}
    return ranges


def _range_at(t: Array, runs: Trace, name: str, origins: Array | None) -> tuple[Array, Array]:
    """The low and high ends of a signal at the times `t`, each widened by its nearest peaks."""
    times, edges, samples = runs.signals["t"], runs.spans.edges, runs.signals[name].T
    last = t.searchsorted(times[-1], "right") - 1
    places = np.interp(t, times, np.arange(len(times)))
    before = np.minimum(places.astype(int), len(times) - 2)
    values = samples.take(before, axis=-1)
    values += (samples.take(before + 1, axis=-1) - values) * (places - before)
    values[..., last + 1 :] = np.nan
    origin = 0.0 if origins is None else origins
    values += origin
    nearest = np.minimum(((edges[:-1] + edges[1:]) / (2 * t[1]) + 0.5).astype(int), last)
    starts = np.flatnonzero(np.diff(nearest, prepend=-1))
    ends = []
    for sign, extremes in zip((-1, 1), runs.spans.extremes(name), strict=True):
        heights, end = sign * (extremes.T + origin), np.fmax.reduce(sign * values)
        is_rising = heights[..., 1:] > heights[..., :-1]
        is_peak = np.ones(heights.shape, bool)
        is_peak[..., 1:] = is_rising
        is_peak[..., :-1] &= ~is_rising
        peaks = np.where(is_peak, heights, -np.inf).max(axis=0)
        at = nearest[starts]
        end[:, at] = np.maximum(end[:, at], np.maximum.reduceat(peaks, starts, axis=1))
        ends.append(sign * end)
    return ends[0], ends[1]
