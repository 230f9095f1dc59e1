"""Choosing among a few controllers by their margins at the plant's input."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from l1ctl.design.optimal_filter.demands import GAIN_MARGIN, PHASE_MARGIN
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.margins import close_loop

T = TypeVar("T")

NEARLY = 0.9  # of the best share of the margins, which counts as just as good
_SETTLED = 6


def first_with_margins(options: Iterable[T], share: Callable[[T, float], float]) -> T:
    """The first that keeps the wanted margins, or else the first that is nearly the best.

    `share` is as `share_of_margins`, and takes an option and the least share that matters.
    """
    shares: dict[T, float] = {}
    for option in options:
        shares[option] = share(option, NEARLY * max(shares.values(), default=0.0))
        if shares[option] >= 1:
            return option
        # Once a filter is too slow to matter, the margins are the baseline's.
        recent = list(shares.values())[-_SETTLED:]
        if len(shares) > 2 * _SETTLED and min(recent) > 0.97 * max(recent):
            break
    return next(option for option in shares if shares[option] >= NEARLY * max(shares.values()))


def share_of_margins(
    loops: Iterable[LinearLoop], plants: list[LinearPlant], least: float = 0.0
) -> float:
    """The worst margin, a loop at a time, as a share of the one wanted. It is zero if unstable.

    Gain margins count both ways, in decibels. The search stops once the share is below `least`.
    """
    worst = math.inf
    for share in (share for loop in loops for share in _shares(loop, plants)):
        worst = min(worst, share)
        if worst < least or not worst:
            break
    return worst


def _shares(loop: LinearLoop, plants: list[LinearPlant]) -> Iterator[float]:
    """Each margin as a share of the one wanted, the quickest to find first."""
    closed = [close_loop(loop.at_input(plant), loop.sample_time) for plant in plants]
    if not all(one.stable for one in closed):
        yield 0.0
        return
    channels = [channel for one in closed for channel in one.channels]
    yield from (channel.phase_margin / PHASE_MARGIN for channel in channels)
    yield from (math.log(channel.least_gain_margin, GAIN_MARGIN) for channel in channels)
