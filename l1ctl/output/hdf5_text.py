"""Text in the one form that Octave's `load` reads: fixed-length ASCII strings, ended by a NUL.

UTF-8 bytes in such strings would break h5py's `asstr()`, so YAML and JSON use their own escapes,
which lose nothing, and prose is spelled out.
"""

import json
import re
from collections.abc import Callable

import h5py
import numpy as np

from l1ctl.ascii import spelled

# The two kinds of scalar in which dump_spec can leave other characters: quoted text and bare keys.
_SCALAR = re.compile(r'"(?P<quoted>(?:[^"\\]|\\.)*)"|(?P<bare>[^\s"{}\[\],:]+)')


def is_text(value: object) -> bool:
    return isinstance(value, str) or np.asarray(value).dtype.kind in "OU"


def write_text(file: h5py.File, name: str, value: str | np.ndarray) -> None:
    """`value` is the YAML of `spec`, a JSON document, or a column of prose."""
    if isinstance(value, str):
        data = np.array(_yaml(value) if name == "spec" else _json(value), "S")
    else:
        data = np.array([_ascii(entry, spelled) for entry in value], "S")
    data = data.astype(f"S{data.itemsize + 1}")
    kind = h5py.h5t.C_S1.copy()
    kind.set_size(data.itemsize)
    # One long message widens its whole column.
    packing = "gzip" if data.ndim and data.size else None
    file.create_dataset(name, data=data, dtype=h5py.Datatype(kind), compression=packing)


def _ascii(text: str, replacement: Callable[[str], str]) -> str:
    return re.sub(r"[^\x01-\x7f]", lambda found: replacement(found[0]), text)


def _yaml(text: str) -> str:
    def escaped(scalar: re.Match[str]) -> str:
        if scalar[0].isascii():
            return scalar[0]
        return '"' + _ascii(scalar["quoted"] or scalar["bare"], lambda c: f"\\U{ord(c):08x}") + '"'

    return text if text.isascii() else _SCALAR.sub(escaped, text)


def _json(text: str) -> str:
    return _ascii(text, lambda character: json.dumps(character)[1:-1])
