"""A matrix from a CSV file, as spreadsheets, MATLAB, NumPy and pandas write one."""

import csv
import math
import re
from pathlib import Path

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.encoding import decode, read_file
from l1ctl.spec.faults import brief, count
from l1ctl.spec.literals import literal

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:%|```|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #REF!
_NUMERIC = re.compile(r"\W*\d|#|(?:\W*inf|\W*pi|nan|n/?a|null|none)$", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[-+]?\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d*[1-9]")
_SQUARE = ("A", "A_m", "Q", "R", "P_y")

Row = tuple[int, list[str]]  # a line's number and its cells


def read_delimited(path: Path, name: str) -> list[list[float]]:
    """The matrix `name` in the file, without titles, headers, row labels and empty margins."""
    lines = list(enumerate(decode(read_file(path)).split("\n", 100 * limits.STATES), start=1))
    declared = _DECLARED.fullmatch(lines[0][1])
    lines = [
        (number, line)
        for number, line in lines[bool(declared) :]
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    if len(lines) > 2 * limits.STATES or any(len(line) > 100 * limits.STATES for _, line in lines):
        raise SpecError(f"{path} has more than the limit of {limits.STATES} rows or columns")
    delimiter = declared[1] if declared else _delimiter([line for _, line in lines])
    try:
        rows = _body([(number, _cells(line, delimiter)) for number, line in lines])
    except (csv.Error, ValueError):
        raise SpecError(f"{path} is not a CSV file; save it as plain text") from None
    if not rows:
        raise SpecError(f"{path} holds no numbers; write one row of the matrix on each line")
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise SpecError(
                f"{path}:{number}: this row has {count(len(cells), 'entry')}, but line "
                f"{rows[0][0]} has {len(rows[0][1])}; fill in every entry, with decimal points"
            )
    _check_decimal_mark(path, rows, delimiter)
    _check_one_reading(path, name, rows, delimiter)
    return [[_number(cell, f"{path}:{number}") for cell in cells] for number, cells in rows]


def _delimiter(lines: list[str]) -> str:
    """The separator of the last row, since a title may hold any punctuation."""
    last = _QUOTED.sub("0", lines[-1]).strip() if lines else ""
    inner = last.rstrip(";")
    mark = next((mark for mark in ";\t|" if mark in inner), None)
    if mark is None and re.fullmatch(r"\S*\d,\d\S*(?: +[^\s,]+(?:,\d+)?)+", inner):
        return " "  # decimal commas between spaces
    return mark or ("," if "," in inner else " " if " " in inner else ",")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.rstrip("; ") if delimiter != ";" else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if delimiter == " " else cells


def _body(rows: list[Row]) -> list[Row]:
    """The rows below the titles and headers, without a column of labels."""
    indexed = False
    while rows and _is_heading(rows):
        indexed = rows[0][1][:1] == [""]  # pandas leaves the corner above its index empty
        rows = rows[1:]
    while rows and all(len(cells) > 1 for _, cells in rows):
        first = [cells[0] for _, cells in rows]
        if any(map(_NUMERIC.match, first)) and not (indexed and _counts(first)):
            break
        rows, indexed = [(number, cells[1:]) for number, cells in rows], False
    return rows


def _is_heading(rows: list[Row]) -> bool:
    cells = rows[0][1]
    if cells[:1] == [""] and _counts(cells[1:]) and len(rows) > 1:
        return all(below[:1] != [""] for _, below in rows[1:])
    words = [cell for cell in cells if cell and not _NUMERIC.match(cell)]
    is_title = cells[:1] == words[:1] and len(words) > 1 and len(cells) != len(rows[-1][1])
    return is_title or len(words) == sum(map(bool, cells))


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _check_decimal_mark(path: Path, rows: list[Row], delimiter: str) -> None:
    """A comma within a cell is a decimal comma, unless it could as well group thousands."""
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    points = any("." in cell for _, cells in rows for cell in cells)
    if points or (delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        number, cell = commas[0]
        raise SpecError(
            f"{path}:{number}: the comma in {brief(cell)} may be a decimal comma or group "
            "thousands; save the numbers with decimal points and no grouping"
        )


def _check_one_reading(path: Path, name: str, rows: list[Row], delimiter: str) -> None:
    """Refuse what other programs write that would also pass for a matrix of another size."""
    (line, first), below = rows[0], [cell for _, cells in rows[1:] for cell in cells]
    is_square = name in _SQUARE and len(rows) == len(first)
    if not below or is_square:
        return
    counting = len(first) > 1 and first[0] == "0" and _counts(first)
    if counting and not any(map(_WHOLE.fullmatch, below)):
        raise SpecError(
            f"{path}:{line}: this may be a row, or the column numbers that pandas writes; save "
            "with header=False, or write the row as 0.0, 1.0, …"
        )
    lines = (",".join(cells) for _, cells in rows)
    if name == "B" and delimiter == "," and all(map(_DECIMAL_COMMA.fullmatch, lines)):
        raise SpecError(
            f"{path}:{line}: this may be two columns, or one with decimal commas; write every "
            "number with a decimal point"
        )


def _number(cell: str, address: str) -> float:
    value = literal(cell.replace(",", "."))
    if value is None or not math.isfinite(value):
        raise SpecError(f"{address}: an entry is {brief(cell)}; write a finite number there")
    return float(value)
