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
from l1ctl.spec.faults import brief, nearest
from l1ctl.spec.files import clock, delimited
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


def read_columns(
    path: Path,
    name: str | None,
    argument: str | None,
    wanted: Sequence[str],
    is_log: bool,
    unit: str | None = None,
) -> Columns:
    """Reads the columns given by name or by number from 1. By default the first has the knots.

    A table, unlike a log, may be a grid in two variables. A log's times come in seconds, from the
    `unit` that is given or else the one that the file states.
    """
    with opened(path) as file:
        cells = _cells(file, _chosen(file, name))
    source, whole = cells.source, _without_preamble(_without_margin(cells.rows))
    top = next(
        (k for k, (_, row) in enumerate(whole) if not delimited.is_title(row, whole[-1][1])),
        len(whole),
    )
    is_grid = (
        not (is_log or argument or wanted) and top + 1 < len(whole) and _is_axis(whole[top][1])
    )
    rows = whole[top + 1 :] if is_grid else whole[delimited.count_headings(whole) :]
    if not rows:
        raise SpecError(f"{source} holds no numbers; write one row on each line")
    above = [row for _, row in whole[: -len(rows)]]
    scope = clock.scope_timing(above)
    header = scope[0] if scope else _header(above, rows, cells)
    if is_grid or not header or cells.delimiter == " ":
        delimited.check_lengths(source, whole[top:] if is_grid else rows)
    width = len(header or rows[0][1])
    columns = range(int(not is_grid and delimited.has_index(rows, whole)), width)
    if len(columns) < 2:
        raise SpecError(f"{source} has one column; it needs the time or argument, then values")
    first = _column(argument, header, columns, source) if argument else columns[0]
    timed = [k for k, word in enumerate(header) if clock.is_time(word)]
    if is_log and not argument and timed and first not in timed:
        raise SpecError(
            f"{source} seems to have its time in column {timed[0] + 1}; say which column it is, "
            f"with `t: {timed[0] + 1}`"
        )
    others = [k for k in columns if k != first]
    picked = [_column(word, header, others, source) for word in wanted] or others
    if not (is_log or is_grid) and len(picked) > 1:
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
    knots = numbers[:, 0]
    if unit:
        knots = clock.in_seconds(knots, clock.unit_of(unit))
    elif scope and first == 0 and is_log:
        knots = clock.scope_seconds(knots, scope[1], source)
    elif header and is_log:
        below = above[-1][first] if above and first < len(above[-1]) and above[-1] != header else ""
        if stated := clock.stated_unit(header[first], below, source):
            knots = clock.in_seconds(knots, stated)
        elif not argument:
            clock.refuse_counter(header[first], knots, source)
    return Columns(knots, across, numbers[:, 1:], source, [line for line, _ in rows])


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
    """Drops the empty columns to the left of the numbers, even where a title stands in them."""
    body = [row for _, row in rows if any(map(delimited.NUMERIC.match, row))]
    margin = min((next(k for k, cell in enumerate(row) if cell) for row in body), default=0)
    return [(line, row[margin:]) for line, row in rows if any(row[margin:])] if margin else rows


def _without_preamble(rows: list[Row]) -> list[Row]:
    """Drop an instrument's settings, such as `Points =,3`, from above the names of the columns.

    No row is dropped that could be data: one that starts with a number, or is like the last row.
    """

    def numbers(row: list[str]) -> list[bool]:
        return [literal(cell.replace(",", ".")) is not None for cell in row]

    last = rows[-1][1] if rows else []
    kinds = (numbers(row) for _, row in rows)
    like_data = (kind == numbers(last) or (len(kind) > 1 and kind[0]) for kind in kinds)
    start = next((k for k, is_data in enumerate(like_data) if is_data), 0)
    top = start
    while top and delimited.is_title(rows[top - 1][1], last):
        top -= 1
    is_named = any(len(row) >= len(last) for _, row in rows[top:start])
    are_settings = all(row[0].endswith(("=", ":")) for _, row in rows[:top])
    return rows[top:] if is_named or are_settings else rows


def _header(above: list[list[str]], rows: list[Row], cells: Cells) -> list[str]:
    """The names of the columns, which may be more than have values."""
    width = max(len(row) for _, row in rows)
    fitting = [row for row in (*above, cells.comment) if len(row) == width]
    longer = [row for row in above if len(row) > width and clock.is_time(row[0])]
    fitting.sort(key=lambda row: not any(map(clock.is_time, row)))
    return next(iter(fitting if cells.delimiter == " " else longer + fitting), [])


def _is_axis(row: list[str]) -> bool:
    """Whether a first row has a corner with no number, and then knots."""
    corner, *knots = (literal(cell.replace(",", ".")) for cell in row)
    return (corner is None or math.isnan(corner)) and len(knots) > 1 and set(knots) != {None}


def _column(word: str, header: list[str], allowed: Sequence[int], source: str) -> int:
    hits = [k for k in allowed if str(k + 1) == word]
    for spelling in (str, str.casefold):
        hits = hits or [k for k in allowed if header and spelling(header[k]) == spelling(word)]
    hits = hits or [k for k in allowed if header and _without_unit(header[k]) == word.casefold()]
    if len(hits) == 1:
        return hits[0]
    if hits:
        raise SpecError(f"{source} has two columns called {brief(word)}; give the number of one")
    guess = None if word.isdecimal() else nearest(word, header)
    remedy = f"did you mean {guess}?" if guess else f"give its name or number, as {allowed[-1] + 1}"
    raise SpecError(f"{source} has no column of values called {brief(word)}; {remedy}")


def _without_unit(name: str) -> str:
    return re.split(r" *[(\[]", name.casefold())[0]


def _numbers(cells: Cells, rows: list[Row], columns: Sequence[int]) -> Array:
    picked = [(line, [row[k] if k < len(row) else "" for k in columns]) for line, row in rows]
    delimited.check_decimal_mark(cells.source, picked, cells.delimiter)
    parsed = [[literal(cell.replace(",", ".")) for cell in row] for _, row in picked]
    numbers = np.array(parsed, dtype=float)
    for i, j in np.argwhere(~np.isfinite(numbers))[:1]:
        line, cell = picked[i][0], picked[i][1][j]
        remedy = "write a plain number there, or delete the row to draw a straight line across it"
        if _CLOCK.search(cell):
            remedy = "write the time as a number of seconds from the start"
        elif len(columns) > 2 and j and len(rows) > 1 and not np.isfinite(numbers[:, j]).any():
            remedy = "it holds no numbers, so choose the others with `columns: […]`"
        entry = f"the entry in column {columns[j] + 1}"
        raise SpecError(f"{cells.source}:{line}: {entry} is {brief(cell)}; {remedy}")
    return numbers
