"""A rate limit under a held command, solved over a whole sample.

The actuator is then a linear lag that is sent as far as the limited one gets, plus a small error
between the samples. See "A rate limit over a whole sample" in docs/theory/tube.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator


@dataclass(frozen=True)
class Travel:
    """How an actuator moves in a time T towards a goal that is held."""

    speed: float  # one over its lag, or zero for none
    rate: float
    T: float

    @property
    def share(self) -> float:
        """The share of the way that it goes in a sample, within its rate limit."""
        return -math.expm1(-self.speed * self.T) if self.speed else 1.0

    @property
    def reach(self) -> float:
        """The farthest that the goal can be with no shortfall."""
        return self.rate / self.speed if self.speed else self.rate * self.T

    def profile(self, part: float) -> float:
        """Return the share of a sample's travel that the linear lag has made by this part of it."""
        return -math.expm1(-self.speed * self.T * part) / self.share

    @property
    def bow(self) -> float:
        """The most by which `profile` leads a straight line, which is the slowest it can be."""
        if not (decay := self.speed * self.T):
            return 1.0
        part = -math.log(self.share / decay) / decay
        return self.profile(part) - part

    def shortfall(self, way: Array) -> Array:
        """Return what to add to a goal `way` off, for a linear lag to end with the limited one."""
        if not self.speed:
            return way.clip(-self.reach, self.reach) - way
        size = np.abs(way)
        limited = (size / self.rate - 1 / self.speed).clip(0, self.T)  # the time at the limit
        first = self.rate * limited
        travel = first - (size - first) * np.expm1(self.speed * (limited - self.T))
        return np.where(limited > 0, np.sign(way) * travel / self.share - way, 0.0)

    def turning_points(self, slope: Array) -> Array:
        """Return the two ways at which `shortfall` has this slope, which is from −1 to 0."""
        limited = np.full_like(slope, self.T)
        if self.speed:
            left = np.maximum(1 - (1 + slope) * self.share, 1e-300)
            limited = (self.T + np.log(left) / self.speed).clip(0, self.T) + 1 / self.speed
        return np.multiply.outer([-self.rate, self.rate], limited)

    def model_error(self, substeps: int) -> float:
        """Return how far a stage of the RK4 model can be from the actuator at that stage's time."""
        h = self.T / substeps
        decay = self.speed * h
        return self.rate * h * ((1 / 3 + decay) * math.exp(decay) + decay)


def travels(actuator: Actuator, channels: np.ndarray, T: float) -> dict[int, Travel]:
    return {int(j): Travel(actuator.speed[j], actuator.rate_limit[j], T) for j in channels}
