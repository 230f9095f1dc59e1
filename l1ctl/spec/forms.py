"""Each way of writing a value, reduced to one plain form: numbers, text, lists and mappings.

Nothing here knows a size or a parameter, so one file or one override can be read alone.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.datafiles import SUFFIXES, read_matrix
from l1ctl.spec.faults import Fault, brief, count, excerpt, nearest, place_of
from l1ctl.spec.lists import split
from l1ctl.spec.literals import Scalar, check_punctuation, literal, scalar

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_DIAGONAL = re.compile(r"\s*diag\((.*)\)[\s;]*", re.DOTALL)
_BUILDER = re.compile(r"\b(eye|zeros|ones|diag|array) ?\(")


def text(node: Any) -> str:
    if isinstance(node, PurePath | int | float | np.integer) and not isinstance(node, bool):
        return str(node)
    if not isinstance(node, str):
        raise Fault(f"must be text, but is {brief(node)}; put it in quotes", node)
    return node


def flag(node: Any) -> bool:
    word = str(node).lower() if isinstance(node, str | bool | np.bool_) else ""
    if word not in _FLAGS:
        raise Fault(f"must be true or false, but is {brief(node)}", node)
    return _FLAGS[word]


def path(node: Any) -> Path:
    """A path, relative to the file in which it is written."""
    place = place_of(node)
    return (place.source.folder if place else Path()) / text(node).replace("\\", "/")


def _listed(node: Any, numeric: bool) -> Any:
    """A list for anything that stands for one; other values unchanged."""
    if isinstance(node, np.ndarray):
        if max(node.shape, default=0) > limits.STATES or node.ndim > 2:
            raise Fault(f"is past the limit of two dimensions of {limits.STATES} entries each")
        return node.tolist()
    if isinstance(node, str) and node.lstrip().startswith("["):
        return split(getattr(node, "unfolded", None) or node, numeric)
    if isinstance(node, list | tuple) and len(node) > limits.STATES:
        raise Fault(f"has more than the limit of {limits.STATES} rows or columns", node)
    return list(node) if isinstance(node, tuple) else node


def _grid(rows: list[Any], entry: Callable[[Any], Any]) -> list[Any]:
    """A flat list of entries, or a list of equally long rows of them."""
    if not rows or any(isinstance(row, list) and not row for row in rows):
        raise Fault("is an empty list; give it entries, or delete the key")
    if not any(isinstance(row, list) for row in rows):
        return [entry(item) for item in rows]
    rows = [row if isinstance(row, list) else [row] for row in rows]
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise Fault(
                f"has ragged rows: row {number} has {count(len(row), 'entry')}, but row 1 has "
                f"{len(rows[0])}; make them equal (1 - 2 is one entry; 1 -2 and 1,2 are two)",
                row[0],
            )
    return [[entry(item) for item in row] for row in rows]


def _numeric_rows(node: Any) -> Any:
    """The entries of a text, which needs no brackets; a lone entry is returned bare."""
    if not isinstance(node, str) or literal(node) is not None or node.lstrip().startswith("["):
        return _listed(node, numeric=True)
    check_punctuation(node)
    rows = split(getattr(node, "unfolded", None) or node, numeric=True)
    return rows[0] if len(rows) == 1 else rows or node


def array(node: Any, entry: Callable[[Any], Scalar] = scalar) -> Any:
    """One entry, a flat list for a single row, or a list of rows."""
    if isinstance(node, str) and (builder := _BUILDER.search(node)):
        return _diagonal(node, builder)
    rows = _numeric_rows(node)
    if not isinstance(rows, list):
        return entry(rows)
    rows = [_numeric_rows(row) if getattr(row, "bare", 0) else _listed(row, True) for row in rows]
    grid = _grid(rows, entry)
    return grid[0] if len(grid) == 1 and isinstance(grid[0], list) else grid


def _diagonal(node: str, builder: re.Match[str]) -> list[Any]:
    whole = _DIAGONAL.fullmatch(node)
    if not whole or _BUILDER.search(whole[1]):
        raise Fault(
            f"uses {builder[1]}(), which is not read here; write the entries out, or one number "
            "for that multiple of the identity",
            node,
            builder.start(),
        )
    entries = _flat(_grid(split(excerpt(node, *whole.span(1)), numeric=True), scalar))
    return [[e if i == j else 0 for j in range(len(entries))] for i, e in enumerate(entries)]


def _flat(value: Any) -> Any:
    """A single row or column as a flat list."""
    if not isinstance(value, list) or not isinstance(value[0], list):
        return value
    if len(value) > 1 and len(value[0]) > 1:
        raise Fault(f"must be a list, but is a {len(value)}×{len(value[0])} matrix")
    return [item for row in value for item in row]


def vector(node: Any) -> Any:
    return _flat(array(node))


def poles(node: Any) -> Any:
    def pole(item: Any) -> Scalar:
        if isinstance(item, complex | np.complexfloating):
            return f"{float(item.real)!r}{float(item.imag):+}j" if item.imag else scalar(item.real)
        return scalar(item)

    return _flat(array(node, pole))


def matrix(node: Any, name: str) -> Any:
    """An array, or the contents of the file that `node` names; `name` is looked up in archives."""
    if isinstance(node, Mapping):
        fields = record(node, ("file", "name"), text)
        if not fields.get("file"):
            raise Fault("names no file; write {file: model.mat, name: A}", node)
        node, name = fields["file"], fields.get("name") or name
    elif not (isinstance(node, str | PurePath) and str(node).lower().endswith(SUFFIXES)):
        if isinstance(node, str) and node.lower().endswith(
            (".xlsx", ".xls", ".ods", ".m", ".json")
        ):
            raise Fault(f"names a kind of file that is not read; save it as {', '.join(SUFFIXES)}")
        return array(node)
    try:
        return array(read_matrix(path(node), name))
    except SpecError as error:
        raise Fault(f": {error}", node) from None


def record(node: Mapping[Any, Any], names: tuple[str, ...], read: Callable[[Any], Any]) -> Any:
    """A mapping with fixed keys, such as {num, den}. A null stays, to remove what is inherited."""
    for name in node:
        if name not in names:
            guess = nearest(str(name), names)
            remedy = f"did you mean {guess}?" if guess else f"it takes {' and '.join(names)}"
            raise Fault(f"has the unknown key {brief(name)}; {remedy}", name)
    return {name: None if value is None else read(value) for name, value in node.items()}


def saturation(node: Any) -> Any:
    return record(node, ("min", "max"), vector) if isinstance(node, Mapping) else vector(node)


def names(node: Any) -> list[str]:
    items = _listed(node, numeric=False)
    if isinstance(items, str):
        items = split(items, numeric=False)
    return _flat(_grid(items if isinstance(items, list) else [items], text))


def expressions(node: Any) -> Any:
    """One expression, or a flat list of them."""
    items = _listed(node, numeric=False)
    return _flat(_grid(items, scalar)) if isinstance(items, list) else scalar(items)


def transfer(node: Any) -> Any:
    """An expression in s or {num, den}, alone, in a flat list, or in rows."""

    def entry(item: Any) -> Any:
        return record(item, ("num", "den"), vector) if isinstance(item, Mapping) else scalar(item)

    rows = _listed(node, numeric=False)
    if not isinstance(rows, list):
        return entry(rows)
    return _grid([_listed(row, numeric=False) for row in rows], entry)
