"""Where nothing certifies: the largest part of f, or of ρ_0, for which something does."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from l1ctl.certify.assess import Assessed
from l1ctl.design.numbers import rounded_down
from l1ctl.study.tune.bound.delay import linear_margin
from l1ctl.study.tune.bound.search import Progress, Search, part_of
from l1ctl.study.tune.bound.space import Knobs
from l1ctl.study.tune.keys import scaled_f, scaled_start

_SMALLEST = 1e-9
_ROUNDS, _SWEEPS = 2, 2
_ROOM = 0.98  # for the rounding of the written spec


@dataclass(frozen=True)
class Certifiable:
    """A design that is certified once f, or ρ_0, is multiplied by `scale`. Its spec says so."""

    scale: float
    design: Assessed


def certifiable(
    search: Search,
    part: Literal["f", "rho_0"],
    knobs: Knobs,
    margin: float,
    least_margin: float,
    progress: Progress,
) -> Certifiable | None:
    """Alternate between the largest scale for the knobs, and the best knobs near that scale.

    The search aims at the delay margin `margin`, and its result must have `least_margin`.
    """

    def largest(knobs: Knobs, least: float) -> float:
        candidate = search.space.candidate(knobs)
        if candidate is None:
            return 0.0
        return _largest(
            lambda scale: search.aim(**{part: scale}).holds(candidate.controller), least
        )

    scale = largest(knobs, _SMALLEST)
    for k in range(_ROUNDS if scale or part == "f" else 0):
        near = search.aim(**{part: max(0.9 * scale, _SMALLEST)})
        trial = search.improve(
            knobs, near, margin, _SWEEPS, part_of(progress, k / _ROUNDS, (k + 1) / _ROUNDS)
        )
        reached = largest(trial, scale or _SMALLEST)
        if reached <= scale:
            break
        knobs, scale = trial, reached
    if not scale:
        return None
    scale = rounded_down(_ROOM * scale)
    changes = (scaled_f if part == "f" else scaled_start)(search.start.spec, scale)
    design = search.verified(search.space.candidate(knobs), changes)
    if design is None or linear_margin(design).linear < least_margin:
        return None
    return Certifiable(scale, design)


def _largest(holds: Callable[[float], bool], least: float) -> float:
    """The largest scale from `least` up to one that holds, to 1%; zero for none."""
    good, bad = least, 1.0
    if not holds(good):
        return 0.0
    while bad > 1.01 * good:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good
