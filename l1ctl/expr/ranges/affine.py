"""Affine arithmetic: an expression as a plane with an error bound, on many boxes at once.

A form is a (k + 2)×N array: the value at the centre of each of N boxes, the slope along each of
their k axes, and the largest error. The error shrinks with the square of a box where the expression
is smooth, and still holds across kinks and jumps. It is NaN where the expression may be undefined.
Callers silence NumPy's warnings, and allow for rounding.
"""

import functools
from collections.abc import Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import UFUNCS
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.enclosure import Enclosure
from l1ctl.expr.table import Lookup, has_jump

_SIDES = np.array([[-1.0], [1.0]])
_MAY_JUMP = (sympy.atan2, sympy.Piecewise)
_STAND_INS = sympy.symbols("first second", real=True)


def hinge(low: Array, high: Array) -> tuple[Array, Array]:
    """The slope and gap with slope · x ≤ max(x, 0) ≤ slope · x + gap, for low ≤ x ≤ high."""
    above, below = np.maximum(high, 0.0), np.maximum(-low, 0.0)
    slope = above / np.maximum(above + below, 1e-300)
    return slope, slope * below


class Planes:
    """Called with a node, it returns the node's affine form on boxes whose ends are 2×k×N."""

    def __init__(self, symbols: Sequence[sympy.Symbol], boxes: Array) -> None:
        self.centres, self.radii = (boxes[0] + boxes[1]) / 2, (boxes[1] - boxes[0]) / 2
        self._enclosure = Enclosure({symbol: boxes[:, k] for k, symbol in enumerate(symbols)})
        self._known: dict[sympy.Basic, Array] = {}
        for k, symbol in enumerate(symbols):
            form = self._known[symbol] = self._level(self.centres[k])
            form[1 + k] = 1.0

    def __call__(self, node: sympy.Basic) -> Array:
        if (form := self._known.get(node)) is None:
            form = self._known[node] = self._compute(node)
        return form

    def _compute(self, node: sympy.Basic) -> Array:
        kind = node.func
        if not node.args:
            return self._level(_number(node))
        if kind is sympy.Add:
            return functools.reduce(np.add, map(self, node.args))
        if kind is sympy.Mul:
            first, *others = node.args
            if first.is_Number:
                return _scaled(functools.reduce(self._product, map(self, others)), _number(first))
            return functools.reduce(self._product, map(self, node.args))
        if kind is sympy.Pow and node.exp == 2 and node.base.is_Symbol:
            return self._product(self(node.base), self(node.base))
        sloped = self._sloped(node)
        # Only intervals see the cut of atan2, or a condition with no value.
        if sloped is not None and kind not in _MAY_JUMP and self._is_close(sloped):
            return sloped
        whole = self._enclosure(node)
        level = self._level((whole[0] + whole[1]) / 2, (whole[1] - whole[0]) / 2)
        return level if sloped is None else np.where(sloped[-1] <= level[-1], sloped, level)

    def _is_close(self, form: Array) -> bool:
        """Whether the error is so small that plain intervals could not do much better."""
        return bool((8 * form[-1] <= self._radius(form)).all() and np.isfinite(form[-1]).all())

    def _sloped(self, node: sympy.Basic) -> Array | None:
        """A plane that follows the node, where it is continuous. None where no rule gives one."""
        kind = node.func
        if kind is sympy.Abs:
            return self._larger(self(node.args[0]), _scaled(self(node.args[0]), -1.0))
        if kind is sympy.Max:
            return functools.reduce(self._larger, map(self, node.args))
        if kind is sympy.Min:
            mirrored = (_scaled(self(part), -1.0) for part in node.args)
            return _scaled(functools.reduce(self._larger, mirrored), -1.0)
        if kind is sympy.Piecewise:
            return self._piecewise(node)
        if kind in (sympy.sign, sympy.floor) or has_jump(node):
            return None
        if kind in UFUNCS or (kind is sympy.Pow and node.exp.is_Number):
            return self._chord(node)
        return self._mean_value(node) if kind in (sympy.Pow, sympy.atan2, Lookup) else None

    def _level(self, value: Array | float, error: Array | float = 0.0) -> Array:
        form = np.zeros((len(self.radii) + 2, self.radii.shape[1]))
        form[0], form[-1] = value, error
        return form

    def _radius(self, form: Array) -> Array:
        return (np.abs(form[1:-1]) * self.radii).sum(axis=0) + form[-1]

    def _ends(self, node: sympy.Basic) -> Array:
        if node.is_Symbol:
            return self._enclosure(node)
        ends = self(node)[0] + _SIDES * self._radius(self(node))
        if self._is_close(self(node)):
            return ends
        return interval.intersect(ends, np.broadcast_to(self._enclosure(node), ends.shape))

    def _product(self, a: Array, b: Array) -> Array:
        """Returns the form of a · b. Each squared term keeps one sign, so half of it is error."""
        form, squares = a[0] * b + b[0] * a, a[1:-1] * b[1:-1] * self.radii**2 / 2
        form[0] = a[0] * b[0] + squares.sum(axis=0)
        crossed = self._radius(a) * self._radius(b) - np.abs(squares).sum(axis=0)
        form[-1] = np.abs(a[0]) * b[-1] + np.abs(b[0]) * a[-1] + crossed
        return form

    def _larger(self, a: Array, b: Array) -> Array:
        lead = a + _scaled(b, -1.0)
        share, gap = hinge(*(lead[0] + _SIDES * self._radius(lead)))
        form = share * a + (1 - share) * b
        form[0] += gap / 2
        form[-1] += gap / 2
        return form

    def _piecewise(self, node: sympy.Piecewise) -> Array:
        form = self(node.args[-1][0])
        for value, condition in reversed(node.args[:-1]):
            (surely, possibly), first = self._enclosure(condition), self(value)
            either = (first + form) / 2
            either[-1] = self._radius(np.vstack([(first - form)[:-1], 0 * form[-1]])) / 2
            either[-1] += np.abs(first[0] - form[0]) / 2 + np.maximum(first[-1], form[-1])
            form = np.where(surely == 1, first, np.where(possibly == 0, form, either))
        return form

    def _chord(self, node: sympy.Expr) -> Array:
        """Returns the form from g(x) = chord(x) − g″(ξ) (x − low)(high − x)/2, for ξ in between."""
        inner, ends = node.args[0], self._ends(node.args[0])
        values = np.power(ends, _number(node.exp)) if node.is_Pow else UFUNCS[node.func](ends)
        width = ends[1] - ends[0]
        slope = (values[1] - values[0]) / np.maximum(width, 1e-300)
        bend = Enclosure({_STAND_INS[0]: ends})(_second_derivative(node))
        above, below = np.maximum(_SIDES * bend, 0.0) * width**2 / 16
        form = _scaled(self(inner), slope)
        form[0] = values[0] + slope * (self(inner)[0] - ends[0]) + above - below
        form[-1] += above + below
        return form

    def _mean_value(self, node: sympy.Expr) -> Array:
        arguments, outer, slopes = _partials(node)
        ends = [self._ends(argument) for argument in arguments]
        middles = [np.broadcast_to(pair.mean(axis=0), pair.shape) for pair in ends]
        over, at = (Enclosure(dict(zip(_STAND_INS, p, strict=False))) for p in (ends, middles))
        low, high = at(outer)
        form = self._level((low + high) / 2, (high - low) / 2)
        for argument, pair, middle, slope in zip(arguments, ends, middles, slopes, strict=True):
            low, high = over(slope)
            form += _scaled(self(argument) - self._level(middle[0]), (low + high) / 2)
            form[-1] += (high - low) * (pair[1] - pair[0]) / 4
        return form


def _scaled(form: Array, factor: Array | float) -> Array:
    form = form * factor
    np.abs(form[-1], out=form[-1])
    return form


@functools.lru_cache(maxsize=1 << 12)
def _number(node: sympy.Expr) -> float:
    return float(node)


@functools.lru_cache(maxsize=1 << 10)
def _second_derivative(node: sympy.Expr) -> sympy.Expr:
    """Returns g″ at the first stand-in symbol, for a node g of one argument."""
    x = _STAND_INS[0]
    return derivative(derivative(node.func(x, *node.args[1:], evaluate=False), x), x)


@functools.lru_cache(maxsize=1 << 10)
def _partials(node: sympy.Expr) -> tuple[Sequence[sympy.Expr], sympy.Expr, Sequence[sympy.Expr]]:
    """Returns the node's arguments, the node with stand-ins for them, and its partial slopes."""
    table = node.args[: node.func is Lookup]
    arguments = node.args[len(table) :]
    stand_ins = _STAND_INS[: len(arguments)]
    outer = node.func(*table, *stand_ins, evaluate=False)
    return arguments, outer, [derivative(outer, x) for x in stand_ins]
