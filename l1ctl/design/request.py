"""All of a spec that its controller depends on, and nothing that only a run meets."""

from dataclasses import dataclass, replace

import numpy as np

from l1ctl.law.projection import nominal_gain
from l1ctl.spec.model import Effects, Filter, Gains, Plant, Spec, UserBaseline


@dataclass(frozen=True)
class Request:
    """The stages of a design are memoized by its value."""

    plant: Plant
    omega_range: tuple[float, float]
    hardware: Effects
    measured: bool
    sample_time: float | None
    filter: Filter
    gains: Gains
    m_r: int
    baseline: UserBaseline | None

    @property
    def omega_start(self) -> float:
        return nominal_gain(self.omega_range)

    @property
    def has_ideal_hardware(self) -> bool:
        """Whether the loop is continuous, with no delay, lag, noise or observer."""
        h = self.hardware
        late = np.any([*h.input_delay, *h.measurement_delay, *h.actuator_lag]) or h.actuator
        parts = late, h.is_noisy, self.sample_time, self.plant.dead_time, self.plant.observer
        return not any(parts)


def request_of(spec: Spec) -> Request:
    plant = spec.plant
    if plant.A_m is not None:  # With a stated model, a change to the ODE needs no new design.
        plant = replace(plant, ode=None)
    return Request(
        plant,
        spec.uncertainty.omega_range,
        replace(spec.hardware, seed=0),
        spec.actuator_measured,
        spec.adaptation.sample_time,
        spec.filter,
        spec.gains,
        spec.m_r,
        spec.baseline,
    )
