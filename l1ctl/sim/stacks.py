"""Like runs as one `Trace`, whose arrays have one more axis, at the end, for the runs.

NumPy then pays its cost per call once for all of them. In memory the time still runs fastest.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.tallies import Spans

if TYPE_CHECKING:  # the figures of a saved run need no compiler
    from l1ctl.sim.kernel import Trace

Key = TypeVar("Key")

_MOST_RUNS, _MOST_OUTPUTS = 16, 100_000  # in a stack, so that its arrays stay in the cache


class Stacked(Mapping[Key, Array]):
    """The arrays of several mappings side by side. Each is copied when it is first asked for."""

    def __init__(self, each: Sequence[Mapping[Key, Array]]) -> None:
        self.each, self.made = each, dict[Key, Array]()

    def __getitem__(self, key: Key) -> Array:
        if key == "t":  # all runs have the same
            return self.each[0][key]
        if len(self.each) == 1:
            return self.each[0][key][..., None]
        if key not in self.made:
            self.made[key] = np.array([one[key].T for one in self.each]).T
        return self.made[key]

    def __contains__(self, key: object) -> bool:
        return key in self.each[0]

    def __iter__(self) -> Iterator[Key]:
        return iter(self.each[0])

    def __len__(self) -> int:
        return len(self.each[0])


def stacked(traces: Sequence["Trace"]) -> "Trace":
    """The traces, which have one `form`, as one."""
    batch = traces[0].batch
    is_in_order = all(trace.batch is batch and trace.lane == k for k, trace in enumerate(traces))
    if batch and is_in_order and batch.signals["x"].shape[-1] == len(traces):
        return batch  # which needs no copy
    return replace(
        traces[0],
        batch=None,
        signals=Stacked([trace.signals for trace in traces]),
        spans=Spans(traces[0].spans.edges, Stacked([trace.spans.tallies for trace in traces])),
        compared=Stacked([trace.compared for trace in traces]),
    )


def stacks(
    traces: Mapping[int, "Trace"], kinds: Mapping[int, Hashable]
) -> Iterator[tuple[list[int], "Trace"]]:
    """Each stack of the traces, with their keys. The same program must make those of one kind."""
    groups = defaultdict(list)
    for index, trace in traces.items():
        groups[kinds[index], form(trace)].append(index)
    for group in groups.values():
        size = min(_MOST_RUNS, max(1, _MOST_OUTPUTS // max(1, traces[group[0]].length)))
        for part in _parts(group, size):
            yield part, stacked([traces[index] for index in part])


def form(trace: "Trace") -> Hashable:
    """What decides the shapes of a trace's arrays, beside its program."""
    return trace.grid, trace.length, len(trace.spans), *trace.signals


def _parts(items: list[int], size: int) -> Iterable[list[int]]:
    return (items[first : first + size] for first in range(0, len(items), size))
