"""What the runs of a batch have in common, so that its kernel does that once, or not at all."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from l1ctl.arrays import Array
from l1ctl.law.equations import WRITTEN_OUT_PRODUCT, rate_of
from l1ctl.sim.program import Program

_PLAIN = (0.0, 1.0, -1.0)


class Common(NamedTuple):
    # Constants, states and signals that are the same in every lane, for the whole run.
    vectors: frozenset[str] = frozenset()
    # Shared matrices. Each is stored once, at the start of its rows, to spare the cache.
    matrices: frozenset[str] = frozenset()
    # The entries of the small ones that take no multiplication: matrix, place by columns, value.
    plain: frozenset[tuple[str, int, float]] = frozenset()


def in_common(program: Program, lanes: Sequence[Mapping[str, Array]]) -> Common:
    """Returns what all runs share. `lanes` holds each run's constants and nonzero first states."""
    first, *others = lanes
    differing = frozenset(
        name
        for name, value in first.items()
        if any(v[name] is not value and v[name].tobytes() != value.tobytes() for v in others)
    )
    matrices = frozenset(name for name, value in first.items() if value.ndim == 2) - differing
    plain = frozenset(
        (name, place, entry)
        for name in matrices
        if first[name].size <= WRITTEN_OUT_PRODUCT
        for place, entry in enumerate(first[name].ravel("F").tolist())
        # A column of zeros stays, as it must pass on a NaN in the entry that it multiplies.
        if entry in _PLAIN and (entry or first[name][:, place // len(first[name])].any())
    )
    return Common(_same_in_all_lanes(program, differing) - matrices, matrices, plain)


@functools.lru_cache(maxsize=64)
def _same_in_all_lanes(program: Program, differing: frozenset[str]) -> frozenset[str]:
    """Returns the vectors that depend on nothing which differs between the lanes."""
    eq = program.equations
    sources = {state.name: {rate_of(state.name)} for state in (*program.flowing, *program.sampled)}
    sources |= {
        name: {*definition.reads, *(product.matrix for product in definition.products)}
        for name, definition in eq.definitions.items()
    }
    # Each lane has noise and delays of its own.
    reached = {*differing, *(name for name in eq.inputs if name not in sources and name != "t")}
    while more := {name for name, read in sources.items() if read & reached} - reached:
        reached |= more
    return frozenset({"t", *sources, *eq.shapes} - reached)
