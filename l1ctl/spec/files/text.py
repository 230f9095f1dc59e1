"""The variables of a text file: cells, what could be pasted into a spec, or several of either."""

import functools
import re

from l1ctl.errors import SpecError
from l1ctl.spec.faults import Place, Source, located
from l1ctl.spec.files import octave
from l1ctl.spec.files.delimited import split_cells
from l1ctl.spec.files.variables import UNNAMED, Pasted, Sheet, Variable, Variables
from l1ctl.spec.pasted import blanked, is_display

_LONGEST_DISPLAY = 90_000  # lines: 500×500 in blocks of three columns
_OPENING = r"(?:\[|(?:np|numpy)\.\w+\(|(?:array|matrix|diag|eye|zeros|ones)\()"
_ASSIGNMENT = re.compile(rf"^[ \t]*([A-Za-z_][\w.]*)[ \t]*=(?=([ \t]*(?:$|{_OPENING}))?)", re.M)
_NUMBERS = re.compile(r"^[ \t]*[-+.]*\d", re.MULTILINE)
_CODE = re.compile(rf"\s*(?:\S+ \*\s*)?{_OPENING}.*[])][.'T]*[\s;]*", re.DOTALL)
_ASIDE = re.compile(r"(?<!\S)[#%].*|^[ \t]*(?:>>|```|import |Continuous-time ).*", re.MULTILINE)
_BULLET = re.compile(r"^[ \t]*- (?= *\[)", re.MULTILINE)
_DISCRETE = re.compile(r"^[ \t]*Discrete-time ", re.MULTILINE)


def variables(text: str, source: str) -> Variables:
    if octave.SIGNATURE.search(text):
        return octave.variables(text, source)
    if text.startswith("version https://git-lfs"):
        raise SpecError(f"{source} is only a Git LFS pointer; fetch the file with `git lfs pull`")
    whole, starts = Source(source, text), list(_ASSIGNMENT.finditer(text))
    if all(start[2] is None for start in starts) or _NUMBERS.search(text, 0, starts[0].start()):
        return {UNNAMED: _variable(whole, 0, len(text))}
    if _DISCRETE.search(text):
        raise SpecError(f"{source} shows a discrete model; use d2c first")
    found: dict[str, Variable] = {}
    for start, end in zip(starts, [*(s.start() for s in starts[1:]), len(text)], strict=True):
        if start[1] in found:
            line = Place(whole, start.start()).line()
            raise SpecError(f"{source}:{line}: {start[1]} is given a second time; keep one")
        found[start[1]] = _variable(whole, start.end(), end)
    return found


def _variable(source: Source, start: int, end: int) -> Variable:
    written = source.text[start:end]
    first = source.text.count("\n", 0, start) + 1
    cells = functools.partial(split_cells, written, source.name, first)
    if written.count("\n") > _LONGEST_DISPLAY:
        return Sheet(cells)
    code = blanked(written, _ASIDE)
    if len(_BULLET.findall(code)) > 1:  # rows of a YAML list
        code = blanked(code, _BULLET)
    text = located(code, Place(source, start, written))
    if _CODE.fullmatch(code) or is_display(code):
        return Pasted(text)
    return Sheet(cells, None if source.name.lower().endswith((".csv", ".tsv")) else text)
