"""The plants of the comparison, and their sampled models. Nothing here comes from l1ctl.

The batch follows the families in Åström and Hägglund, "Benchmark systems for PID control" (2000).
It has not been checked against that paper. The sample times, horizons and noise gains are our own.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, signal

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]


class Channel(NamedTuple):
    """num(s)/den(s) e^(−delay s), from one input to one output. The delay is whole samples."""

    num: ArrayLike
    den: ArrayLike
    delay: float = 0.0
    output: int = 0
    input: int = 0


@dataclass(frozen=True)
class Plant:
    """The first outputs are the tracked ones, one for each input."""

    channels: list[Channel]
    T: float
    horizon: float
    noise_gain: float  # the most that a controller may have
    gains: tuple[float, ...] = (1.0,)  # the values of ω for which both controllers are designed
    integrators: int = 0
    unstable_poles: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels[-1].output + 1, self.channels[-1].input + 1

    @property
    def samples(self) -> int:
        return round(self.horizon / self.T)

    @cached_property
    def lags(self) -> list[int]:
        return [round(one.delay / self.T) for one in self.channels]

    @cached_property
    def held(self) -> tuple[Array, Array, Array]:
        """A, B and C behind a zero-order hold, with an input for each channel, after its delay."""
        parts = [signal.tf2ss(one.num, one.den) for one in self.channels]
        A, B, C, D = (linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
        A, B, *_ = signal.cont2discrete((A, B, C, D), self.T)
        return A, B, np.eye(self.shape[0])[:, [one.output for one in self.channels]] @ C

    def response(self, z: ComplexArray) -> ComplexArray:
        """The sampled transfer matrix, as [output, input, point]."""
        A, B, C = self.held
        each = C @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B)
        each *= z[:, None, None] ** -np.array(self.lags)
        to_inputs = np.eye(self.shape[1])[[one.input for one in self.channels]]
        return np.ascontiguousarray(np.moveaxis(each @ to_inputs, 0, -1))


def _lags(*time_constants: float) -> Array:
    return reduce(np.convolve, ([lag, 1.0] for lag in time_constants), np.ones(1))


BATCH = {
    "lags-3": Plant([Channel(1, _lags(1, 1, 1))], 0.02, 40, 20),
    "lags-4": Plant([Channel(1, _lags(1, 1, 1, 1))], 0.02, 50, 20),
    "lags-8": Plant([Channel(1, _lags(*[1] * 8))], 0.05, 100, 20),
    "spread-0.2": Plant([Channel(1, _lags(1, 0.2, 0.04, 0.008))], 0.005, 10, 50),
    "spread-0.5": Plant([Channel(1, _lags(1, 0.5, 0.25, 0.125))], 0.01, 20, 20),
    "zero-0.5": Plant([Channel([-0.5, 1], _lags(1, 1, 1))], 0.02, 50, 20),
    "zero-2": Plant([Channel([-2, 1], _lags(1, 1, 1))], 0.05, 80, 20),
    "delay-0.2": Plant([Channel(1, _lags(0.2), 1)], 0.02, 25, 10),
    "delay-2": Plant([Channel(1, _lags(2), 1)], 0.02, 40, 10),
    "delay-10": Plant([Channel(1, _lags(10), 1)], 0.05, 100, 20),
    "delay2-0.5": Plant([Channel(1, _lags(0.5, 0.5), 1)], 0.02, 30, 10),
    "delay2-5": Plant([Channel(1, _lags(5, 5), 1)], 0.05, 100, 50),
    "fast-slow": Plant([Channel([30, 11], _lags(20, 1, 0.1, 0.1))], 0.01, 30, 20),
    "conditional": Plant([Channel([1, 12, 36], [1, 38, 73, 36, 0])], 0.01, 30, 100, integrators=1),
    "resonant-1": Plant([Channel(1, np.convolve([1, 1], [1, 0.2, 1]))], 0.02, 60, 20),
    "resonant-5": Plant([Channel(25, np.convolve([1, 1], [1, 1, 25]))], 0.01, 25, 20),
    "unstable": Plant([Channel(1, [1, 0, -1])], 0.01, 25, 100, unstable_poles=1),
}


def _f16() -> list[Channel]:
    A, B = [[-1.01887, 0.90506], [0.82225, -1.07741]], 57.3 * np.array([[-0.00215], [-0.17555]])
    nums, den = signal.ss2tf(A, B, np.eye(2), np.zeros((2, 1)))
    den = np.convolve(den, _lags(1 / 20.2))
    return [Channel(num[1:], den, 0.03, row) for row, num in enumerate(nums)]


_MOTOR = Channel(1 / 0.042, [2.09e-5 * 8.4 / 0.042**2, 1, 0])
_COLUMN = [
    Channel(12.8, _lags(16.7), 1, 0, 0),
    Channel(-18.9, _lags(21), 3, 0, 1),
    Channel(6.6, _lags(10.9), 7, 1, 0),
    Channel(-19.4, _lags(14.4), 3, 1, 1),
]
# The design models of three shipped specs, with their stated delays, lags and ranges of ω.
SHIPPED = {
    "f16": Plant(_f16(), 0.01, 10, 6.67, (0.4, 1.0, 1.2)),
    "servo": Plant([_MOTOR], 0.001, 1, 213, (0.7, 1.0, 1.3), integrators=1),
    "wood-berry": Plant(_COLUMN, 0.5, 300, 0.75, (0.8, 1.0, 1.2)),
}
