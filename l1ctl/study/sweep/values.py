"""Lists of numbers as they are typed on a command line, or piped in."""

import math
import re

import numpy as np

from l1ctl.errors import SpecError

MAX_RUNS = 10_000_000
_FORMS = "Write 10,100,1000, START:STEP:STOP, lin:START:STOP:COUNT or log:START:STOP:COUNT."


def parse_values(text: str, option: str) -> tuple[float, ...]:
    """The numbers and ranges in `text`, apart by commas or white space, in the order given."""
    values: list[float] = []
    for item in re.findall(r"[^,\s]+", text.replace("\ufeff", "").replace("−", "-")):
        try:
            values += _expand(item, room=MAX_RUNS - len(values))
        except ValueError as fault:
            raise SpecError(f"{option}: cannot read {item!r}: {fault}. {_FORMS}") from None
    if not values:
        raise SpecError(f"{option}: there are no values. {_FORMS}")
    return tuple(values)


def _expand(item: str, room: int) -> list[float]:
    kind, *rest = parts = item.split(":")
    if len(parts) == 1:
        return [_number(item)]
    if kind in ("lin", "log") and len(rest) == 3:
        start, stop, count = map(_number, rest)
        if not count.is_integer():
            raise ValueError("the count is not a whole number")
        if kind == "log" and min(start, stop) <= 0:
            raise ValueError("a logarithmic range needs positive ends")
    elif len(parts) == 3 and kind not in ("lin", "log"):
        start, step, stop = map(_number, parts)
        steps = (stop - start) / step if step else -1.0
        if steps < 0 or (steps < 1 and start != stop):
            raise ValueError(f"a step of {step:g} does not fit between {start:g} and {stop:g}")
        count = math.floor(min(steps, MAX_RUNS) + 1e-9) + 1
        stop = start + (count - 1) * step
    else:
        raise ValueError("it is no range")
    if not 1 <= count <= room:
        raise ValueError(f"a sweep takes from 1 to {MAX_RUNS:,} values")
    spaced = (np.geomspace if kind == "log" else np.linspace)(start, stop, int(count))
    return [float(f"{value:.14g}") for value in spaced]


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a finite number")
