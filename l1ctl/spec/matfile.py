"""A check of one MAT-file variable, since SciPy's reader crashes the process on a damaged one.

The layout is MathWorks' level 5 format: a 128-byte header, then elements, each a tag of type and
length followed by data padded to eight bytes. A matrix is an element made of elements.
"""

import struct
import zlib

from l1ctl.spec import limits

_HEADER = 128
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}  # 16 is a name in UTF-8
_SPARSE_CLASS = 5
_COMPLEX_FLAG = 0x800


def check_variable(data: bytes) -> None:
    """Raise ValueError unless a file of one numeric variable is whole and within the size limit."""
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    matrix = data[_HEADER:]
    if struct.unpack_from(f"{order}I", matrix)[0] == _COMPRESSED:
        matrix = zlib.decompressobj().decompress(matrix[8:], limits.FILE_BYTES)
    (flags,) = struct.unpack_from(f"{order}I", matrix, 16)
    # After the flags come the dimensions, the name, a sparse matrix's indices, and the values.
    parts = 3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
    at = 24
    for _ in range(parts):
        kind, length = struct.unpack_from(f"{order}II", matrix, at)
        if kind >> 16:  # a small element keeps its length and its data within the tag
            kind, length = kind & 0xFFFF, 0
        if kind not in _NUMBER_TYPES or at + 8 + length > len(matrix):
            raise ValueError("damaged element")
        at += 8 + length + -length % 8
