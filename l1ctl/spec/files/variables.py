"""What a data file holds, whatever its format. Nothing is loaded until it is asked for."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Row = tuple[int, list[str]]  # a line's number and its cells


class Matrix(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]


class Cells(NamedTuple):
    """Rows of a CSV file or a sheet, with their titles and labels."""

    source: str
    rows: list[Row]
    delimiter: str
    comment: list[str]  # the cells of a comment above the first row, which may name the columns


class Sheet(NamedTuple):
    load: Callable[[], Cells]
    text: str | None = None  # to read as a spec would, should the cells hold expressions


class Pasted(NamedTuple):
    """Text in one of the forms of a spec."""

    text: str


class Record(NamedTuple):
    """A struct, or an object of the class `kind`."""

    kind: str
    load: Callable[[], "Variables"]


class Other(NamedTuple):
    """What is not read: "text", "a cell array"."""

    what: str
    is_object: bool = False


Variable = Matrix | Sheet | Pasted | Record | Other
Variables = Mapping[str, Variable]

UNNAMED = ""  # the one variable of a format that has no names
