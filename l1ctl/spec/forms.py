"""Each way of writing a value, reduced to one plain form: numbers, text, lists and mappings.

Nothing here knows a size or a parameter, so one file or one override can be read alone.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec.arrays import array, flat, grid, listed
from l1ctl.spec.faults import Fault, brief, place_of, suggest
from l1ctl.spec.files.models import read_matrix
from l1ctl.spec.files.reading import SUFFIXES
from l1ctl.spec.lists import split
from l1ctl.spec.literals import Scalar, scalar

COEFFICIENTS, ROOTS = ("num", "den"), ("zeros", "poles", "gain")

_END = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_SPAN = re.compile(rf"[\[\s]*({_END})(?: +(?:[-–]|to) +| *(?:\.\.\.?|…|:) *|[-–])({_END})[\]\s]*")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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


def vector(node: Any) -> Any:
    return flat(array(node))


def interval(node: Any) -> Any:
    if isinstance(node, str) and (ends := _SPAN.fullmatch(node)):
        raise Fault(
            f"is {brief(node)}, but a range is a list; write `[{ends[1]}, {ends[2]}]`", node
        )
    return vector(node)


def poles(node: Any) -> Any:
    def pole(item: Any) -> Scalar:
        if isinstance(item, complex | np.complexfloating):
            return f"{float(item.real)!r}{float(item.imag):+}j" if item.imag else scalar(item.real)
        return scalar(item)

    return flat(array(node, pole))


def source(node: Any) -> tuple[Any, str | None] | None:
    """The file that `node` names, and any name to look up in it."""
    if isinstance(node, Mapping):
        fields = record(node, ("file", "name"), text)
        if not fields.get("file"):
            raise Fault("names no file; write {file: model.mat, name: A}", node)
        return fields["file"], fields.get("name")
    name = str(node).lower() if isinstance(node, str | PurePath) else ""
    if name.endswith((".xls", ".ods", ".m", ".json")):
        raise Fault(f"names a kind of file that is not read; save it as {', '.join(SUFFIXES)}")
    return (node, None) if name.endswith(SUFFIXES) else None


def matrix(node: Any, role: str) -> Any:
    """An array, or the contents of the file that `node` names; `role` is the key's own name."""
    if not (named := source(node)):
        return array(node)
    try:
        return read_matrix(path(named[0]), named[1], role)
    except SpecError as error:
        raise Fault(f": {error}", named[0]) from None


def record(node: Mapping[Any, Any], names: tuple[str, ...], read: Callable[[Any], Any]) -> Any:
    """A mapping with fixed keys, such as {num, den}. A null stays, to remove what is inherited."""
    for name in node:
        if name not in names:
            takes = f"it takes {', '.join(names[:-1])} and {names[-1]}"
            remedy = suggest(str(name), names, takes)
            raise Fault(f"has the unknown key {brief(name)}; {remedy}", name)
    return {name: None if value is None else read(value) for name, value in node.items()}


def saturation(node: Any) -> Any:
    return record(node, ("min", "max"), vector) if isinstance(node, Mapping) else vector(node)


def names(node: Any) -> list[str]:
    items = listed(node, numeric=False)
    if isinstance(items, str):
        items = split(items, numeric=False)
    return flat(grid(items if isinstance(items, list) else [items], text))


def expressions(node: Any) -> Any:
    """One expression, or a flat list of them."""
    items = listed(node, numeric=False)
    return flat(grid(items, scalar)) if isinstance(items, list) else scalar(items)


def transfer(node: Any) -> Any:
    """An expression in s, {num, den} or {zeros, poles, gain}: alone, in a flat list, or in rows."""

    def entry(item: Any) -> Any:
        if not isinstance(item, Mapping):
            return scalar(item)
        fields = record(item, (*COEFFICIENTS, *ROOTS), lambda value: value)
        return {name: transfer_field(name, value) for name, value in fields.items()}

    rows = listed(node, numeric=False)
    if isinstance(rows, list):
        rows = [listed(row, numeric=False) for row in rows]
        return grid(rows, lambda item: _non_null(entry(item)))
    value = entry(rows)
    if not isinstance(value, dict) or not _non_null(value):
        return value
    # One form removes the other's fields, which it would inherit.
    return dict.fromkeys(ROOTS if _non_null(value).keys() & COEFFICIENTS else COEFFICIENTS) | value


def transfer_field(name: str, node: Any) -> Any:
    if node is None or name in COEFFICIENTS:
        return None if node is None else vector(node)
    if name == "gain":
        return scalar(node)
    is_empty = not node.strip("[] ") if isinstance(node, str) else listed(node, True) == []
    return [] if is_empty else poles(node)


def _non_null(value: Any) -> Any:
    return {k: v for k, v in value.items() if v is not None} if isinstance(value, dict) else value
