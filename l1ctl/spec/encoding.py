"""Bytes to text, for specs and CSV files alike."""

import codecs
import re
from pathlib import Path
from typing import BinaryIO

from l1ctl.errors import SpecError
from l1ctl.spec import limits

SAVED_SUFFIXES = (".h5", ".hdf5")  # of a run or a study, which holds a spec but is no text
UNREADABLE = "\ufffd"  # stands for a byte of some legacy code page, or a control character

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ODD_SPACE = re.compile("[\f\x85\xa0\u2000-\u200a\u2028\u2029\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def read_stream(stream: BinaryIO, name: str) -> bytes:
    data = stream.read(limits.FILE_BYTES + 1)
    check_size(len(data), name)
    return data


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return read_stream(stream, str(path))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise SpecError(f"cannot read {path}: {reason.lower()}; check the path") from None


def check_size(size: int, name: str) -> None:
    if size > limits.FILE_BYTES:
        raise SpecError(
            f"{name} is larger than the limit of {limits.FILE_BYTES >> 20} MiB; "
            "check that it is the right file, and keep only the model in it"
        )


def decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. Other code pages look alike, so none is guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return tidy(data.decode(encoding, errors="replace"))


def tidy(text: str) -> str:
    """Returns the text with uniform line ends and spaces, and without invisible characters."""
    text = text.rstrip("\x00\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _CONTROL.sub(UNREADABLE, _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))
