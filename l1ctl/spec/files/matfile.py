"""The variables of a MAT-file of level 4 or 5, which MATLAB writes up to -v7.

SciPy decodes each matrix. The way to it is walked here, since SciPy's reader crashes the process on
a damaged file and cannot list one that holds an object. After a 128-byte header come elements, each
a tag of type and length followed by data padded to eight bytes. A variable is an element made of
elements: flags, dimensions, name and contents.
"""

import functools
import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.io

from l1ctl.spec import limits
from l1ctl.spec.encoding import check_size
from l1ctl.spec.files.variables import Matrix, Other, Record, Variable, Variables

_HEADER = 128
_HEAD = 4096  # bytes of a variable that reach past its name and class
_OVERSTATED = 16  # bytes by which Octave can overstate the length of an object
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_OTHER_CLASSES = {1: "a cell array", 4: "text", 16: "a function handle"}
_COMPLEX, _LOGICAL = 0x800, 0x200


def level_4_variables(data: bytes) -> Variables:
    load = functools.partial(_loaded, data)
    return {
        name: Other("text") if kind == "char" else Matrix(shape, functools.partial(load, name))
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(data))
    }


def level_5_variables(data: bytes, source: str) -> Variables:
    reader, variables = _Reader(data[:_HEADER]), {}

    def inflated(packed: bytes) -> bytes:
        whole = zlib.decompressobj().decompress(packed, limits.FILE_BYTES + 1)
        check_size(len(whole), f"a variable in {source}, unpacked,")
        return next(reader.elements(whole))[1]

    for kind, body in reader.elements(data[_HEADER:]):
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(body, _HEAD)[8:]
            name, variable = reader.variable(head, functools.partial(inflated, body))
        elif kind == _MATRIX:
            name, variable = reader.variable(body)
        else:
            raise ValueError("no variable")
        if name:  # MATLAB keeps the insides of its objects under no name
            variables[name] = variable
    return variables


class _Reader:
    def __init__(self, header: bytes) -> None:
        self.header, self.order = header, "<" if header.endswith(b"IM") else ">"

    def elements(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at < len(data):
            kind, length = struct.unpack_from(f"{self.order}II", data, at)
            start, end = at + 8, at + 8 + length
            at = end if kind == _COMPRESSED else end + -length % 8
            if kind >> 16:  # a small element keeps its length and its data within the tag
                kind, start, end, at = kind & 0xFFFF, start - 4, start - 4 + (kind >> 16), start
            if kind == _MATRIX and 0 < end - len(data) <= _OVERSTATED:
                (flags,) = struct.unpack_from(f"{self.order}I", data, start + 8)
                end = len(data) if flags & 0xFF in (_STRUCT, _OBJECT) else end
            if end > min(at, len(data)):
                raise ValueError("cut short")
            yield kind, data[start:end]

    def packed(self, kind: int, data: bytes) -> bytes:
        return struct.pack(f"{self.order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def variable(
        self, head: bytes, whole: Callable[[], bytes] | None = None
    ) -> tuple[str, Variable]:
        if not head:
            return "", Matrix((0, 0), functools.partial(np.zeros, (0, 0)))
        load, parts = whole or (lambda: head), (data for _, data in self.elements(head))
        (flags,) = struct.unpack_from(f"{self.order}I", next(parts))
        kind = flags & 0xFF
        if kind == _OPAQUE:
            name, _, label = (_text(next(parts)) for _ in range(3))
            return name, Other(f"a MATLAB {label} object", is_object=True)
        shape = tuple(np.frombuffer(next(parts), f"{self.order}u4").tolist())
        name = _text(next(parts))
        if kind in _OTHER_CLASSES:
            return name, Other(_OTHER_CLASSES[kind])
        if kind not in (_STRUCT, _OBJECT):
            return name, Matrix(shape, lambda: self.numbers(load(), flags, shape))
        if math.prod(shape) != 1:
            return name, Other("an array of structs")
        label = _text(next(parts)) if kind == _OBJECT else ""
        return name, Record(label, lambda: self.fields(load(), 3 + (kind == _OBJECT)))

    def fields(self, body: bytes, skipped: int) -> Variables:
        width, names, *values = [data for _, data in self.elements(body)][skipped:]
        (step,) = struct.unpack(f"{self.order}I", width)
        names_apart = (_text(names[at : at + step]) for at in range(0, len(names), step or 1))
        return {n: self.variable(value)[1] for n, value in zip(names_apart, values, strict=True)}

    def numbers(self, body: bytes, flags: int, shape: tuple[int, ...]) -> Any:
        first, sizes, _, *parts = self.elements(body)
        if flags & _LOGICAL and len(parts) == 3:  # sparse, which Octave does not mark
            flags = flags & ~0xFF | _SPARSE
            first = first[0], struct.pack(f"{self.order}I", flags) + first[1][4:]
        expected = 1 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        if len(parts) != expected or not _NUMBER_TYPES.issuperset(kind for kind, _ in parts):
            raise ValueError("no numbers")
        alone = b"".join(self.packed(*part) for part in (first, sizes, (1, b"v"), *parts))
        return _loaded(self.header + self.packed(_MATRIX, alone), "v").reshape(shape)


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("utf-8", "replace")


def _loaded(data: bytes, name: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        matrix = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
    if isinstance(matrix, np.ndarray):
        return matrix
    matrix = matrix.tocsc()
    matrix.check_format()  # toarray trusts the indices
    return matrix.toarray()
