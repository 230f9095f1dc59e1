"""Matrices as programs print them: NumPy's code, and the consoles of MATLAB and Octave."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from l1ctl.spec.faults import Fault, count, excerpt, located, place_of
from l1ctl.spec.literals import literal

COLUMNS = re.compile(r"Columns? (\d{1,6})(?: (?:through|and) (\d{1,6}))?(:?)")

_FACTOR = r"(\d+(?:\.\d*)?(?:[eE][-+]?\d{1,3})?)"
_COMMON = rf"{_FACTOR} \*(?= *\n| *\[)|Common scale factor is {_FACTOR}"
_SCALE = re.compile(rf"\s*(?:{_COMMON})")
_DISPLAY = re.compile(rf"^[ \t]*(?:{_COMMON}|{COLUMNS.pattern} *$)", re.MULTILINE)
_LEAD = re.compile(r"\A\s*[A-Za-z_][\w.]*[ \t]*=(?!=)|^[ \t]*\w+ Matrix[ \t]*$", re.MULTILINE)
_MODULE = re.compile(r"\b(?:np|numpy)\.(?:(?:float|int)\d*(?=\())?")
_ARRAY = re.compile(
    r"""\s*(?:array|asarray|matrix)\(\s*(?:(?P<list>\[.*\])|['"](?P<rows>[^'"]*)['"])"""
    r"""(?:,\s*(?:dtype *= *)?[\s'"]*(?:float|int|double)\d*['"]?)?[\s,]*\)(?P<T>\.T)?[\s;]*""",
    re.DOTALL,
)
_SPARSE = re.compile(r"^[ \t]*\(\d+, ?\d+\)\s+(?:-> )?[-\d]", re.MULTILINE)
_ELIDED = re.compile(r"[\d.,] \.\.\.,? +[-\d]")


def blanked(text: str, pattern: re.Pattern[str]) -> str:
    """`text` with spaces for each match, so that the rest keeps its place."""
    return pattern.sub(lambda match: re.sub(".", " ", match[0]), text)


def is_display(text: str) -> bool:
    """Whether it is a console's display with a scale factor, column blocks or sparse entries."""
    return bool(_DISPLAY.search(text) or _SPARSE.search(text))


def bare(text: str) -> str:
    """`text` without a leading `A =`, and without np.array( and its closing bracket."""
    written = getattr(text, "unfolded", None) or text
    code = blanked(blanked(written, _LEAD), _MODULE)
    if call := _ARRAY.fullmatch(code):
        start, end = call.span("list" if call["list"] else "rows")
        transposed = call["T"] and call["list"] and call["list"].count("[") > 1
        if call["T"] and not call["list"]:
            raise Fault("transposes a matrix in quotes; write it as [0 1]'", written, end)
        code = " " * start + code[start:end] + "'" * bool(transposed)
    if sparse := _SPARSE.search(code):
        raise Fault(
            "is the display of a sparse matrix; paste that of full(A)", written, sparse.end()
        )
    if elided := _ELIDED.search(code):
        problem = "has entries left out by NumPy; paste the output of print(A.tolist())"
        raise Fault(problem, written, elided.start() + 2)
    if code == written:
        return text
    place = place_of(written)
    return located(code, place) if place else code


def displayed(text: str, rows_of: Callable[[str], list[list[Any]]]) -> list[list[Any]] | None:
    """The rows of a display with a common factor or with blocks of columns; else None."""
    text = getattr(text, "unfolded", None) or text
    scale, heads = _SCALE.match(text), list(COLUMNS.finditer(text))
    if not (scale or heads):
        return None
    start = scale.end() if scale else 0
    if not heads:
        rows = rows_of(excerpt(text, start, len(text)))
    elif text[start : heads[0].start()].strip():
        raise Fault("has text above its first columns; delete it", text, start)
    else:
        rows = _side_by_side(text, heads, rows_of)
    if not scale:
        return rows
    return [[_scaled(entry, scale[1] or scale[2]) for entry in row] for row in rows]


def _side_by_side(text: str, heads: list[re.Match[str]], rows_of: Callable) -> list[list[Any]]:
    rows: list[list[Any]] = []
    for head, end in zip(heads, [*(h.start() for h in heads[1:]), len(text)], strict=True):
        block = rows_of(excerpt(text, head.end(), end))
        rows = rows or [[] for _ in block]
        first, last = int(head[1]), int(head[2] or head[1])
        if first != len(rows[0]) + 1:
            problem = f"lacks column {len(rows[0]) + 1} here; paste the whole display, in order"
            raise Fault(problem, text, head.start())
        if (len(block), len(block[0])) != (len(rows), last - first + 1):
            raise Fault(
                f"has {len(block)}×{len(block[0])} entries here, but needs "
                f"{count(len(rows), 'row')} of {last - first + 1}; paste the whole display",
                text,
                head.start(),
            )
        rows = [row + more for row, more in zip(rows, block, strict=True)]
    return rows


def _scaled(entry: Any, factor: str) -> Any:
    """Scales in decimal, so that 1.0005 under 1.0e+03 is the double nearest to 1000.5."""
    if isinstance(entry, str):
        return entry if literal(entry) is not None else f"{factor}*({entry})"
    return str(Decimal(repr(entry)) * Decimal(factor))
