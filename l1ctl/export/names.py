"""A user's names, made safe for C identifiers, file names, comments and XML."""

import re
import textwrap
import unicodedata

from l1ctl.ascii import spelled
from l1ctl.errors import SpecError

_LONGEST = 48
_PREFIX = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
# PREFIX.h would hide a system header, PREFIX.c would replace the user's main.c, or Windows
# would take the file for a device.
_TAKEN = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|inttypes|iso646|limits|locale|math|setjmp"
    r"|signal|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|wchar|wctype"
    r"|main|con|prn|aux|nul|com\d|lpt\d",
    re.IGNORECASE,
)


def choose_prefix(given: str | None, name: str) -> str:
    """`given` if it is safe; by default l1_ and the letters and digits of the spec's name."""
    if given is None:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        words = re.findall("[a-z0-9]+", letters.lower()) or ["controller"]
        return "_".join(["l1", *words])[:_LONGEST].rstrip("_")
    if not _PREFIX.fullmatch(given) or len(given) > _LONGEST:
        raise SpecError(
            f"--prefix {given!a}: start with a letter, and use at most {_LONGEST} ASCII letters "
            "and digits with single underscores between them, as in pitch_loop."
        )
    if _TAKEN.fullmatch(given):
        raise SpecError(
            f"--prefix {given}: files of that name would clash with others. Try l1_{given}."
        )
    return given


def comment(text: str) -> str:
    """`text` as lines of a block comment: ASCII, with no trigraph and nothing that ends it."""
    plain = re.sub(r"[^ -~]|\\", lambda match: spelled(match[0]), text)
    parted = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
    hanging = " " * (len(parted) - len(parted.lstrip(" -")))
    lines = textwrap.wrap(parted, 96, subsequent_indent=hanging[:8], break_on_hyphens=False)
    return "\n * ".join(lines)


def xml_text(text: str) -> str:
    """`text` on one line, without the characters that XML forbids. It still needs escaping."""
    forbidden = r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(forbidden, lambda match: spelled(match[0]), text)
