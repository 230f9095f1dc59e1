"""A sweep's rows as CSV, JSON or a table, a line at a time so that they can stream."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from l1ctl.output.data import to_json
from l1ctl.output.reports.text import Data, show

# A terminal has no room for these; CSV, JSON and the study's file have them.
_NOT_IN_TABLE = ("u_rms", "u_rate_peak", "dt", "integration_error", "row")


def head_line(layout: str, columns: Sequence[str]) -> str:
    """The line before the first row, in the `layout` "csv", "json" or "table"."""
    if layout == "table":
        return _table_line({name: name for name in columns} | {"message": ""})
    return "[" if layout == "json" else _csv_line(columns)


def row_line(layout: str, row: Data, is_last: bool) -> str:
    if layout == "json":
        return to_json(row, indent=None) + ("\n]" if is_last else ",")
    return _table_line(row) if layout == "table" else _csv_line(row.values())


def _table_line(row: Data) -> str:
    shown = [name for name in row if name not in (*_NOT_IN_TABLE, "behaviour")]
    shown.insert(shown.index("status") + 1, "behaviour")
    return "  ".join(f"{show(row[name], 5):>{max(len(name), 10)}}" for name in shown).rstrip()


def _csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, cells))
    return line.getvalue()[:-1]


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
