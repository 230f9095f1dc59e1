"""What the runs of a batch have in common, so that its kernel does that once, or not at all."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.equations import rate_of
from l1ctl.sim.program import Program

# What a product does with an entry of a shared matrix.
SKIP, ADD, SUBTRACT, MULTIPLY = range(4)
# Larger matrices stay in loops: written out, they would be slow to compile.
_MOST_WRITTEN_OUT = 400  # nonzero entries


class Common(NamedTuple):
    # Constants, states and signals that are the same in every lane, for the whole run.
    vectors: frozenset[str] = frozenset()
    # Shared matrices. Each is stored once, at the start of its rows, to spare the cache.
    matrices: frozenset[str] = frozenset()
    # Those that are written out, each with what to do with its entries, by columns.
    patterns: frozenset[tuple[str, bytes]] = frozenset()
    delays: bool = False  # whether all lanes have the same, and so read their past together


def in_common(
    program: Program, lanes: Sequence[Mapping[str, Array]], delays: bool = False
) -> Common:
    """Returns what all runs share. `lanes` holds each run's constants and nonzero first states."""
    first, *others = lanes
    differing = frozenset(
        name
        for other in others
        for name, value in first.items()
        if other[name] is not value and other[name].tobytes() != value.tobytes()
    )
    matrices = frozenset(name for name, value in first.items() if value.ndim == 2) - differing
    each = ((name, _pattern(first[name].shape, first[name].tobytes())) for name in matrices)
    patterns = frozenset((name, pattern) for name, pattern in each if pattern)
    return Common(_same_in_all_lanes(program, differing) - matrices, matrices, patterns, delays)


@functools.lru_cache(maxsize=256)
def _pattern(shape: tuple[int, ...], entries: bytes) -> bytes:
    matrix = np.frombuffer(entries).reshape(shape)
    pattern = np.select([matrix == 0, matrix == 1, matrix == -1], [SKIP, ADD, SUBTRACT], MULTIPLY)
    # A column of zeros keeps one, as it must pass on a NaN in the entry that it multiplies.
    pattern[:1, ~matrix.any(axis=0)] = MULTIPLY
    is_small = np.count_nonzero(pattern) <= _MOST_WRITTEN_OUT
    return pattern.astype(np.uint8).tobytes("F") if is_small else b""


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
