"""Symbolic equations as a NumPy function, for many columns of values at once."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.law.equations import Definition, locate

Values = Mapping[str, Array]

# All that the law and the actuator are written with.
_BINARY: dict[type, Callable] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Pow: operator.pow,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.StrictGreaterThan: operator.gt,
    sympy.StrictLessThan: operator.lt,
}


def evaluator(definitions: Sequence[Definition]) -> Callable[..., dict[str, Array]]:
    """A function that adds every defined vector to the constants and inputs that it is given.

    An input is a matrix with a row for each entry, and `columns` columns. Each of `added` is added
    to the defined vector of its name.
    """
    plans = [
        (
            definition.target,
            [(row, _reader(e)) for row, e in enumerate(definition.entries) if not e.is_zero],
            [(p.sign > 0, p.matrix, p.vector.name) for p in definition.products],
        )
        for definition in definitions
    ]

    @np.errstate(all="ignore")
    def evaluate_all(given: Values, columns: int, added: Values | None = None) -> dict[str, Array]:
        values = dict(given)
        for target, entries, products in plans:
            rows, name = np.zeros((target.size, columns)), target.name
            for row, read in entries:
                rows[row] = read(values)
            for is_added, matrix, vector in products:
                term = values[matrix].dot(values[vector])
                rows = rows + term if is_added else rows - term
            values[name] = rows + added[name] if added and name in added else rows
        return values

    return evaluate_all


def _reader(node: sympy.Basic) -> Callable[[Values], Any]:
    """The expression as nested functions, since walking its tree at every step would be slow."""
    if isinstance(node, sympy.Symbol):
        name, index = locate(node)
        return lambda values: values[name][index]
    if not node.args:
        number = float(node if isinstance(node, sympy.Expr) else bool(node))
        return lambda values: number
    if node.func is sympy.Piecewise:
        (first, holds), (other, _) = (map(_reader, case.args) for case in node.args)
        return lambda values: np.where(holds(values), first(values), other(values))
    if node.func is sympy.Abs:
        read = _reader(node.args[0])
        return lambda values: abs(read(values))
    combine, parts = _BINARY[node.func], [*map(_reader, node.args)]
    if len(parts) == 2:
        left, right = parts
        return lambda values: combine(left(values), right(values))
    return lambda values: functools.reduce(combine, [part(values) for part in parts])
