"""What the kernel keeps of every step, so that no figure depends on which steps are stored.

A run is divided into spans of about equal length, whatever its output interval. A tally is one
number for each span and each entry of a quantity: its lowest value there, say, or its integral.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from l1ctl.arrays import Array

SPANS = 1000  # about one for each pixel across a plot
# A rate is a mean over a step or a sample, and so may fall a little short of its limit.
AT_RATE_LIMIT = 0.95


class Quantity(NamedTuple):
    """A signal or the difference of two: entry by entry, or its ∞-norm, or the entries' rates."""

    signal: str
    minus: str = ""
    form: Literal["entries", "norm", "rates"] = "entries"

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.signal, self.minus) if self.minus else (self.signal,)


# `peak` is the largest magnitude, `square` the integral of the square, and `at_limit` the time
# spent beyond the actuator's limits or, for rates, at its rate limit.
Kind = Literal["low", "high", "peak", "integral", "square", "at_limit"]
Tally = tuple[Kind, Quantity]


def extremes_of(*quantities: Quantity | str) -> tuple[Tally, ...]:
    """The tallies of the lowest and highest values."""
    return tuple((kind, _quantity(one)) for one in quantities for kind in ("low", "high"))


def _quantity(one: Quantity | str) -> Quantity:
    return Quantity(one) if isinstance(one, str) else one


# Two runs are compared by these, in a few long parts of the run. Each part keeps them apart for
# three sets of times, so that a run at half the step can be read at the other's times alone.
COMPARED, PARTS = extremes_of("x", "u"), 64
TIMES = EVEN_STEPS, ODD_STEPS, WITHIN_STEPS = range(3)


@dataclass(frozen=True)
class Spans:
    """A run's tallies, each spans × entries. Span k runs from `edges[k]` to `edges[k + 1]`."""

    edges: Array
    tallies: Mapping[Tally, Array]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, tally: Tally) -> Array:
        return self.tallies[tally]

    def between(self, first: int, last: int) -> "Spans":
        """Spans `first` to `last` − 1."""
        tallies = {tally: values[first:last] for tally, values in self.tallies.items()}
        return Spans(self.edges[first : last + 1], tallies)

    def until(self, time: float) -> "Spans":
        """Returns the spans that end by `time`."""
        return self.between(0, int(self.edges.searchsorted(time * (1 + 1e-12), "right")) - 1)

    def last(self, share: float) -> "Spans":
        """The last `share` of the run, and at least one span."""
        return self.between(max(0, len(self) - max(1, int(share * len(self)))), len(self))

    def extremes(self, quantity: Quantity | str) -> tuple[Array, Array]:
        """The lowest and the highest values in each span."""
        return self["low", _quantity(quantity)], self["high", _quantity(quantity)]

    def peaks(self, quantity: Quantity | str) -> Array:
        """The largest magnitudes in each span, from whichever tallies give them."""
        if ("peak", _quantity(quantity)) in self.tallies:
            return self["peak", _quantity(quantity)]
        low, high = self.extremes(quantity)
        return np.maximum(-low, high)

    def peak(self, quantity: Quantity | str) -> Array:
        """The largest magnitude of each entry."""
        return np.asarray(self.peaks(quantity).max(axis=0, initial=0.0) + 0.0)

    def mean(self, kind: Kind, quantity: Quantity) -> Array:
        """Returns each entry's integral, divided by the time that the spans cover."""
        return np.asarray(self[kind, quantity].sum(axis=0) / (np.ptp(self.edges) or 1.0))

    def reaching(self, signal: str, t: Array, samples: Array) -> Array:
        """Returns a signal's samples, with each entry's two extremes in place of the nearest."""
        values, middles = samples.copy(), (self.edges[:-1] + self.edges[1:]) / 2
        low, high = self.extremes(signal)
        for k, column in enumerate(values.T if len(self) and len(t) > 1 else ()):
            lowest, highest = low[:, k].argmin(), high[:, k].argmax()
            bottom, top = min(low[lowest, k], column.min()), max(high[highest, k], column.max())
            at_top = column.argmax() if column.max() == top else abs(t - middles[highest]).argmin()
            nearest = abs(t - middles[lowest]) if column.min() > bottom else column.copy()
            nearest[at_top] = np.inf
            column[nearest.argmin()], column[at_top] = bottom, top
        return values


def with_extremes(
    t: Array, samples: Array, edges: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The points of one entry's curve: its samples, and the spans' extremes that they miss."""
    if not len(low) or len(t) < 2:
        return t, samples
    with np.errstate(invalid="ignore", over="ignore"):
        shown_low, shown_high = sampled_extremes(t, samples, edges)
        unseen = 1e-6 * (np.fmax.reduce(high) - np.fmin.reduce(low))
        is_added = ~((low >= shown_low - unseen) & (high <= shown_high + unseen))
        is_added |= np.diff(edges) < (t[1] - t[0]) / 2
        is_added &= np.isfinite(low) & np.isfinite(high)
        # In this order, a signal that moves one way is drawn as it is.
        middle = np.pad(low + high, 1, "edge")
        is_rising = middle[2:] >= middle[:-2]
    ends = np.where(is_rising, [low, high], [high, low]).T[is_added].ravel()
    times = np.append(t, np.column_stack([edges[:-1], edges[1:]])[is_added])
    order = times.argsort(kind="stable")
    return times[order], np.append(samples, ends)[order]


def sampled_extremes(t: Array, samples: Array, edges: Array) -> tuple[Array, Array]:
    """The lowest and highest values in each span, of straight lines through one entry's samples."""
    at_edges = np.interp(edges, t, samples)
    low, high = np.minimum(at_edges[:-1], at_edges[1:]), np.maximum(at_edges[:-1], at_edges[1:])
    starts = t.searchsorted(edges)
    if (filled := np.flatnonzero(np.diff(starts))).size:
        within = samples[: starts[-1]]
        low[filled] = np.minimum(low[filled], np.minimum.reduceat(within, starts[filled]))
        high[filled] = np.maximum(high[filled], np.maximum.reduceat(within, starts[filled]))
    return low, high
