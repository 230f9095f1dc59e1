"""Each demand as a gauge of the closed loop, at most 1 where it is met, and as cones for a step.

A gauge runs over [plant, frequency, branch]. A cone is a matrix K for the demand that
‖K[1:] (1, x)‖ ≤ K[0] (1, x) on the step x. A limit also measures itself on an exact closed loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.response import LoopData, Response
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.network import Block, connect, named
from l1ctl.lti.peak import peak_gain
from l1ctl.lti.stability import ComplexArray
from l1ctl.lti.system import LinearSystem
from l1ctl.lti.variance import output_variance


class Limit(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def is_given(self) -> bool:
        """By the user. A default yields to such a demand, and missing it is no error."""

    def gauge(self, closed: ComplexArray) -> Array: ...

    def cones(self, response: Response, places: np.ndarray) -> Array:
        """One for each row of `places`, which holds indices into the gauge."""

    def measure(self, loops: Sequence[Block]) -> tuple[float, dict[str, float]]:
        """The worst share of the limit that the stable `loops` use, and their figures by name."""

    def describe(self, share: float = 1.0) -> str:
        """The demand in words, with its gauge allowed to reach `share`."""


@dataclass(frozen=True)
class Peak:
    """The largest singular value of (offset I + the response from `source` to the command)."""

    name: str
    words: str
    data: LoopData
    source: str  # "load" or "noise"
    offset: float
    most: float
    is_given: bool = True
    units: Array | float = 1.0  # the size of each input that counts as 1

    def _scaled(self, closed: ComplexArray) -> ComplexArray:
        M = closed[..., self.data.command, getattr(self.data, self.source)]
        return (M + self.offset * np.eye(*M.shape[-2:])) * self.units / self.most

    def gauge(self, closed: ComplexArray) -> Array:
        M = self._scaled(closed)
        if self.data.m == 1:
            return np.asarray(np.linalg.norm(M, axis=-1))
        return np.sqrt(abs(np.linalg.eigvalsh(M @ M.conj().mT)))

    def cones(self, response: Response, places: np.ndarray) -> Array:
        plants, points, branches = places.T
        M = self._scaled(response.closed[plants, points])
        left = np.linalg.eigh(M @ M.conj().mT)[1].conj().mT[np.arange(len(M)), branches, None]
        source = getattr(self.data, self.source)
        slopes = response.derivative(plants, points, of_command(self.data, left), source)
        values, slopes = (left @ M)[:, 0], slopes[:, :, 0] * self.units / self.most
        return ratio_cones(values, slopes, response.slopes.denominator[plants, points])

    def measure(self, loops: Sequence[Block]) -> tuple[float, dict[str, float]]:
        peak = 0.0
        for G in (loop.part([self.source], ["command"]) for loop in loops):
            D = (G.D + self.offset * np.eye(*G.D.shape)) * self.units
            form = spectrum(replace(G, B=G.B * self.units, D=D), self.data.sample_time)
            peak = max(peak, peak_gain(form)[0])
        return peak / self.most, {self.name: peak}

    def describe(self, share: float = 1.0) -> str:
        return f"{self.words} of {self.most * share:.4g}"


@dataclass(frozen=True)
class Spread:
    """The RMS of each entry of weight(s) · command, under the sensors' noise."""

    name: str
    words: str
    data: LoopData
    weight: LinearSystem  # diagonal, and sampled if the loop is
    power: Array  # [frequency, input, sensor]: each point's share of the variance, for a unit gain
    deviations: Array
    hold: float
    most: Array  # for each input
    is_given: bool = False

    def gauge(self, closed: ComplexArray) -> Array:
        squares = abs(closed[..., self.data.command, self.data.noise]) ** 2
        return np.asarray(np.sqrt((squares * self.power).sum(axis=(1, 3)))[:, None] / self.most)

    def cones(self, response: Response, places: np.ndarray) -> Array:
        data, points, cones = self.data, np.arange(len(self.power)), []
        for plant, _, j in places:
            left = of_command(data, np.eye(data.m, dtype=complex)[None, [j]])
            slopes = response.derivative(0 * points + plant, points, left, data.noise)[:, :, 0]
            values = response.closed[plant, :, data.command, data.noise][:, [j]]
            terms = np.hstack([values, slopes]) * np.sqrt(self.power[:, [j]]) / self.most[j]
            terms = terms.swapaxes(1, 2).reshape(-1, terms.shape[1])
            triangle = np.linalg.qr(np.vstack([terms.real, terms.imag]), mode="r")
            cones.append(np.vstack([np.eye(1, len(triangle)), triangle]))
        return np.array(cones)

    def measure(self, loops: Sequence[Block]) -> tuple[float, dict[str, float]]:
        weigh, T = named(self.weight, "in", "out"), self.data.sample_time
        paths = (named(loop.part(["noise"], ["command"]), "noise", "in") for loop in loops)
        systems = (connect([path, weigh], ["noise"], ["out"]).system for path in paths)
        rms = np.sqrt([output_variance(G, T, self.deviations, self.hold) for G in systems])
        return float((rms / self.most).max()), {self.name: float(rms.max())}

    def describe(self, share: float = 1.0) -> str:
        return f"{self.words} of {self.most.min() * share:.3g} RMS"


def of_command(data: LoopData, left: ComplexArray) -> ComplexArray:
    """Rows that combine the commands, as rows over all the outputs."""
    return np.concatenate([np.zeros((*left.shape[:2], data.command.start)), left], axis=2)


def ratio_cones(values: ComplexArray, slopes: ComplexArray, denominator: ComplexArray) -> Array:
    """‖n‖ ≤ Re d, for a response n/d whose d is now 1. Since Re d ≤ |d|, it implies ‖n/d‖ ≤ 1.

    `values` is [cone, column], and `slopes` and `denominator` have the step's entries second.
    """
    d = np.hstack([np.ones((len(values), 1)), denominator])[:, None]
    n = values[..., None] * d
    n[..., 1:] += slopes.swapaxes(1, 2)
    return np.concatenate([d.real, n.real, n.imag], axis=1)
