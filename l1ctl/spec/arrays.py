"""Each way of writing a list or a matrix, in a spec or a text file, reduced to nested lists."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from l1ctl.spec import limits
from l1ctl.spec.faults import Fault, count, excerpt
from l1ctl.spec.lists import split
from l1ctl.spec.literals import Scalar, check_punctuation, literal, scalar
from l1ctl.spec.pasted import bare, displayed

_DIAGONAL = re.compile(r"\s*diag\((.*)\)[\s;]*", re.DOTALL)
_BUILDER = re.compile(r"\b(eye|zeros|ones|diag|array) ?\(")


def listed(node: Any, numeric: bool) -> Any:
    """Returns a list for an array, a tuple or bracketed text, and any other value unchanged."""
    if isinstance(node, np.ndarray):
        if max(node.shape, default=0) > limits.STATES or node.ndim > 2:
            raise Fault(f"is past the limit of two dimensions of {limits.STATES} entries each")
        return node.tolist()
    if isinstance(node, str) and node.lstrip().startswith("["):
        return split(getattr(node, "unfolded", None) or node, numeric)
    if isinstance(node, list | tuple) and len(node) > limits.STATES:
        raise Fault(f"has more than the limit of {limits.STATES} rows or columns", node)
    return list(node) if isinstance(node, tuple) else node


def grid(rows: list[Any], entry: Callable[[Any], Any]) -> list[Any]:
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
        return listed(node, numeric=True)
    check_punctuation(node)
    rows = split(getattr(node, "unfolded", None) or node, numeric=True)
    return rows[0] if len(rows) == 1 else rows or node


def array(node: Any, entry: Callable[[Any], Scalar] = scalar) -> Any:
    """One entry, a flat list for a single row, or a list of rows."""
    if isinstance(node, str):
        node = bare(node)
        if builder := _BUILDER.search(node):
            return _diagonal(node, builder)
        node = displayed(node, _block) or node
    rows = _numeric_rows(node)
    if not isinstance(rows, list):
        return entry(rows)
    rows = [_numeric_rows(row) if getattr(row, "bare", 0) else listed(row, True) for row in rows]
    rows = grid(rows, entry)
    return rows[0] if len(rows) == 1 and isinstance(rows[0], list) else rows


def _block(written: str) -> list[list[Any]]:
    rows = grid(split(written, numeric=True), scalar)
    return rows if isinstance(rows[0], list) else [rows]


def _diagonal(node: str, builder: re.Match[str]) -> list[Any]:
    whole = _DIAGONAL.fullmatch(node)
    if not whole or _BUILDER.search(whole[1]):
        raise Fault(
            f"uses {builder[1]}(), which is not read here; write the entries out, or a diagonal "
            "as in `diag([1 1])`",
            node,
            builder.start(),
        )
    entries = flat(grid(split(excerpt(node, *whole.span(1)), numeric=True), scalar))
    return [[e if i == j else 0 for j in range(len(entries))] for i, e in enumerate(entries)]


def flat(value: Any) -> Any:
    """A single row or column as a flat list."""
    if not isinstance(value, list) or not isinstance(value[0], list):
        return value
    if len(value) > 1 and len(value[0]) > 1:
        raise Fault(f"must be a list, but is a {len(value)}×{len(value[0])} matrix")
    return [item for row in value for item in row]
