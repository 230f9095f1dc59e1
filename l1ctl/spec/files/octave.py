"""The variables of Octave's text format, which its `save` writes by default.

Each has header lines `# key: value`, then its numbers. The members of a struct, an object or a cell
array follow it, and only their number tells where they end.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.faults import brief
from l1ctl.spec.files.variables import Matrix, Other, Record, Variable, Variables

SIGNATURE = re.compile(r"^[#%] name: .*\n+[#%] type: ", re.MULTILINE)

_HEADER = re.compile(r"[#%] (\w+): ?(.*)")
_NUMERIC = re.compile(r".*(?:matrix|scalar|bool|range)")
_WORDS = {"cell": "a cell array", "struct": "an array of structs"}


@dataclass
class _Entry:
    place: str
    name: str
    header: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.header["type"].removeprefix("global ")

    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.header:
            return tuple(map(int, self.lines[0].split()))
        if self.kind.endswith("range"):
            first, last, step = map(float, self.lines[0].split()[:3])
            if not step:  # the limit is then a count
                return 1, int(last)
            return 1, max(0, 1 + math.floor((last - first) / step * (1 + 1e-15)))
        size = self.header.get("size", 1)
        return int(self.header.get("rows", size)), int(self.header.get("columns", size))


def variables(text: str, source: str) -> Variables:
    entries = _entries(text, source)
    return {entry.name: _variable(entry, entries, 0) for entry in entries}


def _entries(text: str, source: str) -> Iterator[_Entry]:
    entry, skipped = _Entry(source, ""), 0
    for number, line in enumerate(text.split("\n"), start=1):
        header = _HEADER.fullmatch(line.strip())
        if skipped > 0:  # inside a string, which may hold anything
            skipped -= len(line.encode()) + 1
        elif header and header[1] == "name":
            yield from [entry] if "type" in entry.header else ()
            entry = _Entry(f"{source}:{number}", header[2])
        elif header and header[1] == "length" and "string" in entry.header.get("type", ""):
            skipped = int(header[2])
        elif header:
            entry.header[header[1]] = header[2]
        elif line.strip() and not line.lstrip().startswith(("#", "%")):
            entry.lines.append(line)
    yield entry


def _variable(entry: _Entry, rest: Iterator[_Entry], depth: int) -> Variable:
    if depth > 5 * limits.NESTING:
        raise SpecError(f"{entry.place}: structs or cells are nested too deep; save A, B and C")
    kind = entry.kind
    count = math.prod(entry.shape()) if kind == "cell" else int(entry.header.get("length", 0))
    count += kind == "lazy_index"  # what `find` returns, which wraps a matrix
    members = [(e.name, _variable(e, rest, depth + 1)) for e in itertools.islice(rest, count)]
    if len(members) < count:
        raise ValueError("cut short")
    # Each field of an object is wrapped in a cell.
    if kind == "lazy_index" or (kind == "cell" and count == 1 and depth):
        return members[0][1]
    if kind in ("scalar struct", "class") or (kind == "struct" and set(entry.shape()) == {1}):
        return Record(entry.header.get("classname", ""), lambda: dict(members))
    if _NUMERIC.fullmatch(kind):
        return Matrix(entry.shape(), functools.partial(_numbers, entry))
    return Other("text" if "string" in kind else _WORDS.get(kind, f"of Octave's type {kind}"))


def _numbers(entry: _Entry) -> Any:
    kind, shape, by_columns = entry.kind, entry.shape(), "ndims" in entry.header
    flat = np.array([_number(w, entry) for w in " ".join(entry.lines[by_columns:]).split()])
    if kind.endswith("range"):
        first, last, step = flat[:3]
        points = first + step * np.arange(shape[1])
        return np.clip(points, *sorted([first, last])) if step else points
    if not any(word in kind for word in ("sparse", "diagonal", "permutation")):
        _check_count(entry, flat, math.prod(shape))
        return flat.reshape(shape, order="F" if by_columns else "C")
    matrix = np.zeros(shape, flat.dtype)
    if "sparse" in kind:
        _check_count(entry, flat, 3 * int(entry.header["nnz"]))
        places, values = flat.reshape(-1, 3)[:, :2].T.real, flat[2::3]
    else:
        _check_count(entry, flat, min(shape))
        places, values = np.tile(np.arange(1.0, len(flat) + 1), (2, 1)), flat
        if "permutation" in kind:
            places[int(entry.header["orient"] == "r")], values = flat, np.ones(len(flat))
    if (places < 1).any() or (places % 1).any():
        raise ValueError("no index")
    matrix[tuple(places.astype(int) - 1)] = values
    return matrix


def _number(word: str, entry: _Entry) -> complex | float:
    try:
        if word.startswith("("):
            return complex(*map(float, word.strip("()").split(",")))
        return math.nan if word == "NA" else float(word)
    except (ValueError, TypeError):
        raise SpecError(
            f"{entry.place}: this variable has the entry {brief(word)}; write a number there, with "
            "a decimal point"
        ) from None


def _check_count(entry: _Entry, flat: Any, expected: int) -> None:
    if len(flat) != expected:
        raise SpecError(
            f"{entry.place}: this variable has {len(flat)} numbers, but its header calls for "
            f"{expected}; save it again from Octave"
        )
