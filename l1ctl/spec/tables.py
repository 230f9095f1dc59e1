"""Lookup tables and logged signals as they are written, reduced to their numbers.

In a document these are tuples of floats, so that it needs no file and is cheap to copy.
"""

import contextlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.syntax.parse import number
from l1ctl.spec import forms
from l1ctl.spec.arrays import array
from l1ctl.spec.faults import Fault, brief, count
from l1ctl.spec.files.columns import read_columns, read_numbers

_FILE_KEYS = ("file", "name", "column", "columns")
_LATEST_START = 100  # of a log, in its own lengths; a later one has a clock's times

Data = dict[str, Any]


def table(node: Any) -> Data:
    """{x, values}, or {x, y, values} with a row of values for each x."""
    if not isinstance(node, Mapping):
        if not forms.source(node):
            example = "{x: [0, 1], values: [0, 2]} or {file: table.csv}"
            raise Fault(f"must be a table, but is {brief(node)}; write {example}", node)
        node = {"file": node}
    x, y, values = _read(node, ("x", "y"))
    if y is None and values.shape[1] > 1:
        raise Fault(
            f"has {values.shape[1]} values for each x; add y, with one entry for each", node
        )
    # The None removes a y that the table would inherit.
    return {"x": _plain(x), "y": None if y is None else _plain(y), "values": _plain(values)}


def signal(node: Any) -> Any:
    """Expressions, or a log: {t, values}, with a row of values for each time."""
    if not isinstance(node, Mapping):
        if not forms.source(node):
            return forms.expressions(node)
        node = {"file": node}
    t, _, values = _read(node, ("t",))
    if t[0] > _LATEST_START * (t[-1] - t[0]):
        raise Fault(
            f"has times from {t[0]:.12g} on, but a run starts at 0; subtract the first time, or "
            f"list the file under tables as g and write g(t + {t[0]:.17g})",
            node,
        )
    return {"t": _plain(t), "values": _plain(values)}


def _read(node: Mapping[str, Any], axes: tuple[str, ...]) -> tuple[Array, Array | None, Array]:
    """The knots of the rows, any of the columns, and the values, in rising order."""
    file_keys = _FILE_KEYS if "y" in axes else (*_FILE_KEYS, "t_unit")
    fields = forms.record(node, (*axes, "values", *file_keys), lambda value: value)
    given = {name: value for name, value in fields.items() if value is not None}
    is_inline = given.keys() - {"y"} == {axes[0], "values"}
    if not (is_inline or ("file" in given and given.keys() <= {*file_keys, axes[0]})):
        raise Fault(f"needs either file, or {axes[0]} and values; give one of the two", node)
    try:
        rows, columns, values, place = (_inline if is_inline else _from_file)(given, axes)
    except SpecError as error:
        raise Fault(f": {error}", given.get("file", node)) from None
    rows, values = _rising(rows, values, place, node)
    if columns is not None:
        columns, values = _rising(columns, values.T, lambda k: f"entry {k + 1} of y", node)
        values = values.T
    return rows, columns, values


def _from_file(given: Data, axes: tuple[str, ...]) -> tuple[Any, ...]:
    if str(given.get(axes[0], "")).startswith("["):
        raise Fault(
            f"needs either file, or {axes[0]} and values; give one of the two", given["file"]
        )
    wanted = [name for key in _FILE_KEYS[2:] if key in given for name in forms.names(given[key])]
    name = forms.text(given["name"]) if "name" in given else None
    argument = forms.text(given[axes[0]]) if axes[0] in given else None
    unit = forms.text(given["t_unit"]) if "t_unit" in given else None
    columns = read_columns(forms.path(given["file"]), name, argument, wanted, "y" not in axes, unit)
    return (*columns[:3], lambda k: f"line {columns.lines[k]} of {columns.source}")


def _inline(given: Data, axes: tuple[str, ...]) -> tuple[Any, ...]:
    knots = {name: _numbers(given[name]) for name in axes if name in given}
    for name, axis in knots.items():
        if axis.size != max(axis.shape, default=1):
            raise Fault(f"has a matrix for {name}; give a list", given[name])
    rows, columns = knots[axes[0]].ravel(), knots["y"].ravel() if "y" in knots else None
    values = np.atleast_2d(_numbers(given["values"]))
    values = values.T if len(values) == 1 else values
    if len(values) != len(rows) or (columns is not None and values.shape[1] != len(columns)):
        sizes = " and ".join(f"{name} has {count(k.size, 'entry')}" for name, k in knots.items())
        shape = "×".join(map(str, values.shape)).removesuffix("×1")
        raise Fault(
            f"has {shape} values, but {sizes}; give one row for each entry of {axes[0]}",
            given["values"],
        )
    return rows, columns, values, lambda k: f"entry {k + 1} of {axes[0]}"


def _numbers(node: Any) -> Array:
    """Returns an array from a plain list of any length, or from any form of a matrix."""
    numbers = None
    if named := forms.source(node):
        node = read_numbers(forms.path(named[0]), named[1])
    with contextlib.suppress(ValueError, TypeError, OverflowError, RecursionError):
        plain = np.array(json.loads(node) if isinstance(node, str) else node)
        numbers = plain.astype(float) if plain.dtype.kind in "iufU" and plain.ndim < 3 else None
    if numbers is None or not numbers.size:
        numbers = np.array(_constants(array(node)))
    if not np.isfinite(numbers).all():
        raise Fault("holds NaN or infinite entries; put in the values, or delete those rows", node)
    return numbers + 0.0


def _constants(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_constants, value)]
    try:
        return number(value, {}) if isinstance(value, str) else float(value)
    except ExpressionError as error:
        problem = f": {error.message} (a table holds no parameters; apply them where it is used)"
        raise Fault(problem, value, error.offset) from None


@np.errstate(all="ignore")
def _rising(
    knots: Array, values: Array, place: Callable[[int], str], node: Any
) -> tuple[Array, Array]:
    """Returns knots and values in rising order. A repeated knot is a jump between its rows."""
    steps = np.diff(knots)
    if not steps.any():
        raise Fault("has only one time or argument; give two or more that differ", node)
    falling = 2 * np.count_nonzero(steps < 0) > np.count_nonzero(steps)
    for k in np.flatnonzero(steps > 0 if falling else steps < 0)[:1]:
        problem = f"{knots[k + 1]:.12g} follows {knots[k]:.12g} at {place(k + 1)}"
        raise Fault(f"is out of order: {problem}; sort the rows", node)
    slopes = np.diff(values, axis=0) / np.where(steps == 0, 1, steps)[:, None]
    for k in np.flatnonzero(~(abs(slopes) < 1e150).all(axis=1) | np.isinf(steps))[:1]:
        raise Fault(f"is too steep or too wide at {place(k + 1)}; rescale it", node)
    kept = np.r_[True, (steps[:-1] != 0) | (steps[1:] != 0), True]
    order = slice(None, None, -1 if falling else 1)
    return knots[kept][order] + 0.0, values[kept][order] + 0.0


def _plain(numbers: Array) -> tuple:
    """Returns the numbers as tuples, with a single column as a flat one."""
    if numbers.ndim == 1 or numbers.shape[1] == 1:
        return tuple(numbers.ravel().tolist())
    return tuple(map(tuple, numbers.tolist()))


def numbers_in(value: Any) -> int:
    """How many numbers the tables and logs in a document hold."""
    if isinstance(value, dict):
        return sum(map(numbers_in, value.values()))
    return len(value) * np.size(value[0]) if isinstance(value, tuple) else 0
