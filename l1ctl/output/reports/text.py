"""Numbers, tables and matrices for a person to read."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from l1ctl.design.numbers import ceiling

Data = Mapping[str, Any]  # a result, as `--json` prints it

WIDTH, MOST_LINES = 100, 40
_TIE = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Section:
    """A part of a report, for a terminal or a page. With no title it is left out."""

    title: str = ""
    points: Sequence[str] = ()
    head: Sequence[str] = ()  # of the rows
    rows: Sequence[Sequence[Any]] = ()
    cells: Sequence[str] = ()  # short, and several to a line
    notes: Sequence[str] = ()
    verbatim: Sequence[str] = ()  # lines to paste, which come first and are never wrapped

    def lines(self) -> list[str]:
        return [*paragraph(self.title, indent=0), *self.body()] if self.title else []

    def body(self) -> list[str]:
        lines = [f"  {printable(line)}" for line in self.verbatim]
        for point in self.points:
            first, *rest = paragraph(point, indent=4) or [""]
            lines += [f"  - {first.lstrip()}", *rest]
        lines += table([self.head, *self.rows] if self.head else self.rows)
        cells = "    ".join(printable(cell).replace(" ", _TIE) for cell in self.cells)
        for line in textwrap.wrap(cells, WIDTH - 2, break_on_hyphens=False):
            lines.append(f"  {line.replace(_TIE, ' ')}")
        return lines + [line for note in self.notes for line in paragraph(note)]


def upward(bound: float | None, digits: int = 4) -> str:
    """A bound, rounded up so that it is still one."""
    if bound is None:
        return show(None)
    return show(ceiling(bound, digits), digits)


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
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
    )


def sentence(text: str) -> str:
    """The text with a full stop, and with a capital unless it starts with a symbol."""
    first = text[0].upper() if text.split()[0].isascii() and text.split()[0].isalpha() else text[0]
    return f"{first}{text[1:].rstrip('.')}."


def sections(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def short_report(*parts: list[str], rest: str = "--details") -> str:
    """The parts within MOST_LINES. The longest are cut short, and point to the flag `rest`."""
    kept = [lines for lines in parts if lines]
    most = MOST_LINES
    while sum(min(len(lines), most) + 1 for lines in kept) - 1 > MOST_LINES:
        most -= 1
    more = [f"  … and more under {rest}"]
    return sections(*(lines if len(lines) <= most else lines[: most - 1] + more for lines in kept))
