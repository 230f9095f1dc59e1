"""Runs at the edge of all that a spec states and its header covers."""

from collections.abc import Iterator

import numpy as np
from user_plant import Case, TrueLoop

SAMPLES = 600
_PULSE = 20  # the sample at which a probe strikes, after the first delays have filled


def hard_runs(rng: np.random.Generator, loop: TrueLoop, runs: int) -> list[tuple[Case, np.ndarray]]:
    """Each case with its peaks. A third are aimed, each at one state or input."""
    signs = _pulse_signs(loop)
    outcomes = []
    for k in range(runs):
        case = random_case(rng, loop)
        if k % 3 == 2:
            # Pushes in the reversed pattern of a pulse's response all add up at the run's end.
            aimed = rng.choice([-1, 1]) * signs[::-1, :, k // 3 % (loop.n + loop.m)]
            references, noise = np.split(aimed, [len(loop.promise.r_max)], axis=1)
            case = case._replace(references=references * loop.promise.r_max, noise=noise)
        outcomes.append((case, loop.run(case)[1]))
    return outcomes


def random_case(rng: np.random.Generator, loop: TrueLoop) -> Case:
    promise, stated = loop.promise, loop.spec["uncertainty"]

    def drawn(low: float, high: float) -> float:
        return rng.choice([low, high, rng.uniform(low, high)], p=[0.42, 0.42, 0.16])

    def or_own(values: np.ndarray, is_stated: bool) -> np.ndarray:
        return values * np.nan if is_stated and rng.random() < 0.5 else values

    low, high = stated["omega_range"]
    separate = 1 if promise.shares_gain else loop.m
    gains = np.ones((SAMPLES, loop.m)) * [drawn(low, high) for _ in range(separate)]
    if promise.gain_may_change and rng.random() < 0.5:
        gains = np.where(_switching(rng, loop.m) > 0, high, low)
    # The spec's own sizes count too, unless the header says that it covers only a share of them.
    is_whole = not promise.is_scaled
    rho_0 = max(promise.rho_0, stated.get("rho_0", 0) * is_whole)
    start = np.array([drawn(-rho_0, rho_0) for _ in range(loop.n)])
    references = promise.r_max * _switching(rng, len(promise.r_max))
    return Case(
        parameters=np.array([drawn(*ends) for ends in loop.ranges.values()]),
        start=or_own(start, is_whole and "x0" in loop.spec["plant"]),
        gains=or_own(gains, "omega" in stated),
        references=or_own(references, is_whole and isinstance(loop.spec.get("reference"), str)),
        noise=_switching(rng, len(loop.C)),
    )


def _switching(rng: np.random.Generator, channels: int) -> np.ndarray:
    """±1 in each channel: a square wave of any period, from two samples to none, or random."""
    holds = np.exp(rng.uniform(0, np.log(3 * SAMPLES), channels)).astype(int)
    waves = np.where(np.arange(SAMPLES)[:, None] // holds % 2, -1.0, 1.0)
    return waves * rng.choice([-1, 1], waves.shape if rng.random() < 0.1 else channels)


def _pulse_signs(loop: TrueLoop) -> np.ndarray:
    """The sign of each signal after a pulse in each reference and noise: sample × push × signal."""
    references, length = len(loop.promise.r_max), SAMPLES + _PULSE
    sizes = np.concatenate([loop.promise.r_max, np.ones(len(loop.C))])
    middles = np.array([np.mean(ends) for ends in loop.ranges.values()])
    gains = np.full((length, loop.m), loop.spec["uncertainty"]["omega_range"][1])

    def traces() -> Iterator[np.ndarray]:
        for pulse in (0 * sizes, *np.diag(sizes)):
            pushes = np.outer(np.arange(length) == _PULSE, pulse)
            case = Case(middles, np.zeros(loop.n), gains, *np.split(pushes, [references], axis=1))
            yield np.nan_to_num(loop.run(case)[0][_PULSE:])

    quiet, *struck = traces()
    return np.stack([np.where(trace >= quiet, 1.0, -1.0) for trace in struck], axis=1)
