"""Numbers, tables and matrices for a person to read."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

WIDTH = 100


def show(value: Any, digits: int = 6) -> str:
    if value is None:
        return "—"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(show(item, digits) for item in value)}]"
    return printable(str(value))


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table(rows: Iterable[Sequence[Any]], align: str = "<") -> list[str]:
    cells = [[show(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join(f"{cell:{align}{w}}" for cell, w in zip(row, widths, strict=True)).rstrip()
        for row in cells
    ]


def pairs(values: Iterable[tuple[str, Any]], across: int = 3) -> list[str]:
    """Names beside their values, several to a line."""
    cells = [cell for name, value in values for cell in (name, f"{show(value)}  ")]
    cells += [""] * (-len(cells) % (2 * across))
    return table(cells[k : k + 2 * across] for k in range(0, len(cells), 2 * across))


def paragraph(text: str, indent: int = 2) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(printable(text), WIDTH, initial_indent=margin, subsequent_indent=margin)


def sentence(text: str) -> str:
    first = text[0].upper() if text.split()[0].isascii() and text.split()[0].isalpha() else text[0]
    return f"{first}{text[1:].rstrip('.')}."


def sections(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in parts if lines)
