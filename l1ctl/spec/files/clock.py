"""The time column of a log in seconds, from what the lines above the numbers say about it."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.spec.faults import brief
from l1ctl.spec.literals import literal

_SPELLINGS = {
    "s sec secs second seconds": Fraction(1),
    "ms msec millis millisecond milliseconds": Fraction(1, 10**3),
    "us μs usec μsec micros microsecond microseconds": Fraction(1, 10**6),
    "ns nsec nanos nanosecond nanoseconds": Fraction(1, 10**9),
    "min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "day days": Fraction(86400),
}
_SECONDS = {word: seconds for words, seconds in _SPELLINGS.items() for word in words.split()}
_TIME = re.compile(rf"(?:t|time(?:stamp)?)(?:[_/ ]*(?:{'|'.join(_SECONDS)})| *[(\[].*)?")
_BRACKETED = re.compile(r"[(\[] *([^)\]]*?) *[)\]]")
_COUNTERS = ("sample", "samples", "sequence", "index", "frame")
_STATE_UNIT = "give its unit, as in `t_unit: ms`, or the seconds in one, as in `t_unit: 0.02`"


def is_time(name: str) -> bool:
    """Whether a column's name says that it is the time."""
    return bool(_TIME.fullmatch(name.casefold()))


def unit_of(text: str) -> Fraction:
    """The seconds in the unit that a spec gives by name or as a number."""
    number = literal(text)
    if number is not None and 0 < number < np.inf:
        return Fraction(repr(number))
    if text.casefold() not in _SECONDS:
        raise SpecError(
            f"t_unit is {brief(text)}; write s, ms, us, ns, min, h, day, or a number of seconds"
        )
    return _SECONDS[text.casefold()]


def scope_timing(above: Sequence[list[str]]) -> tuple[list[str], list[str]] | None:
    """The names of an oscilloscope's columns, and the cells below `Start` and `Increment`."""
    for names, below in pairwise(above):
        if [name.casefold() for name in names[-2:]] == ["start", "increment"]:
            return names[:-2], below[len(names) - 2 :]
    return None


def scope_seconds(counts: Array, cells: list[str], source: str) -> Array:
    numbers = np.array([literal(cell.replace(",", ".")) for cell in cells], dtype=float)
    if len(numbers) != 2 or not (np.isfinite(numbers).all() and numbers[1] > 0):
        raise SpecError(
            f"{source} has no time and positive step below Start and Increment; put them in, or "
            "give the step in seconds, as in `t_unit: 0.001`"
        )
    return np.asarray(numbers[0] + numbers[1] * counts)


def stated_unit(name: str, below: str, source: str) -> Fraction | None:
    """The unit in a column's name, as in `time (ms)` or `timeUs`, or in the cell below that."""
    if brackets := _BRACKETED.search(name):
        if (word := brackets[1].casefold().partition(" ")[0].rstrip(".")) in _SECONDS:
            return _SECONDS[word]
        if is_time(name) and word.strip("-"):
            raise SpecError(f"{source} has its time in {brief(brackets[1])}; {_STATE_UNIT}")
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    may_end_in_unit = words not in ([], ["h"]) and "of" not in words  # a height; the time of day
    last = re.sub("^time(?:stamp)?", "", words[-1]) if may_end_in_unit else ""
    return _SECONDS.get(last) or _SECONDS.get(below.strip("()[] ").casefold())


def refuse_counter(name: str, column: Array, source: str) -> None:
    if name.casefold() in _COUNTERS and (np.diff(column) == 1).all():
        raise SpecError(
            f"{source} counts samples in its column {brief(name)}; give the seconds between them, "
            "as in `t_unit: 0.02`, or choose the time's column with `t: …`"
        )


def in_seconds(times: Array, unit: Fraction) -> Array:
    """Returns the times in seconds, from zero if a late start shows a device's own clock."""
    if unit == 1:
        return times
    start = times.min() if times.min() > np.ptp(times) else 0.0
    with np.errstate(over="ignore"):
        # Dividing by a whole number keeps 50 ms at the nearest float to 0.05.
        return (times - start) / float(1 / unit) if unit < 1 else (times - start) * float(unit)
