"""Measure a controller from outside, by running it around the plant. Nothing here is l1ctl's."""

import numpy as np

from comparison.controllers import Regulator
from comparison.pid_search import Peaks
from comparison.plants import Array, Plant

_PULSE = 1e-6  # small enough to meet no limit
_AT_REST = 1e-6  # of a pulse response's peak, in the last tenth of a horizon
_MOST_HORIZONS, _TRANSFORM = 20, 1 << 16


def load_error(plant: Plant, controller: Regulator) -> float:
    """∫|y| dt after a unit step of load: the sum over inputs and outputs, and the mean over ω."""
    m = plant.shape[1]
    runs = (
        _Loop(plant, controller, gain).run(load)[0] for gain in plant.gains for load in np.eye(m)
    )
    return float(sum(abs(y[:, :m]).sum() for y in runs) * plant.T / len(plant.gains))


def peaks(plant: Plant, controller: Regulator) -> Peaks:
    """The peaks at the plant's input and the worst ω, from the transforms of pulse responses."""
    (p, m), each = plant.shape, []
    for gain in plant.gains:
        pulses = np.eye(m + p)
        columns = [_transform(_Loop(plant, controller, gain), one[:m], one[m:]) for one in pulses]
        minus_T, noise = np.split(np.stack(columns, axis=-1), [m], axis=-1)
        each.append([_peak(M) for M in (np.eye(m) + minus_T, minus_T, noise)])
    return Peaks(*np.max(each, axis=0).tolist())


def _peak(M: Array) -> float:
    return float(np.linalg.norm(M, 2 if M.shape[1] > 1 else None, axis=(1, 2)).max())


def _transform(loop: "_Loop", load: Array, noise: Array) -> Array:
    """The frequency response of the command. It is an error if the loop does not come to rest."""
    commands = loop.run(_PULSE * load, _PULSE * noise, samples=1)[1]
    for _ in range(_MOST_HORIZONS):
        commands = np.vstack([commands, loop.run(0 * load)[1]])
        if abs(commands[-loop.plant.samples // 10 :]).max() < _AT_REST * abs(commands).max():
            return np.asarray(np.fft.rfft(commands / _PULSE, _TRANSFORM, axis=0))
    raise RuntimeError("the loop does not come to rest after a pulse")


class _Loop:
    """It starts at rest. The load joins the command, ahead of the plant's gain and delays."""

    def __init__(self, plant: Plant, controller: Regulator, gain: float) -> None:
        self.plant, self.controller, self.gain = plant, controller, gain
        self.x = np.zeros(len(plant.held[0]))
        self.sent = [[0.0] * plant.shape[1]] * max(plant.lags)
        controller.reset()
        controller(np.zeros(plant.shape[0]))

    def run(self, load: Array, noise: Array | float = 0.0, samples: int = 0) -> tuple[Array, Array]:
        """The outputs and the commands for some more samples: by default, a horizon."""
        plant, outputs, commands = self.plant, [], []
        A, B, C = plant.held
        B = self.gain * B
        taps = [(-1 - lag, one.input) for lag, one in zip(plant.lags, plant.channels, strict=True)]
        for _ in range(samples or plant.samples):
            outputs.append(C @ self.x)
            commands.append(self.controller(outputs[-1] + noise))
            self.sent.append((commands[-1] + load).tolist())
            self.x = A @ self.x + B @ [self.sent[age][j] for age, j in taps]
        return np.array(outputs), np.array(commands)
