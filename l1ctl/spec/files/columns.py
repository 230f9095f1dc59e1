"""Logs and lookup tables in data files: knots in the first column, and values beside them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.faults import brief, count, nearest
from l1ctl.spec.files import delimited
from l1ctl.spec.files.reading import DataFile, opened
from l1ctl.spec.files.variables import UNNAMED, Cells, Matrix, Row, Sheet
from l1ctl.spec.literals import literal

_CLOCK = re.compile(r"\d:\d\d|\d{1,4}[-/.]\d\d?[-/.]\d")


class Columns(NamedTuple):
    knots: Array
    across: Array | None  # the knots of a second variable, from the first row
    values: Array  # a row for each knot
    source: str
    lines: list[int]


def read_numbers(path: Path, name: str | None) -> Any:
    """One variable, which may be as long as a log."""
    with opened(path) as file:
        name = _chosen(file, name)
        if isinstance(file.find(name), Matrix):
            return file.numbers(name, limits.TABLE_NUMBERS)
        return file.matrix(name, "A")


def read_columns(path: Path, name: str | None, wanted: Sequence[str], may_be_grid: bool) -> Columns:
    """The `wanted` columns, by name or by number from 1, or all but the first."""
    with opened(path) as file:
        cells = _cells(file, _chosen(file, name))
    source, whole = cells.source, _without_margin(cells.rows)
    top = next(
        (k for k, (_, row) in enumerate(whole) if not delimited.is_title(row, whole[-1][1])),
        len(whole),
    )
    is_grid = may_be_grid and not wanted and top + 1 < len(whole) and _is_axis(whole[top][1])
    rows = whole[top + 1 :] if is_grid else whole[delimited.count_headings(whole) :]
    if not rows:
        raise SpecError(f"{source} holds no numbers; write one row on each line")
    width = max(len(row) for _, row in rows)
    above = [*(row for _, row in whole[: -len(rows)]), cells.comment]
    header = next((row for row in above if len(row) == width), [])
    if is_grid or not header or cells.delimiter == " ":
        delimited.check_lengths(source, whole[top:] if is_grid else rows)
    first = int(not is_grid and delimited.has_index(rows, whole))
    if width < first + 2:
        raise SpecError(
            f"{source} has one column; it needs the time or argument first, then values"
        )
    picked = [_column(word, header, width, source) for word in wanted] or range(first + 1, width)
    if may_be_grid and not is_grid and len(picked) > 1:
        raise SpecError(
            f"{source} has {len(picked)} columns of values; choose one with "
            f"`column: {picked[0] + 1}`, or for a table in two variables leave its corner empty"
        )
    if len(rows) * (1 + len(picked)) > limits.TABLE_NUMBERS:
        raise SpecError(
            f"{source} has more than the limit of {limits.TABLE_NUMBERS:,} numbers; keep fewer "
            "rows, or choose the columns that are needed"
        )
    numbers = _numbers(cells, rows, [first, *picked])
    across = _numbers(cells, [whole[top]], picked)[0] if is_grid else None
    return Columns(numbers[:, 0], across, numbers[:, 1:], source, [line for line, _ in rows])


def _chosen(file: DataFile, name: str | None) -> str:
    if file.only() == UNNAMED or not (name or file.only() is None):
        return file.only() or UNNAMED
    if not name:
        raise SpecError(f"{file.path} holds {file.listing()}; choose one with `name: …`")
    return name


def _cells(file: DataFile, name: str) -> Cells:
    variable = file.find(name)
    if isinstance(variable, Sheet):
        return variable.load()
    stored = isinstance(variable, Matrix)
    matrix = file.numbers(name, limits.TABLE_NUMBERS) if stored else file.matrix(name, "A")
    rows = [[*map(str, row)] for row in np.atleast_2d(matrix).tolist() if row]
    return Cells(file.label(name), list(enumerate(rows, start=1)), ",", [])


def _without_margin(rows: list[Row]) -> list[Row]:
    """Titles may start further left than the numbers."""
    body = [row for _, row in rows if any(map(delimited.NUMERIC.match, row))]
    margin = min((next(k for k, cell in enumerate(row) if cell) for row in body), default=0)
    return [(line, row[margin:]) for line, row in rows if any(row[margin:])] if margin else rows


def _is_axis(row: list[str]) -> bool:
    """Whether a first row has a corner with no number, and then knots."""
    corner, *knots = (literal(cell.replace(",", ".")) for cell in row)
    return (corner is None or math.isnan(corner)) and len(knots) > 1 and None not in knots


def _column(word: str, header: list[str], width: int, source: str) -> int:
    if header.count(word) > 1:
        raise SpecError(f"{source} has two columns called {brief(word)}; give the number of one")
    if word in header and not word.isdecimal():
        return header.index(word)
    if word.isdecimal() and len(word) < 9 and 2 <= int(word) <= width:
        return int(word) - 1
    guess = None if word.isdecimal() else nearest(word, header)
    remedy = f"did you mean {guess}?" if guess else f"give a name in its header, or 2 to {width}"
    raise SpecError(
        f"{source} has {count(width, 'column')}, and no values in {brief(word)}; {remedy}"
    )


def _numbers(cells: Cells, rows: list[Row], columns: Sequence[int]) -> Array:
    picked = [(line, [row[k] if k < len(row) else "" for k in columns]) for line, row in rows]
    delimited.check_decimal_mark(cells.source, picked, cells.delimiter)
    found = [[literal(cell.replace(",", ".")) for cell in row] for _, row in picked]
    numbers = np.array(found, dtype=float)
    for i, j in np.argwhere(~np.isfinite(numbers))[:1]:
        line, cell = picked[i][0], picked[i][1][j]
        remedy = "fill it in, or delete the row to draw a straight line across the gap"
        if _CLOCK.search(cell):
            remedy = "write the time as a number of seconds from the start"
        entry = f"the entry in column {columns[j] + 1}"
        raise SpecError(f"{cells.source}:{line}: {entry} is {brief(cell)}; {remedy}")
    return numbers
