"""Lookup tables in one or two variables: straight lines between knots, with the ends held.

A knot that stands twice is a jump, where the later value applies. So the slope of a table is a
table too, and one kind of node serves for every derivative.
"""

import functools
import hashlib
import itertools
import math
import sys
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from l1ctl.arrays import Array

_ROUNDING = 16 * sys.float_info.epsilon
_MOST_POINTS = 4_000_000  # visited for one call's ranges; wider cells get the whole table's range

Position = tuple[NDArray[np.intp], Array]  # along one axis: a knot, and the part of the way on


class Table(sympy.AtomicExpr):
    """Values on a grid of `axes`, each in rising order. Equal tables are one object.

    As a float it is the address of its numbers. To `lift` it is then a constant like any other,
    and a kernel's code does not depend on its contents or its size.
    """

    is_commutative, is_real, is_number = True, True, False

    name: str
    axes: tuple[Array, ...]
    values: Array
    _digest: str
    _numbers: Array  # the length of each of two axes (0 for none), the knots, then the values

    def __new__(cls, name: str, axes: Sequence[ArrayLike], values: ArrayLike) -> "Table":
        sizes = [np.size(axis) for axis in axes]
        numbers = np.concatenate([[*sizes, 0][:2], *axes, np.ravel(values)], dtype=float)
        numbers.flags.writeable = False
        digest = hashlib.sha256(numbers.data).hexdigest()
        new = super().__new__(cls)
        _, *knots, flat = np.split(numbers, np.cumsum([2, *sizes]))
        new.name, new.axes, new.values = name, tuple(knots), flat.reshape(sizes)
        new._digest, new._numbers = digest, numbers
        table = _BY_CONTENT.setdefault((name, digest), new)
        _BY_ADDRESS[float(table)] = table
        return table

    def __float__(self) -> float:
        return float(self._numbers.ctypes.data)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Table, (self.name, self.axes, self.values)

    def _hashable_content(self) -> tuple[str, str]:
        return self.name, self._digest

    def _sympystr(self, printer: Any) -> str:
        return self.name

    def jumps(self, axis: int) -> Array:
        """The knots of an axis at which the value jumps."""
        knots, steps = self.axes[axis], np.diff(np.moveaxis(self.values, axis, 0), axis=0)
        changes = steps.any(axis=tuple(range(1, steps.ndim)))
        return knots[1:][changes & (np.diff(knots) == 0)]

    def at(self, *points: ArrayLike) -> Array:
        return _blend(self.values, [*map(_position, self.axes, np.broadcast_arrays(*points))])

    def over(self, *cells: Array) -> Array:
        """The range in each cell of the 2×N intervals, rounded outward; NaN where an end is."""
        cells = np.broadcast_arrays(*cells)
        # Extremes lie on the grid of each cell's ends and the knots between them.
        firsts = [np.searchsorted(k, c[0]) for k, c in zip(self.axes, cells, strict=True)]
        sides = [
            2 + np.maximum(np.searchsorted(knots, cell[1], "right") - first, 0)
            for knots, cell, first in zip(self.axes, cells, firsts, strict=True)
        ]
        counts = np.prod(sides, axis=0)
        order = np.argsort(counts)
        kept = order[np.cumsum(counts[order]) <= _MOST_POINTS]
        starts = np.cumsum(counts[kept]) - counts[kept]
        owner = np.repeat(kept, counts[kept])
        rest, positions = np.arange(len(owner)) - np.repeat(starts, counts[kept]), []
        for knots, cell, first, side in zip(self.axes, cells, firsts, sides, strict=True):
            rest, place = np.divmod(rest, side[owner])
            is_end, end = place < 2, (np.minimum(place, 1), owner)
            index, part = _position(knots, cell)
            inner = first[owner] + place - 2
            positions.append((np.where(is_end, index[end], inner), np.where(is_end, part[end], 0)))
        blended = _blend(self.values, positions)
        slack = _ROUNDING * _largest(self.values, positions)
        ends = np.repeat(self._range, len(counts), axis=1)
        ends[0, kept] = np.minimum.reduceat(blended - slack, starts)
        ends[1, kept] = np.maximum.reduceat(blended + slack, starts)
        return np.where(np.isnan(cells).any(axis=(0, 1)), np.nan, np.clip(ends, *self._range))

    @functools.cached_property
    def _range(self) -> Array:
        low, high = self.values.min(), self.values.max()
        return np.array([[low - _ROUNDING * abs(low)], [high + _ROUNDING * abs(high)]])


_BY_CONTENT = weakref.WeakValueDictionary[tuple[str, str], Table]()
_BY_ADDRESS = weakref.WeakValueDictionary[float, Table]()


class Lookup(sympy.Function):
    """Lookup(table, a) or Lookup(table, a, b)."""

    is_real = True

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0]}({', '.join(map(printer.doprint, self.args[1:]))})"


def has_jump(node: sympy.Basic) -> bool:
    """Whether the node looks up a table that jumps along an argument which can vary."""
    return node.func is Lookup and any(
        node.args[0].jumps(axis).size and not argument.is_Number
        for axis, argument in enumerate(node.args[1:])
    )


def table_at(address: Any) -> Table:
    """Returns the table whose numbers lie at this address."""
    return _BY_ADDRESS[float(address)]


@functools.lru_cache(maxsize=64)
def slope(table: Table, axis: int) -> Table:
    """The derivative along an axis: level between knots, and zero outside them and at a jump."""
    knots, values = table.axes[axis], np.moveaxis(table.values, axis, -1)
    widths = np.diff(knots)
    with np.errstate(over="ignore"):
        slopes = np.diff(values)[..., widths > 0] / widths[widths > 0]
    level = np.zeros((*values.shape[:-1], 1))
    stairs = np.concatenate([level, slopes.repeat(2, axis=-1), level], axis=-1)
    axes = [np.unique(k).repeat(2) if i == axis else k for i, k in enumerate(table.axes)]
    return Table(f"{table.name}′", axes, np.moveaxis(stairs, -1, axis))


def _position(knots: Array, points: Array) -> Position:
    index = np.maximum(np.searchsorted(knots, points, "right") - 1, 0)
    width = knots[np.minimum(index + 1, len(knots) - 1)] - knots[index]
    way = np.clip(points, knots[0], knots[-1]) - knots[index]
    return index, way / np.where(width > 0, width, math.inf)


def _blend(values: Array, positions: Sequence[Position], fixed: tuple = ()) -> Array:
    if len(fixed) == values.ndim:
        return values[fixed]
    index, part = positions[len(fixed)]
    here, on = (_blend(values, positions, (*fixed, k)) for k in (index, index + (part > 0)))
    return here + part * (on - here)


def _largest(values: Array, positions: Sequence[Position]) -> Array:
    """The largest magnitude among the values that enter a blend."""
    corners = itertools.product(*((index, index + (part > 0)) for index, part in positions))
    return functools.reduce(np.maximum, (np.abs(values[corner]) for corner in corners))
