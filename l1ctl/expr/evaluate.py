"""The value of an expression at points, with NumPy."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.logic import RELATIONS
from l1ctl.expr.nodes import ELEMENTARY
from l1ctl.expr.table import Lookup, table_at

UFUNCS: dict[type, Callable] = {
    **{getattr(sympy, name): getattr(np, name) for name in ELEMENTARY},
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.Not: lambda a: 1 - a,
}


def _strict(function: Callable) -> Callable:
    """The function, with NaN wherever an operand is NaN."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


# A condition is 1, 0 or NaN. One part can settle `and` or `or`, as in x > 0 and log(x) > 1.
_BINARY: dict[type, Callable] = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.Pow: _strict(np.power),
    sympy.atan2: np.atan2,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    sympy.Or: lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
    **{kind: _strict(relation) for kind, relation in RELATIONS.items()},
}


def evaluate(expression: sympy.Basic, values: Mapping[sympy.Symbol, float | Array]) -> Array:
    """The expression at `values`, in the shape that they all broadcast to.

    It is NaN or infinite, with no warning, where the expression has no finite value. No
    function hides a NaN; only a case of a piecewise value that does not apply may have one.
    """
    known = {symbol: np.asarray(value, dtype=float) for symbol, value in values.items()}
    shape = np.broadcast_shapes(*{value.shape for value in known.values()})

    def visit(node: sympy.Basic) -> Array:
        if node not in known:
            known[node] = compute(node)
        return known[node]

    def compute(node: sympy.Basic) -> Array:
        if node.is_Symbol:
            raise KeyError(node)
        if not node.args:
            return np.asarray(float(node if isinstance(node, sympy.Expr) else bool(node)))
        if node.func is sympy.Piecewise:
            result = np.asarray(np.nan)
            for value, condition in reversed(node.args):
                holds = visit(condition)
                result = np.where(holds == 1, visit(value), np.where(holds == 0, result, np.nan))
            return result
        if node.func is Lookup:
            return table_at(visit(node.args[0])).at(*map(visit, node.args[1:]))
        if node.func in UFUNCS:
            return UFUNCS[node.func](visit(node.args[0]))
        return functools.reduce(_BINARY[node.func], map(visit, node.args))

    with np.errstate(all="ignore"):
        result = np.full(shape, visit(expression), dtype=float)
    known.clear()  # the closures form a cycle, which would keep every intermediate array alive
    return result
