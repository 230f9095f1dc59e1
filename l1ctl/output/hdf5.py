"""The HDF5 container that runs and studies share."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from l1ctl.errors import FileError
from l1ctl.output.data import FORMAT
from l1ctl.output.files import Unfailing, write_whole
from l1ctl.output.hdf5_text import is_text, write_text
from l1ctl.version import __version__

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(path: Path, kind: str, attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> Path:
    """Write the file whole or not at all."""

    def write(target: io.FileIO) -> None:
        # The HDF5 library cannot recover from a disk that fills under it.
        with Unfailing(target) as stream, h5py.File(stream, "w") as file:
            fill(file)

    def fill(file: h5py.File) -> None:
        file.attrs.update({"format": FORMAT, "kind": kind, "version": __version__, **attributes})
        for name, value in datasets.items():
            if is_text(value):
                write_text(file, name, value)
                continue
            file[name] = value
            # Octave skips the enumeration that h5py reads as bool.
            if file[name].dtype == bool:
                file[f"flags/{name.rpartition('/')[2]}"] = file[name][()].astype("uint8")

    return write_whole(path, write)


@contextlib.contextmanager
def opened(path: Path, kind: str | None = None) -> Iterator[h5py.File]:
    """A file of ours, of this `kind` if one is given, to read."""
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give the run.h5 or study.h5 in it.")
    try:
        # Given a name, HDF5 would lock the file, and refuse one that this process has open.
        with path.open("rb") as stream, _hdf5(path, stream) as file:
            found = file.attrs["format"]
            if found > FORMAT:
                raise FileError(
                    f"{path} has format {found}, but this release reads {FORMAT}. Upgrade l1ctl."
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
    """Tell a file that was never ours from one that is damaged."""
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
