"""The loop around the plant, as blocks with sized ports, and the wires between them.

    plant ─ sensors (delay, noise) ─ controller (baseline and law) ─ hold ─ delay ─ actuator ─ plant

The simulator, the linear model, the loop certificate and the tube all take their wiring from a
`Diagram`. Each has its own way to treat a delay, a sample and a limit, and none knows what the
controller holds. The controller's ports are fed by:

- a sensor of the same name;
- a recall, which is one of its own outputs from an earlier time;
- the reference, at `r`, and the actuator's output, at `applied`.
"""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator, true_actuator
from l1ctl.law.controller import Controller
from l1ctl.lti.network import split
from l1ctl.spec.model import Effects

ASSUMED_DEVIATIONS = 3  # of Gaussian noise that has no stated bound


@dataclass(frozen=True)
class Sensor:
    """It reads the plant's outputs, or `state_gain` times its state. Arrays have a row an entry."""

    port: str
    delay: Array
    error: Array  # the bound on its noise, and half a step of rounding
    state_gain: Array | None = None

    def rows(self, C: Array) -> Array:
        """What it reads of a plant with y = C x. The design's states come first in that x."""
        if self.state_gain is None:
            return C
        return np.pad(self.state_gain, ((0, 0), (0, C.shape[1] - self.state_gain.shape[1])))


@dataclass(frozen=True)
class Diagram:
    """All but the plant, which takes the actuator's output and gives x and y."""

    sensors: tuple[Sensor, ...]  # `y` comes first, and only it has errors
    controller: Controller
    sample_time: float | None  # of the controller and its hold
    actuator: Actuator  # with the delay before it

    @property
    def sensor_ports(self) -> dict[str, int]:
        return {sensor.port: len(sensor.delay) for sensor in self.sensors}

    @property
    def sensor_delays(self) -> Array:
        return np.concatenate([sensor.delay for sensor in self.sensors])

    @property
    def sensor_errors(self) -> Array:
        return self.sensors[0].error

    def sensor_rows(self, C: Array) -> Array:
        """What all the sensors read of a plant with y = C x, stacked."""
        return np.vstack([sensor.rows(C) for sensor in self.sensors])

    def readings(self, sensed: Array, errors: Array) -> dict[str, Array]:
        """By port, from the stacked entries as they arrive and the errors of y."""
        by_port = split(sensed, self.sensor_ports)
        return by_port | {"y": by_port["y"] + errors}


def noise_bounds(effects: Effects) -> Array:
    """Return each sensor's `noise_bound`, or three standard deviations where it has none."""
    is_stated = np.isfinite(effects.noise_bound)
    return np.where(is_stated, effects.noise_bound, ASSUMED_DEVIATIONS * effects.noise)


def loop_diagram(controller: Controller, effects: Effects, sample_time: float | None) -> Diagram:
    """The controller among the sensors and actuators that `effects` describe."""
    noise = noise_bounds(effects)
    delay = np.broadcast_to(effects.measurement_delay, len(noise)).astype(float)
    sensors = [Sensor("y", delay, noise + effects.quantization / 2)]
    if (baseline := controller.baseline) and "baseline" in baseline.ports:
        perfect = np.zeros(len(baseline.C))
        sensors.append(Sensor("baseline", perfect, perfect, baseline.state_gain))
    return Diagram(tuple(sensors), controller, sample_time, true_actuator(effects))
