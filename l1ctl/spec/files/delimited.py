"""Cells as spreadsheets, MATLAB, NumPy and pandas write them, and the matrix among them."""

import csv
import math
import re
from typing import Any

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.faults import brief, count
from l1ctl.spec.files.variables import Cells, Row
from l1ctl.spec.literals import literal

NUMERIC = re.compile(r"\W*\d|#|[-−]\w|(?:\W*inf|\W*pi|nan|n/?a|null|none)$", re.IGNORECASE)

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# A spreadsheet's error, such as #REF!, is no comment.
_COMMENT = re.compile(r"\s*(?:%|```|>>|Continuous-time |#(?![A-Z/0]+[!?]|N/A))")
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"(?!\n)(?:[^"]|"")*+"(?= *(?:[\n,;\t|]|$))')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[-+]?\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d*[1-9]")
_EXPRESSION = re.compile(r"[^\W\d]|[*/^]|\d +-?\d")
_COLUMNS = ("B", "x0", "x", "u")
_SQUARE = ("A", "A_m", "Q", "R", "P_y")


def split_cells(text: str, source: str, first: int) -> Cells:
    """The cells of `text`, which starts on line `first` of its file."""
    if text.count("\n") > 2 * limits.TABLE_NUMBERS:
        raise SpecError(f"{source} has more than the limit of {limits.TABLE_NUMBERS:,} rows")
    every = _records(text, first)
    declared = _DECLARED.fullmatch(every[0][1])
    used = [(number, line) for number, line in every[bool(declared) :] if line.strip(' \t,;"')]
    lines = [(number, line) for number, line in used if not _COMMENT.match(line)]
    if any(len(line) > 100 * limits.STATES for _, line in lines):
        raise SpecError(f"{source} has more than the limit of {limits.STATES} columns")
    delimiter = declared[1] if declared else _delimiter([line for _, line in lines[-1:]])
    above = [line for number, line in used[:1000] if lines and number < lines[0][0]]
    try:
        comment = _cells(above[-1].lstrip("#% \t"), delimiter) if above else []
        rows = [(number, _cells(line, delimiter)) for number, line in lines]
    except (csv.Error, ValueError):
        raise SpecError(f"{source} is not a CSV file; save it as plain text") from None
    return Cells(source, [row for row in rows if row[1]], delimiter, comment)


def _records(text: str, first: int) -> list[tuple[int, str]]:
    """Each line with its number. A line break within a quoted cell becomes a space."""
    records, number = [], first
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        records.append((number, line.replace("\r", " ")))
        number += 1 + line.count("\r")
    return records


def read_cells(cells: Cells, name: str, text: str | None) -> Any:
    """The matrix `name`, without titles, headers, row labels and empty margins.

    Where it has expressions and nothing to skip, `text` is returned to be read as in a spec.
    """
    source, delimiter = cells.source, cells.delimiter
    rows = without_labels(cells.rows[count_headings(cells.rows) :], cells.rows)
    if len(rows) > limits.STATES:
        raise SpecError(f"{source} has more than the limit of {limits.STATES} rows or columns")
    if not rows:
        raise SpecError(f"{source} holds no numbers; write one row of the matrix on each line")
    others = (cell for _, row in rows for cell in row if literal(cell.replace(",", ".")) is None)
    if text and rows == cells.rows and any(map(_EXPRESSION.search, others)):
        return text
    check_lengths(source, rows)
    check_decimal_mark(source, rows, delimiter)
    _check_one_reading(source, name, rows, delimiter)
    margin = len(cells.rows[-1][1]) - len(rows[-1][1])
    return [
        [number(cell, source, line, k) for k, cell in enumerate(row, start=margin + 1)]
        for line, row in rows
    ]


def check_lengths(source: str, rows: list[Row]) -> None:
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise SpecError(
                f"{source}:{line}: this row has {count(len(row), 'entry')}, but line "
                f"{rows[0][0]} has {len(rows[0][1])}; fill in every entry, with decimal points"
            )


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
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [cell for cell in cells if cell] if delimiter == " " else cells


def count_headings(rows: list[Row]) -> int:
    """The number of titles and headers above the first row of numbers."""
    return next((k for k in range(len(rows)) if not _is_heading(rows, k)), len(rows))


def without_labels(rows: list[Row], whole: list[Row]) -> list[Row]:
    """`rows`, the last of `whole`, without empty margins, columns of labels and pandas' index."""
    indexed = has_index(rows, whole)
    while rows and all(len(cells) > 1 for _, cells in rows):
        if not indexed and any(NUMERIC.match(cells[0]) for _, cells in rows):
            break
        rows, indexed = [(line, cells[1:]) for line, cells in rows], False
    return rows


def has_index(rows: list[Row], whole: list[Row]) -> bool:
    """Whether the first column is pandas' index: row numbers below an empty corner."""
    header = whole[-len(rows) - 1][1] if len(whole) > len(rows) else []
    return header[:1] == [""] and _counts([cells[0] for _, cells in rows])


def _is_heading(rows: list[Row], k: int) -> bool:
    cells = rows[k][1]
    if cells[:1] == [""] and _counts(cells[1:]) and len(rows) > k + 1:
        # pandas' column numbers, unless the first column holds data and its top cell is missing
        first = [below[0] for _, below in rows[k + 1 :]]
        labelled = all(first) and not any(map(NUMERIC.match, first))
        return labelled or (first[0] == cells[1] and _counts(first))
    return is_title(cells, rows[-1][1])


def is_title(cells: list[str], last: list[str]) -> bool:
    words = [cell for cell in cells if cell and not NUMERIC.match(cell)]
    is_sentence = cells[:1] == words[:1] and len(words) > 1 and len(cells) != len(last)
    return is_sentence or len(words) == sum(map(bool, cells))


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def check_decimal_mark(source: str, rows: list[Row], delimiter: str) -> None:
    """Refuse a comma within a cell that could be a decimal comma or group thousands."""
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    points = any("." in cell for _, cells in rows for cell in cells)
    if points or (delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise SpecError(
            f"{source}:{line}: the comma in {brief(cell)} may be a decimal comma or group "
            "thousands; save the numbers with decimal points and no grouping"
        )


def _check_one_reading(source: str, name: str, rows: list[Row], delimiter: str) -> None:
    """Refuse what other programs write that would also pass for a matrix of another size."""
    (line, first), below = rows[0], [cell for _, cells in rows[1:] for cell in cells]
    is_square = name in _SQUARE and len(rows) == len(first)
    if not below or is_square:
        return
    counting = len(first) > 1 and first[0] == "0" and _counts(first)
    if counting and not any(map(_WHOLE.fullmatch, below)):
        raise SpecError(
            f"{source}:{line}: this may be a row, or the column numbers that pandas writes; save "
            "with header=False, or write the row as 0.0, 1.0, …"
        )
    lines = (",".join(cells) for _, cells in rows)
    if name in _COLUMNS and delimiter == "," and all(map(_DECIMAL_COMMA.fullmatch, lines)):
        raise SpecError(
            f"{source}:{line}: this may be two columns, or one with decimal commas; write every "
            "number with a decimal point"
        )


def number(cell: str, source: str, line: int, column: int) -> float:
    value = literal(cell.replace(",", "."))
    if value is None or not math.isfinite(value):
        raise SpecError(
            f"{source}:{line}: the entry in column {column} is {brief(cell)}; write a finite "
            "number there"
        )
    return float(value)
