"""Carry cells on all of this machine's cores."""

import contextlib
import functools
from collections.abc import Mapping

import numpy as np

from l1ctl import workers
from l1ctl.arrays import Array
from l1ctl.certify.tube.cells import Cells
from l1ctl.certify.tube.enclosure import FINE
from l1ctl.certify.tube.loop import Method, TubeLoop
from l1ctl.certify.tube.ranges import case_ranges
from l1ctl.defaults.choose import design
from l1ctl.memo import memoized
from l1ctl.spec.load import dump_spec, parse_spec
from l1ctl.spec.model import Spec
from l1ctl.workers import Workers

# Fewer cells than this for each core are done sooner on one.
_FEWEST = 8


class Spread(contextlib.ExitStack):
    """Other processes start when there is enough to do. Each builds the loop from the spec."""

    def __init__(self, spec: Spec, scales: Mapping[str, Array]) -> None:
        super().__init__()
        self._given = dump_spec(spec), scales

    def carry(self, loop: TubeLoop, cells: Cells, first: int, last: int) -> Cells:
        count = min(workers.cores(), int((cells.fault == FINE).sum()) // _FEWEST)
        if count < 2:
            return loop.carry(cells, first, last)
        shares = [np.argsort(cells.fault, kind="stable")[k::count] for k in range(count)]
        jobs = [
            self._pool.submit(
                functools.partial(_carry, *self._given, loop.method, part, first, last),
                here=functools.partial(loop.carry, part, first, last),
            )
            for part in (cells[share] for share in shares)
        ]
        return Cells.plus(*(job.result() for job in jobs))[np.argsort(np.concatenate(shares))]

    @functools.cached_property
    def _pool(self) -> Workers:
        start = workers.forked if workers.can_fork() else workers.spawned
        return self.enter_context(start(workers.cores(), functools.partial(_load, *self._given)))


@memoized
def _rebuilt(text: str, scales: Mapping[str, Array], method: Method) -> TubeLoop:
    found = design(parse_spec(text))
    return TubeLoop(found, case_ranges(found.spec), scales, method)


def _load(text: str, scales: Mapping[str, Array]) -> None:
    _rebuilt(text, scales, Method())


def _carry(
    text: str, scales: Mapping[str, Array], method: Method, cells: Cells, first: int, last: int
) -> Cells:
    return _rebuilt(text, scales, method).carry(cells, first, last)
