"""The HDF5 container that runs and studies share."""

import contextlib
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from l1ctl.ascii import spelled
from l1ctl.errors import FileError
from l1ctl.output.data import FORMAT
from l1ctl.output.files import SpillingFile, write_whole
from l1ctl.version import __version__

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The two kinds of scalar in which dump_spec can leave other characters: quoted text and bare keys.
_SCALAR = re.compile(r'"(?P<quoted>(?:[^"\\]|\\.)*)"|(?P<bare>[^\s"{}\[\],:]+)')


def save(path: Path, kind: str, attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> Path:
    """Write the file whole or not at all."""

    def write(target: io.FileIO) -> None:
        # The HDF5 library cannot recover from a disk that fills under it.
        with SpillingFile(target) as stream, h5py.File(stream, "w") as file:
            file.attrs.update(format=FORMAT, kind=kind, version=__version__, **attributes)
            for name, value in datasets.items():
                if isinstance(value, str) or np.asarray(value).dtype.kind in "OU":
                    write_text(file, name, value)
                    continue
                file[name] = value
                # Octave skips the enumeration that h5py reads as bool.
                if file[name].dtype == bool:
                    file[f"flags/{name.rpartition('/')[2]}"] = file[name][()].astype("uint8")

    return write_whole(path, write)


@contextlib.contextmanager
def opened(path: Path, kind: str | None = None) -> Iterator[h5py.File]:
    """Open a file that l1ctl wrote, to read. It must be of this `kind`, if one is given."""
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give the run.h5 or study.h5 in it.")
    try:
        # Given a name, HDF5 would lock the file, and refuse one that this process has open.
        with path.open("rb") as stream, _hdf5(path, stream) as file:
            if (number := file.attrs["format"]) > FORMAT:
                raise FileError(
                    f"{path} has format {number}, but this release reads {FORMAT}. Upgrade l1ctl."
                )
            if kind not in (None, file.attrs["kind"]):
                raise FileError(f"{path} holds a {file.attrs['kind']}. Give the file of a {kind}.")
            yield file
    except FileNotFoundError:
        raise FileError(
            f"{path}: no such file. Give the run.h5 or study.h5 that l1ctl wrote."
        ) from None
    except PermissionError as fault:
        raise FileError(f"cannot read {path}: {fault.strerror}. Check its permissions.") from None
    except (OSError, KeyError, ValueError, TypeError) as fault:
        raise FileError(f"{path} is damaged ({fault}). Run its spec again.") from None


def _hdf5(path: Path, stream: BinaryIO) -> h5py.File:
    """Open the stream as HDF5, and tell another program's file from a damaged one."""
    foreign = "Give the run.h5 or study.h5 that l1ctl wrote."
    if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
        raise FileError(f"{path} is not a file that l1ctl wrote: it is not plain HDF5. {foreign}")
    file = h5py.File(stream, "r")
    if not {"format", "kind"} <= set(file.attrs):
        file.close()
        raise FileError(f"{path} is an HDF5 file of another program. {foreign}")
    return file


def text(file: h5py.File, name: str) -> str:
    return str(file[name].asstr()[()])


def arrays(group: h5py.Group | None) -> dict[str, Any]:
    """The datasets of `group` that have a time or row axis, with text as text."""
    items = ((k, v) for k, v in (group or {}).items() if isinstance(v, h5py.Dataset) and v.ndim)
    return {k: (v.asstr() if h5py.check_string_dtype(v.dtype) else v)[()] for k, v in items}


def write_text(file: h5py.File, name: str, value: str | np.ndarray) -> None:
    """Store the YAML of `spec`, a JSON document or a column of prose, so that Octave reads it.

    Octave's `load` takes only fixed-length ASCII strings, and UTF-8 bytes in those would break
    h5py's `asstr()`. So YAML and JSON use their own escapes, and prose is spelled out.
    """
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
    return re.sub(r"[^\x01-\x7f]", lambda match: replacement(match[0]), text)


def _yaml(text: str) -> str:
    def escaped(scalar: re.Match[str]) -> str:
        if scalar[0].isascii():
            return scalar[0]
        return '"' + _ascii(scalar["quoted"] or scalar["bare"], lambda c: f"\\U{ord(c):08x}") + '"'

    return text if text.isascii() else _SCALAR.sub(escaped, text)


def _json(text: str) -> str:
    return _ascii(text, lambda character: json.dumps(character)[1:-1])
