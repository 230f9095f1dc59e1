"""A sweep's rows as CSV, JSON or a table, a line at a time so that they can stream."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

from l1ctl.output.data import to_json
from l1ctl.output.reports.text import show

Row = Mapping[str, Any]

# A terminal has no room for these; CSV, JSON and the study's file have them.
_NOT_IN_TABLE = ("u_rms", "u_rate_peak", "dt", "integration_error", "row")


class Format(Protocol):
    head: str

    def line(self, row: Row, last: bool) -> str: ...


class _Csv:
    def __init__(self, columns: Sequence[str]) -> None:
        self.head = _csv_line(columns)

    def line(self, row: Row, last: bool) -> str:
        return _csv_line(row.values())


class _Json:
    """One array, with one object a line."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.head = "["

    def line(self, row: Row, last: bool) -> str:
        return to_json(row, indent=None) + ("\n]" if last else ",")


class _Table:
    def __init__(self, columns: Sequence[str]) -> None:
        shown = [name for name in columns if name not in (*_NOT_IN_TABLE, "behaviour")]
        shown.insert(shown.index("status") + 1, "behaviour")
        self.widths = {name: max(len(name), 10) for name in shown}
        self.head = self.line({name: name for name in columns} | {"message": ""}, last=False)

    def line(self, row: Row, last: bool) -> str:
        return "  ".join(f"{show(row[name], 5):>{w}}" for name, w in self.widths.items()).rstrip()


FORMATS: dict[str, Callable[[Sequence[str]], Format]] = {
    "csv": _Csv,
    "json": _Json,
    "table": _Table,
}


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
