"""Gain and phase margins as a limit on the shape of the Nyquist curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.limits import of_command, ratio_cones
from l1ctl.design.optimal_filter.response import LoopData, Response
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.margins import ClosedLoop
from l1ctl.lti.network import Block
from l1ctl.lti.stability import ComplexArray

_MOST_BULGE = 0.7


@dataclass(frozen=True)
class Margins:
    """Keeps W = S − ½ inside an oval, a loop at a time and for each eigenvalue.

    W is real at a phase crossover and imaginary at a gain crossover, where its size sets the gain
    margin and the phase margin. Between the axes the oval may bulge. Each plant has its own.
    """

    data: LoopData
    gain: Array  # factors, up and down
    phase: Array  # degrees
    bulge: Array
    is_given: bool = False
    name: str = "margins"

    def holding(self, closed: ComplexArray) -> "Margins":
        """With the least bulge that takes in these loops, away from the axes."""
        W = self._loci(closed)
        between = np.sin(2 * np.angle(W)) ** 2
        needed = np.log(np.maximum(self.gauge(closed), 1.0)) / np.maximum(between, 0.2)
        return replace(self, bulge=np.minimum(self.bulge + needed.max(axis=(1, 2)), _MOST_BULGE))

    def _loci(self, closed: ComplexArray) -> ComplexArray:
        W = closed[..., self.data.command, self.data.load] + np.eye(self.data.m) / 2
        if self.data.m == 1:
            return W[..., 0]
        values = np.linalg.eigvals(W)
        by_size = np.take_along_axis(values, abs(values).argsort(axis=-1), axis=-1)
        return np.concatenate([np.diagonal(W, axis1=-2, axis2=-1), by_size], axis=-1)

    def _radius(self, angle: Array, plants: np.ndarray) -> tuple[Array, Array]:
        """The oval's radius at each angle, and the derivative of its logarithm."""
        a, b = (np.log(axis)[plants] for axis in _axes(self.gain, self.phase))
        bulge, sine = self.bulge[plants], np.sin(2 * angle)
        radius = np.exp(a + (b - a) * np.sin(angle) ** 2 + bulge * sine**2)
        return radius, (b - a) * sine + 2 * bulge * np.sin(4 * angle)

    def gauge(self, closed: ComplexArray) -> Array:
        W = self._loci(closed)
        return np.asarray(abs(W) / self._radius(np.angle(W), np.arange(len(W))[:, None, None])[0])

    def cones(self, response: Response, places: np.ndarray) -> Array:
        (plants, points, branches), data = places.T, self.data
        W = response.closed[plants, points, data.command, data.load] + np.eye(data.m) / 2
        values, vectors = np.linalg.eig(W)
        vectors = np.take_along_axis(vectors, abs(values).argsort()[:, None], axis=-1)
        unit, each = np.broadcast_to(np.eye(data.m), W.shape), np.arange(len(W))
        left = np.concatenate([unit, np.linalg.pinv(vectors)], axis=1)[each, branches, None]
        right = np.concatenate([unit, vectors.mT], axis=1)[each, branches, :, None]
        value = (left @ W @ right)[:, 0]
        slopes = response.derivative(plants, points, of_command(data, left), data.load)[:, :, 0]
        slopes = slopes @ right
        radius, turning = self._radius(np.angle(value), plants[:, None])
        denominator = response.slopes.denominator[plants, points]
        cones = ratio_cones(value / radius, slopes / radius[:, None], denominator)
        # The radius follows the angle of W. That matters in proportion to the gauge.
        cones[:, 0, 1:] += turning * (slopes[..., 0] * np.exp(-1j * np.angle(value))).imag / radius
        return cones

    def measure(self, loops: Sequence[Block]) -> tuple[float, dict[str, float]]:
        gain, phase = np.array([least_margins(loop, self.data.sample_time) for loop in loops]).T
        share = np.divide(_axes(gain, phase), _axes(self.gain, self.phase)).max()
        return float(share), {"gain_margin": gain.min(), "phase_margin": phase.min()}

    def describe(self, share: float = 1.0) -> str:
        a, b = (share * axis.min() for axis in _axes(self.gain, self.phase))
        decibels, degrees = 20 * math.log10((a + 0.5) / (a - 0.5)), 2 * math.atan(0.5 / b)
        words = f"margins of {decibels:.1f} dB and {math.degrees(degrees):.0f}°"
        varies = np.ptp(self.gain) or np.ptp(self.phase)
        return f"{words} (less where the baseline has less)" if varies and share == 1 else words


def least_margins(loop: Block, sample_time: float | None) -> tuple[float, float]:
    """The least gain and phase margins, in each loop and in all at once. Unstable: 1 and 0."""
    G = loop.part(["load"], ["command"])
    closed = ClosedLoop(spectrum(replace(G, C=-G.C, D=-G.D), sample_time))
    if not closed.stable:
        return 1.0, 0.0
    # The exact search in all loops at once grows as the cube of their number, so that takes a grid.
    parts = [*closed.channels, *([replace(closed, exact=False)] if len(G.D) > 1 else [])]
    return min(one.least_gain_margin for one in parts), min(one.phase_margin for one in parts)


def _axes(gain: Array, phase: Array) -> tuple[Array, Array]:
    """The sizes of W on the real and the imaginary axis that stand for these margins."""
    return 0.5 + 1 / np.maximum(gain - 1, 1e-3), 0.5 / np.tan(np.radians(phase.clip(0.1, 179) / 2))
