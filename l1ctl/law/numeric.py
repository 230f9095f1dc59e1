"""Symbolic equations as a NumPy function, for many columns of values at once."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.law.equations import Definition, locate

Values = Mapping[str, Array]


def evaluator(definitions: Sequence[Definition]) -> Callable[..., dict[str, Array]]:
    """A function that adds every defined vector to the constants and inputs that it is given.

    An input is a matrix with a row for each entry, and `columns` columns. Each of `added` is added
    to the defined vector of its name.
    """
    plans = [
        (
            definition,
            [
                (row, _reader(entry))
                for row, entry in enumerate(definition.entries)
                if not entry.is_zero
            ],
        )
        for definition in definitions
    ]

    def evaluate_all(given: Values, columns: int, added: Values | None = None) -> dict[str, Array]:
        values = dict(given)
        for definition, entries in plans:
            rows = np.zeros((definition.target.size, columns))
            for row, read in entries:
                rows[row] = read(values)
            for product in definition.products:
                rows += product.sign * values[product.matrix] @ values[product.vector.name]
            name = definition.target.name
            values[name] = rows + added[name] if added and name in added else rows
        return values

    return evaluate_all


def _reader(entry: sympy.Expr) -> Callable[[Values], Array]:
    if entry.is_Symbol:
        name, index = locate(entry)
        return lambda values: values[name][index]
    places = {symbol: locate(symbol) for symbol in symbols_of(entry)}
    return lambda values: evaluate(entry, {s: values[v][k] for s, (v, k) in places.items()})
