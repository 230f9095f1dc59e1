"""Faults in a spec, and how they are shown: file, line, column and a caret."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from l1ctl.errors import SpecError

SHOWN = 20  # faults in one report
_WIDTH = 100  # characters of a quoted line


class Source(NamedTuple):
    """A file or an override. Paths written in it are relative to `folder`."""

    name: str
    text: str = ""
    folder: Path = Path()
    numbered: bool = True


class Place(NamedTuple):
    """Character `offset` of the scalar `value`, which is written from `start` on in `source`."""

    source: Source
    start: int = 0
    value: str = ""
    offset: int = 0

    def position(self) -> int:
        """Returns the index in the source. YAML refolds white space, so that is not matched."""
        text, at = self.source.text, self.start
        if text.startswith(self.value[: self.offset + 1], at):
            return at + self.offset
        for character in "".join(self.value[: self.offset].split()):
            at = text.find(character, at) + 1
            if not at:
                return self.start
        following = self.value[self.offset :].lstrip()[:1]
        return max(at, text.find(following, at))

    def line(self) -> int:
        return self.source.text.count("\n", 0, self.position()) + 1

    def show(self, message: str) -> str:
        """The message with its address, above the line and a caret."""
        name, text, _, numbered = self.source
        if not text:
            return f"{name}: {message}" if name else message
        at = min(self.position(), len(text.rstrip()))
        begin = text.rfind("\n", 0, at) + 1
        column, number = at - begin, text.count("\n", 0, at) + 1
        skipped = max(0, column - _WIDTH * 3 // 4)
        line = text[begin + skipped : begin + skipped + _WIDTH].partition("\n")[0]
        line = "".join(c if c.isprintable() else " " for c in line).rstrip()
        address, label = (f"{name}:{number}:{column + 1}", str(number)) if numbered else (name, "")
        caret = " " * (column - skipped) + "^"
        return f"{address}: {message}\n  {label} | {line}\n  {' ' * len(label)} | {caret}"


class Text(str):
    """A scalar as it was written. The key's type, not YAML, decides what it means."""

    place: Place
    bare = False  # neither quoted nor a block
    unfolded: "Text | None" = None  # with the line breaks that YAML turned into spaces


def located(value: str, place: Place) -> Text:
    text = Text(value)
    text.place = place
    return text


def place_of(value: Any, offset: int = 0) -> Place | None:
    """Where a value was written; None for Python data."""
    place = getattr(value, "place", None)
    return place._replace(offset=place.offset + offset) if place and offset else place


def excerpt(text: str, start: int, end: int) -> str:
    """text[start:end], which still knows where it was written."""
    place = place_of(text, start)
    return located(text[start:end], place) if place else text[start:end]


class Fault(Exception):
    """What is wrong with one value, worded to follow its key: "has 2 rows, but …"."""

    def __init__(self, problem: str, at: Any = None, offset: int = 0) -> None:
        super().__init__(problem)
        self.problem, self.place = problem, place_of(at, offset)


class Faults:
    """The faults found so far, and where each key was last written."""

    def __init__(self) -> None:
        self.places: dict[str, Place] = {}
        self.found: list[tuple[Place | None, str]] = []

    def add(self, key: str, fault: Fault) -> None:
        place, section = fault.place or self.places.get(key), key
        while place is None and section:
            section = section.rpartition(".")[0]
            place = self.places.get(section)
        joint = "" if fault.problem.startswith(":") else " "
        label = key if key.isprintable() and len(key) <= _WIDTH else brief(key)
        self.found.append((place, f"{label or 'the spec'}{joint}{fault.problem}"))

    def error(self) -> SpecError:
        """All the faults as one error, in the order of their lines."""
        ordered = sorted(
            self.found, key=lambda f: (f[0].source.name, f[0].start) if f[0] else ("", 0)
        )
        shown = [place.show(message) if place else message for place, message in ordered[:SHOWN]]
        if len(ordered) > SHOWN:
            shown.append(f"… and {len(ordered) - SHOWN} more")
        return SpecError("\n".join(dict.fromkeys(shown)))


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for."""
    known = list(known)
    folded = {name.lower().replace("_", ""): name for name in reversed(known)}
    close = difflib.get_close_matches(word[:80].lower().replace("_", ""), folded, 1, 0.65)
    return folded[close[0]] if close else None


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    """Returns a remedy that suggests the nearest known word, or `otherwise` if none is near."""
    return f"did you mean {guess}?" if (guess := nearest(word, known)) else otherwise


def brief(value: Any) -> str:
    """A value as a message quotes it."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:40] + "…") if value else "empty"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return "a number" if isinstance(value, int | float) else f"a Python {type(value).__name__}"


def count(number: int, noun: str) -> str:
    """A number with its noun: 1 row, 2 rows, 3 entries."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number} {noun if number == 1 else plural}"
