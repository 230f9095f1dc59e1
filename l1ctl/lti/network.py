"""Linear systems with named signals, continuous or sampled alike, and their interconnection."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem

Sizes = Mapping[str, int]


@dataclass(frozen=True)
class Block:
    """A system whose inputs and outputs are named vectors, in order."""

    system: LinearSystem
    inputs: Sizes
    outputs: Sizes

    def part(self, inputs: Sequence[str], outputs: Sequence[str]) -> LinearSystem:
        """The system between some of the signals, with all the states."""
        columns, rows = indices(self.inputs, inputs), indices(self.outputs, outputs)
        G = self.system
        return LinearSystem(G.A, G.B[:, columns], G.C[rows], G.D[np.ix_(rows, columns)])


def indices(sizes: Sizes, names: Sequence[str]) -> list[int]:
    """Where the vectors `names` lie when those of `sizes` are stacked."""
    ends = dict(zip(sizes, itertools.accumulate(sizes.values()), strict=True))
    return [k for name in names for k in range(ends[name] - sizes[name], ends[name])]


def split(stacked: Array, sizes: Sizes) -> dict[str, Array]:
    """The vectors of `sizes`, from their stack."""
    ends = itertools.accumulate(sizes.values())
    return {
        k: stacked[end - size : end] for (k, size), end in zip(sizes.items(), ends, strict=True)
    }


def static(D: Array) -> LinearSystem:
    return LinearSystem(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)


def named(system: LinearSystem, source: str, target: str) -> Block:
    return Block(system, {source: system.D.shape[1]}, {target: len(system.D)})


def side_by_side(systems: Sequence[LinearSystem]) -> LinearSystem:
    return LinearSystem(*(_block_diagonal([getattr(G, M) for G in systems]) for M in "ABCD"))


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return scipy.linalg.block_diag's result, ten times as fast on small blocks."""
    whole, row, column = np.zeros([sum(M.shape[k] for M in blocks) for k in (0, 1)]), 0, 0
    for M in blocks:
        whole[row : row + len(M), column : column + M.shape[1]] = M
        row, column = row + len(M), column + M.shape[1]
    return whole


def connect(blocks: Sequence[Block], inputs: Sequence[str], outputs: Sequence[str]) -> Block:
    """Join the blocks by their signals' names. The states keep the blocks' order.

    A signal is the sum of all the blocks' outputs of its name, and of the input of that name. One
    with neither is zero.
    """
    sizes = {name: size for b in blocks for name, size in (*b.inputs.items(), *b.outputs.items())}
    G, every = side_by_side([b.system for b in blocks]), np.eye(sum(sizes.values()))
    read = every[indices(sizes, [name for b in blocks for name in b.inputs])]
    write = every[:, indices(sizes, [name for b in blocks for name in b.outputs])]
    direct = write @ G.D @ read
    sources = np.hstack([write @ G.C, every[:, indices(sizes, inputs)]])
    # Substitution keeps the zeros exact, which tell what reaches what.
    signals = term = sources
    for _ in sizes:
        if not (term := direct @ term).any():
            break
        signals = signals + term
    else:
        signals = np.linalg.solve(every - direct, sources).astype(float)
    n, drive, shown = len(G.A), G.B @ read @ signals, signals[indices(sizes, outputs)]
    system = LinearSystem(G.A + drive[:, :n], drive[:, n:], shown[:, :n], shown[:, n:])
    return Block(system, {k: sizes[k] for k in inputs}, {k: sizes[k] for k in outputs})


def connected_states(G: LinearSystem) -> np.ndarray:
    """Which states lie on a path of nonzero entries from an input to an output."""

    def spread(ends: Array, links: np.ndarray) -> np.ndarray:
        fresh = reached = np.count_nonzero(ends, axis=1) > 0
        while fresh.any():
            fresh = links[:, fresh].any(axis=1) & ~reached
            reached = reached | fresh
        return reached

    return spread(G.B, G.A != 0) & spread(G.C.T, G.A.T != 0)


def with_states(G: LinearSystem, kept: np.ndarray) -> LinearSystem:
    return LinearSystem(G.A[np.ix_(kept, kept)], G.B[kept], G.C[:, kept], G.D)


def channel(G: LinearSystem, j: int) -> LinearSystem:
    """Return the system from input j to output j, with only the states between them."""
    one = LinearSystem(G.A, G.B[:, [j]], G.C[[j]], G.D[[j]][:, [j]])
    return with_states(one, connected_states(one))
