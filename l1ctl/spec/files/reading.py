"""Open a data file of any format, and find a matrix in it. Its size is checked first."""

import contextlib
import functools
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from l1ctl.errors import SpecError
from l1ctl.spec import limits
from l1ctl.spec.arrays import array
from l1ctl.spec.encoding import UNREADABLE, decode, read_file
from l1ctl.spec.faults import Fault, Place, Source, brief, located
from l1ctl.spec.files import octave, zipped
from l1ctl.spec.files.delimited import read_cells, split_cells
from l1ctl.spec.files.variables import (
    UNNAMED,
    Matrix,
    Other,
    Pasted,
    Record,
    Sheet,
    Variable,
    Variables,
)
from l1ctl.spec.pasted import blanked, is_display

ARCHIVES = (".mat", ".npz", ".xlsx", ".xlsm")
SUFFIXES = (*ARCHIVES, ".npy", ".csv", ".tsv", ".txt", ".dat")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NOT_READ = {
    b"Octave-1-": "is in Octave's -binary format; save it with -v7, or with no option",
    b"\x1f\x8b": "is compressed with gzip; unpack it, or in Octave save it with -v7",
    b"\xd0\xcf\x11\xe0": "is an old or an encrypted workbook; save it as a plain .xlsx file",
    b"\x80": "is a Python pickle, which could run code; save plain arrays with numpy.savez",
}
_LONGEST_DISPLAY = 90_000  # lines: 500×500 in blocks of three columns
_OPENING = r"(?:\[|(?:np|numpy)\.\w+\(|(?:array|matrix|diag|eye|zeros|ones)\()"
_ASSIGNMENT = re.compile(rf"^[ \t]*([A-Za-z_][\w.]*)[ \t]*=(?=([ \t]*(?:$|{_OPENING}))?)", re.M)
_NUMBERS = re.compile(r"^[ \t]*[-+.]*\d", re.MULTILINE)
_CODE = re.compile(rf"\s*(?:\S+ \*\s*)?{_OPENING}.*[])][.'T]*[\s;]*", re.DOTALL)
_ASIDE = re.compile(r"(?<!\S)[#%].*|^[ \t]*(?:>>|```|import |Continuous-time ).*", re.MULTILINE)
_BULLET = re.compile(r"^[ \t]*- (?= *\[)", re.MULTILINE)
_DISCRETE = re.compile(r"^[ \t]*Discrete-time ", re.MULTILINE)


class DataFile:
    """The variables of one file. Use it inside `opened`, which reports a damaged file."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, read_file(path)
        self.is_text = False
        self.variables = self._read(data)

    def _read(self, data: bytes) -> Variables:
        """Tells the format by the first bytes, since Octave writes five formats as .mat."""
        source, suffix = str(self.path), self.path.suffix.lower()
        if not data:
            raise SpecError(f"{source} is empty; save it again")
        if data.startswith(b"\x93NUMPY"):
            return {UNNAMED: zipped.npy_variable(lambda: io.BytesIO(data))}
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return zipped.variables(data, source)
        if data.startswith((_HDF5, b"MATLAB 7.3")) or data[512:520] == _HDF5:
            from l1ctl.spec.files import hdf5

            return hdf5.variables(data)
        if data[124:128] in (b"\0\1IM", b"\1\0MI") or data.startswith(b"MATLAB 5.0 MAT"):
            from l1ctl.spec.files import matfile

            return matfile.level_5_variables(data, source)
        for start, problem in _NOT_READ.items():
            if data.startswith(start):
                raise SpecError(f"{source} {problem}")
        if suffix == ".mat" and b"\0\0" in data[:4]:
            from l1ctl.spec.files import matfile

            return matfile.level_4_variables(data)
        self.is_text, written = True, decode(data)
        if UNREADABLE in written and b"\0\0" in data.rstrip(b"\0"):
            raise SpecError(f"{source} is neither text nor a format that is read; save it as CSV")
        return _text_variables(written, source)

    def find(self, name: str) -> Variable | None:
        """The variable at a dotted name, such as p.A."""
        if name in self.variables:
            return self.variables[name]
        outer, _, field = name.rpartition(".")
        record = self.find(outer) if 0 < outer.count(".") + bool(outer) <= limits.NESTING else None
        if isinstance(record, Other) and record.is_object:
            raise self.refusal(outer, record)
        if not isinstance(record, Record):
            return None
        fields = record.load()
        # An ss object answers to A as to a.
        return fields.get(field) or (fields.get(field.lower()) if record.kind else None)

    def only(self) -> str | None:
        """The name of the one variable, if there is no other."""
        return next(iter(self.variables)) if len(self.variables) == 1 else None

    def label(self, name: str) -> str:
        return f"{name} in {self.path}" if name else str(self.path)

    def matrix(self, name: str, role: str) -> Any:
        """Returns a matrix as nested lists, or [] if it is empty. `role` is the key's own name."""
        variable = self.find(name)
        if isinstance(variable, Pasted):
            return array(variable.text)
        if isinstance(variable, Sheet):
            return array(read_cells(variable.load(), role, variable.text))
        stored = self.numbers(name, limits.STATES)
        if not np.isfinite(stored).all():
            raise SpecError(f"{self.label(name)} holds NaN or infinite entries; put in the values")
        return array(stored.tolist()) if stored.size else []

    def numbers(self, name: str, longest: int) -> Any:
        """A stored array, as real numbers."""
        variable = self.find(name)
        if not isinstance(variable, Matrix) or len(variable.shape) > 2:
            raise self.refusal(name, variable)
        most = max(longest, limits.STATES**2)
        if max(variable.shape, default=0) > longest or math.prod(variable.shape) > most:
            size = "×".join(map(str, variable.shape))
            limit = f"{longest} rows or columns" if longest < most else f"{most:,} numbers"
            raise SpecError(f"{self.label(name)} is {size}, past the limit of {limit}; reduce it")
        stored = variable.load()
        if np.any(np.imag(stored)):
            raise SpecError(f"{self.label(name)} holds complex entries; save a real matrix")
        return np.real(stored).astype(float)

    def refusal(self, name: str, variable: Variable | None) -> SpecError:
        """Returns the error that says why `name` is no matrix, and what to do."""
        label = self.label(name)
        if variable is None:
            return SpecError(
                f"{self.path} holds no matrix called {name}, only {self.listing()}; choose one "
                f"with `{{file: {self.path.name}, name: …}}`"
            )
        if isinstance(variable, Record) and variable.kind in ("", "ss"):
            fields = ", ".join(f"{name}.{field}" for field in list(variable.load())[:10])
            return SpecError(f"{label} is no matrix of numbers, but holds {fields}; name one")
        if isinstance(variable, Record) or (isinstance(variable, Other) and variable.is_object):
            what = variable.what if isinstance(variable, Other) else f"a {variable.kind} object"
            new = f"{self.path.stem}-matrices.mat".replace("'", "''")
            return SpecError(
                f"{label} is {what}, which cannot be read here; for a linear model, type "
                f"[A, B, C, D] = ssdata({name}); save('{new}', 'A', 'B', 'C', 'D') and name that "
                "file"
            )
        what = variable.what if isinstance(variable, Other) else "an array of over two dimensions"
        return SpecError(f"{label} is no matrix of numbers, but {what}; save a plain matrix")

    def listing(self) -> str:
        names = [name if name.isidentifier() else brief(name) for name in self.variables if name]
        more = ", …" if len(names) > 10 else ""
        return ", ".join(names[:10]) + more or ("one with no name" if self.variables else "nothing")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[DataFile]:
    try:
        yield DataFile(path)
    except (SpecError, Fault):
        raise
    except Exception:  # the readers raise a dozen kinds of error on a damaged file
        raise SpecError(f"{path} is damaged or cut short; save or copy it again") from None


def _text_variables(text: str, source: str) -> Variables:
    """Returns the variables of a text file: cells, a pasted matrix, or several of either."""
    if octave.SIGNATURE.search(text):
        return octave.variables(text, source)
    if text.startswith("version https://git-lfs"):
        raise SpecError(f"{source} is only a Git LFS pointer; fetch the file with `git lfs pull`")
    whole, starts = Source(source, text), list(_ASSIGNMENT.finditer(text))
    if all(start[2] is None for start in starts) or _NUMBERS.search(text, 0, starts[0].start()):
        return {UNNAMED: _text_variable(whole, 0, len(text))}
    if _DISCRETE.search(text):
        raise SpecError(f"{source} shows a discrete model; use d2c first")
    assigned: dict[str, Variable] = {}
    for start, end in zip(starts, [*(s.start() for s in starts[1:]), len(text)], strict=True):
        if start[1] in assigned:
            line = Place(whole, start.start()).line()
            raise SpecError(f"{source}:{line}: {start[1]} is given a second time; keep one")
        assigned[start[1]] = _text_variable(whole, start.end(), end)
    return assigned


def _text_variable(source: Source, start: int, end: int) -> Variable:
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
