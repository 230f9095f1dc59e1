"""The default filter for a real loop: the fastest that keeps its margins at the plant's input.

The search holds ω̂ at the centre of its set. `warnings` judges the result at every other ω̂.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from l1ctl.design.lowpass import Lowpass
from l1ctl.design.true_plant import model_plant
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.law.projection import Adaptation
from l1ctl.lti.margins import close_loop
from l1ctl.spec.keys import KEYS
from l1ctl.spec.model import Effects, Plant

GAIN_MARGIN, PHASE_MARGIN = 2.0, 35.0
MOST_SUBSTEPS = 8
# Multiples of the ideal loop's filter, in the order of preference. A controller that knows its
# actuator may keep its margins at any speed, so only a lack of them is a reason to go faster.
SPEEDS = (1.0, 1.4, 2.0, *(0.72**k for k in range(1, 22)))
_NEARLY, _SETTLED = 0.9, 6
# The estimates oscillate at up to this many times the filter's highest crossover.
_ESTIMATES_OVER_FILTER = 8.0


@dataclass(frozen=True)
class Choice:
    lowpass: Lowpass | None  # None for the spec's own filter
    calm: bool = False  # whether the estimates are slower, and well damped
    share: float = field(default=math.inf, compare=False)  # see `share_of_margins`


@dataclass(frozen=True)
class RealLoop:
    """What the designer knows of the loop."""

    plant: Plant
    omega_range: tuple[float, float]
    hardware: Effects
    sample_time: float | None

    @property
    def is_ideal(self) -> bool:
        h = self.hardware
        late = np.any([*h.input_delay, *h.measurement_delay, *h.actuator_lag]) or h.actuator
        parts = late, h.is_noisy, self.sample_time, self.plant.dead_time, self.plant.observer
        return not any(parts)

    def choose(
        self, filters: Iterable[Lowpass | None], build: Callable[[Choice], Controller]
    ) -> Choice:
        """The first choice that keeps the margins, or else the first that is nearly the best."""
        # Calm estimates pass half the noise or less, and stand more dead time.
        is_noisy = self.hardware.is_noisy
        moods = (False,) if self.is_ideal else (is_noisy, not is_noisy)
        shares: dict[Choice, Iterator[float]] = {}
        found: dict[Choice, float] = {}
        for choice in (Choice(lowpass, calm) for lowpass in filters for calm in moods):
            c = build(choice)
            gains = Adaptation((KEYS["controller.gamma"].default,) * 3, self.omega_range, 0.0, 1.0)
            loop = LinearLoop(c, gains, self.hardware, self.sample_time)
            plants = [model_plant(c, omega, self.plant.dead_time) for omega in self.omega_range]
            shares[choice] = _shares(loop, plants)
            found[choice] = _least(shares[choice], 1.0)
            if found[choice] >= 1:
                return choice
            # Once the filter is too slow to matter, the margins are the baseline's.
            recent = list(found.values())[-_SETTLED:]
            if len(found) > 2 * _SETTLED and min(recent) > 0.97 * max(recent):
                break
        return _nearly_best(found, shares)

    def candidates(self, ideal: Lowpass) -> list[Lowpass]:
        """Faster and slower versions of `ideal` that a sampled controller can afford."""
        fastest = max(1.5 * ideal.b, _ESTIMATES_OVER_FILTER * self.omega_range[1] * ideal.k)
        most = MOST_SUBSTEPS / (self.sample_time * fastest) if self.sample_time else math.inf
        speeds = (speed * min(1.0, most) for speed in SPEEDS)
        return [ideal.scaled(speed) for speed in speeds if speed <= most]


def _nearly_best(found: dict[Choice, float], shares: dict[Choice, Iterator[float]]) -> Choice:
    """`found` holds each choice's least share so far, and `shares` those not yet worked out."""
    best = 0.0
    for choice in sorted(found, key=found.__getitem__, reverse=True):
        if found[choice] >= _NEARLY * best:
            found[choice] = min(found[choice], _least(shares[choice], _NEARLY * best))
            best = max(best, found[choice])
    return next(replace(k, share=share) for k, share in found.items() if share >= _NEARLY * best)


def share_of_margins(loop: LinearLoop, plants: Iterable[LinearPlant], least: float = 0.0) -> float:
    """The worst margin, a loop at a time, as a share of the one wanted. It is zero if unstable.

    Gain margins count both ways, in decibels. The search stops once the share is below `least`.
    """
    return _least(_shares(loop, plants), least)


def _least(shares: Iterator[float], enough: float) -> float:
    """The least of `shares`, or the first that is below `enough`."""
    least = math.inf
    while least >= enough and (share := next(shares, None)) is not None:
        least = min(least, share)
    return least


def _shares(loop: LinearLoop, plants: Iterable[LinearPlant]) -> Iterator[float]:
    """Each margin as a share of the one wanted, the quickest to find first."""
    closed = [close_loop(loop.at_input(plant), loop.sample_time) for plant in plants]
    if not all(one.stable for one in closed):
        yield 0.0
        return
    channels = [channel for one in closed for channel in one.channels]
    yield from (channel.phase_margin / PHASE_MARGIN for channel in channels)
    yield from (math.log(channel.least_gain_margin, GAIN_MARGIN) for channel in channels)
