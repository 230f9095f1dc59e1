"""The numbers behind the hardware's effects: noise and delays."""

import functools
import math

import numpy as np

from l1ctl.arrays import Array
from l1ctl.spec.model import Effects


def noise_samples(effects: Effects, count: int) -> Array:
    """The first `count` samples of the sensor noise, count×p. More samples keep the first."""
    return _noise(effects.seed, effects.noise, effects.noise_bound, count)


def noise_in_lanes(effects: Effects, count: int, lanes: int) -> Array:
    """Those samples, each repeated for all the lanes of a batch. Do not change them."""
    return _repeated_noise(effects.seed, (*effects.noise,), (*effects.noise_bound,), count, lanes)


@functools.lru_cache(maxsize=2)  # for a run and its continuation, in a sweep's next batch
def _repeated_noise(seed: int, sizes: tuple, bounds: tuple, count: int, lanes: int) -> Array:
    return _noise(seed, np.array(sizes), np.array(bounds), count).repeat(lanes)


def _noise(seed: int, sizes: Array, bounds: Array, count: int) -> Array:
    samples = sizes * np.random.default_rng(seed).standard_normal((count, len(sizes)))
    return samples.clip(-bounds, bounds)


@functools.lru_cache(maxsize=64)
def delay_taps(steps: float, held: bool) -> tuple[list[int], list[list[float]]]:
    """How to read a signal `steps` late at a step's start, middle and end, and as its mean.

    For each place: the steps back to the newest point used, and the weights of that point and
    the three before it. A smooth signal is read from the cubic through them, which keeps RK4's
    order. A `held` signal, constant over each step, is read as its mean over the step.
    """
    whole, part = divmod(steps, 1)
    mean = [1 - part, part, 0.0, 0.0]
    if held:
        return [int(whole)] * 4, [mean] * 4
    backs, weights = [], []
    for place in (0.0, 0.5, 1.0):
        back = max(0, math.floor(steps - place) - 1)
        age = steps - place - back
        backs.append(back)
        weights.append(
            [math.prod((age - j) / (k - j) for j in range(4) if j != k) for k in range(4)]
        )
    return [*backs, int(whole)], [*weights, mean]
