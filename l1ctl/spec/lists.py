"""Lists and matrices written as text: YAML's brackets, MATLAB's, NumPy's, or bare rows."""

import re
from itertools import pairwise
from typing import Any

from l1ctl.spec import limits
from l1ctl.spec.faults import Fault, excerpt

_COMMENT = re.compile(r"(?<!\S)#.*")
_MATLAB_COMMENT = re.compile(r"(?<![^\s;,])[#%].*|\.\.\.[ \t]*(?:%.*)?\n")
_MARK = re.compile(r"[][(),;\n]")
_GAP = re.compile(r"[()]|\s+")
_TRANSPOSE = re.compile(r"\.?'")
_OPERATORS = "+-−–*/^×·<>=&|±"
_BINARY = re.compile(r"[*/^×·<>=&|±]|\.[*/^]|[-+−–]\s|\+/-|\+-(?:\s|[\d.]+[ij]\b)")
_WHOLE = re.compile(r"[-+−–]?\d+")
_FRACTION = re.compile(r"\d+(?:[eE][-+]?\d+)?")

Span = tuple[int, int]


def split(text: str, numeric: bool) -> list[Any]:
    """The entries of `text`: a flat list for one row, else a list of rows.

    Commas separate entries, and semicolons rows. In a `numeric` list, spaces and line breaks do
    too, by MATLAB's rule: [1 -2] has two entries and [1 - 2] has one.
    """
    items, _ = _Splitter(text, numeric).group(0, 0)
    return items[0] if len(items) == 1 and isinstance(items[0], list) else items


class _Splitter:
    def __init__(self, text: str, numeric: bool) -> None:
        self.text, self.numeric = text, numeric
        comment = _MATLAB_COMMENT if numeric and re.search(r"[]\n]", text) else _COMMENT
        self.code = comment.sub(lambda match: " " * len(match[0]), text)
        self.entries = 0

    def fault(self, problem: str, offset: int) -> Fault:
        return Fault(problem, self.text, offset)

    def group(self, start: int, depth: int) -> tuple[list[Any], int]:
        """The list that runs from `start` to its closing bracket, and the place after that."""
        if depth > 4:
            raise self.fault("has too many levels of brackets; a matrix has two", start - 1)
        rows: list[list[Any]] = [[]]
        at, after_comma = start, False
        while True:
            end = self.cell_end(at, depth)
            mark, written = self.code[end : end + 1], self.code[at:end]
            if written.strip():
                if mark == "[" or (at > start and self.code[at - 1] in "]'"):
                    problem = "has a term outside its brackets; write the arithmetic in each entry"
                    raise self.fault(problem, end - len(written.lstrip()))
                rows[-1].append((end - len(written.lstrip()), at + len(written.rstrip())))
                after_comma = False
            at = end + 1
            if mark == "[":
                inner, at = self.group(at, depth + 1)
                rows[-1].append(inner)
                after_comma = False
            elif mark == ",":
                if after_comma or not any(rows[-2:]):
                    raise self.fault("has a comma with no entry before it; delete one", end)
                if not rows[-1]:
                    rows.pop()
                after_comma = True
            elif mark == ";" or (mark == "\n" and not after_comma):
                if rows[-1]:
                    rows.append([])
                after_comma = False
            elif mark != "\n":
                break
            if len(rows) > limits.STATES + 1 or len(rows[-1]) > limits.STATES:
                raise self.too_large(end)
        if mark and not depth:
            raise self.fault("has a ] with no [ before it; delete it", end)
        if depth and not mark:
            raise self.fault("has a [ that is never closed; add the ]", start - 1)
        items = _joined([self.row(cells) for cells in rows if cells])
        transpose = _TRANSPOSE.match(self.code, at)
        return (self.transposed(items, at), transpose.end()) if transpose else (items, at)

    def cell_end(self, start: int, depth: int) -> int:
        """The next separator or bracket outside parentheses."""
        opened: list[int] = []
        for match in _MARK.finditer(self.code, start):
            mark, at = match[0], match.start()
            if mark == "(" or (mark == "[" and (opened or self.code[at - 1 : at].isalnum())):
                opened.append(at)
            elif opened and mark in ")]":
                opened.pop()
            elif mark == "\n" and (depth > 1 or (depth and not self.numeric)):
                continue  # an inner list, or an expression, that is only wrapped
            elif not opened and mark != ")":
                return at
        if opened:
            raise self.fault("has a parenthesis that is never closed; close it", opened[0])
        return len(self.code)

    def row(self, cells: list[Any]) -> list[Any]:
        if self.numeric and all(isinstance(cell, tuple) for cell in cells):
            words = [word for cell in cells for word in self.words(*cell)]
            self.check_commas(cells, words)
            cells = words
        self.entries += len(cells)
        if self.entries > limits.STATES * (limits.STATES + 2):
            raise self.too_large(0)
        return [self.entry(*cell) if isinstance(cell, tuple) else cell for cell in cells]

    def entry(self, start: int, end: int) -> str:
        entry = excerpt(self.text, start, end)
        return entry if entry == self.code[start:end] else self.code[start:end]

    def words(self, start: int, end: int) -> list[Span]:
        """A cell, cut at each space that stands between two values."""
        spans, depth = [], 0
        for gap in _GAP.finditer(self.code, start, end):
            depth += (gap[0] == "(") - (gap[0] == ")")
            if depth or gap[0] in "()" or self.code[gap.start() - 1] in _OPERATORS:
                continue
            if not _BINARY.match(self.code, gap.end()):
                spans.append((start, gap.start()))
                start = gap.end()
                if len(spans) >= limits.STATES:
                    raise self.too_large(start)
        return [*spans, (start, end)]

    def check_commas(self, cells: list[Span], words: list[Span]) -> None:
        """Refuse a row that reads in two ways: [0,5 1,5], [1, 0,5], [0,05] or [1, a -b]."""
        gaps = [self.code[left[1] : right[0]] for left, right in pairwise(words)]
        spaced = any(gap != "," for gap in gaps)
        for (left, right), gap in zip(pairwise(words), gaps, strict=True):
            whole = gap == "," and _WHOLE.fullmatch(self.code, *left)
            fraction = whole and _FRACTION.fullmatch(self.code, *right)
            if fraction and (spaced or re.match(r"0\d", fraction[0])):
                raise self.fault(
                    "seems to use a decimal comma; write 0.5 for 0,5, and put a space after each "
                    "comma that separates entries",
                    left[1],
                )
        if 1 < len(cells) < len(words):
            raise self.fault(
                "has a row that separates entries with both commas and spaces; use one of the "
                "two, and write a difference as a - b",
                next(word[1] for word in words if word not in cells),
            )

    def transposed(self, items: list[Any], at: int) -> list[Any]:
        rows = items if all(isinstance(item, list) for item in items) else [items]
        if len({len(row) for row in rows}) > 1:
            raise self.fault("has rows of different lengths, so it has no transpose", at)
        return [list(column) for column in zip(*rows, strict=True)]

    def too_large(self, offset: int) -> Fault:
        return self.fault(f"has more than the limit of {limits.STATES} rows or columns", offset)


def _joined(rows: list[list[Any]]) -> list[Any]:
    """Returns one row as a flat list, and bracketed rows as rows, whatever separates them."""
    if all(isinstance(cell, list) for row in rows for cell in row):
        return [cell for row in rows for cell in row]
    return rows[0] if len(rows) == 1 else rows
