"""The value of an expression at points, with NumPy."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.logic import RELATIONS
from l1ctl.expr.table import Lookup, table_at

UFUNCS: dict[type, Callable] = {
    **{
        getattr(sympy, name): getattr(np, name)
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    },
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.Not: np.logical_not,
}
_BINARY: dict[type, Callable] = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.Pow: np.power,
    sympy.atan2: np.atan2,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
    **RELATIONS,
}


def evaluate(expression: sympy.Basic, values: Mapping[sympy.Symbol, float | Array]) -> Array:
    """The expression at `values`, in the shape that they all broadcast to.

    It is NaN or infinite, with no warning, where the expression has no finite value.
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
            return np.asarray(float(node) if isinstance(node, sympy.Expr) else bool(node))
        if node.func is sympy.Piecewise:
            conditions = [visit(condition).astype(bool) for _, condition in node.args]
            return np.select(conditions, [visit(value) for value, _ in node.args], np.nan)
        if node.func is Lookup:
            return table_at(visit(node.args[0])).at(*map(visit, node.args[1:]))
        if node.func in UFUNCS:
            return UFUNCS[node.func](visit(node.args[0]))
        return functools.reduce(_BINARY[node.func], map(visit, node.args))

    with np.errstate(all="ignore"):
        result = np.full(shape, visit(expression), dtype=float)
    known.clear()  # the closures form a cycle, which would keep every intermediate array alive
    return result
