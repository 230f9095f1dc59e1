"""Files that are written whole or not at all, and the folders that they go to by default."""

import contextlib
import glob
import hashlib
import io
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

from l1ctl.errors import FileError

DEFAULT_ROOT = Path("l1ctl-out")
_ABANDONED_SECONDS = 3600


def digest(*settings: object) -> str:
    """A short name that differs for each set of settings."""
    return hashlib.sha256(ascii(settings).encode()).hexdigest()[:10]


def default_folder(name: str, kind: str, *settings: object) -> Path:
    """A folder of its own for each set of settings, whatever characters the spec's name has."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40] or "plant"
    return DEFAULT_ROOT / f"{stem}-{kind}-{digest(*settings)}"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message."""
    try:
        yield
    except OSError as fault:
        raise FileError(
            f"cannot write {path}: {fault.strerror or fault}. What was there is unchanged. "
            "Free some space, or choose another folder (--out)."
        ) from None


def prepare_folder(folder: Path) -> None:
    """Make the folder and check that it can be written, before long work is wasted on it."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError("the folder is read-only")


def write_whole(
    path: Path, content: bytes | memoryview | str | Callable[[io.FileIO], None]
) -> Path:
    """Put `content`, or what it writes, at `path` in one step, and return where it went.

    That is another name beside `path` only where a program holds the old file, as on Windows.
    """
    if path.is_dir():
        raise FileError(f"cannot write {path}: it is a folder. Give the name of a file.")
    prepare_folder(path.parent)
    _drop_abandoned_drafts(path)
    mark = secrets.token_hex(4)
    draft = path.with_name(f".{path.name}.{mark}.part")
    with writing(path):
        try:
            with draft.open("xb+") as file:
                if callable(content):
                    content(cast(io.FileIO, file.raw))
                else:
                    file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            try:
                return draft.replace(path)
            except PermissionError:
                return draft.replace(path.with_stem(f"{path.stem}-{mark}"))
        finally:
            draft.unlink(missing_ok=True)


class SpillingFile(io.RawIOBase):
    """A file that goes on in memory if the disk fills, and raises that fault when it is closed."""

    def __init__(self, file: io.FileIO) -> None:
        self._file: io.FileIO | io.BytesIO = file
        self._fault: OSError | None = None

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        while rest:
            with self._falling_back():
                rest = rest[self._file.write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._falling_back():
            self._file.truncate(size)
        return size or 0

    def close(self) -> None:
        super().close()
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    @contextlib.contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as fault:
            place, self._fault = self._file.tell(), fault
            self._file.seek(0)
            self._file = io.BytesIO(self._file.read())
            self._file.seek(place)


def _drop_abandoned_drafts(path: Path) -> None:
    """Delete old drafts that a killed run left. A recent one may still be in use."""
    with contextlib.suppress(OSError):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()
