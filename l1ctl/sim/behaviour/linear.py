"""The linearized loop of a run, and variants of it for a diagnosis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.result import Design
from l1ctl.design.true_plant import model_plant, true_plant
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.margins import ClosedLoop, close_loop
from l1ctl.lti.variance import output_variance
from l1ctl.memo import freeze
from l1ctl.spec.model import Spec

# What the design takes from `hardware` to shape the loop, and its name in a sentence.
SHAPING = {
    "input_delay": "the input delay",
    "measurement_delay": "the measurement delay",
    "actuator_lag": "the actuator's lag",
    "actuator": "the actuator's dynamics",
}
# A disk margin of 2.6 dB and 17°. Below it a loop oscillates for many periods.
LOW_DISK_MARGIN = 0.3


def untold(spec: Spec, *names: str) -> list[str]:
    """Returns those of the effects `names` that differ from what `hardware` states."""
    met, stated = vars(spec.effects), vars(spec.hardware)
    return [name for name in names if freeze(met[name]) != freeze(stated[name])]


def scaled_filter(c: Controller, factor: float) -> Controller:
    """The controller with its D(s) multiplied by `factor`."""
    return replace(c, D=replace(c.D, B=factor * c.D.B), B_f=factor * c.B_f)


@dataclass(frozen=True)
class NearRest:
    """The true plant at the time `t`, linearized at its equilibrium, with no limit reached.

    Each loop is taken at the gain estimate ω̂ that leaves it the least disk margin.
    """

    design: Design
    adaptive: bool
    t: float

    @cached_property
    def plant(self) -> LinearPlant:
        return true_plant(self.design.spec, self.t)

    @cached_property
    def actual(self) -> ClosedLoop:
        return self._closed(self._model)

    @cached_property
    def as_stated(self) -> ClosedLoop:
        """The closed loop with the stated hardware in place of the run's effects."""
        return self._closed(replace(self._model, effects=self.design.spec.hardware))

    @cached_property
    def as_modelled(self) -> ClosedLoop:
        """The closed loop around the design model, at the true plant's input gain."""
        model = model_plant(self.design.controller, self.design.spec.omega, self.plant.dead_time)
        return self._closed(self._model, model)

    @cached_property
    def baseline_alone(self) -> ClosedLoop:
        return self._closed(replace(self._model, adaptation=None))

    def with_filter_gain(self, factor: float) -> ClosedLoop:
        scaled = scaled_filter(self.design.controller, factor)
        return self._closed(replace(self._model, controller=scaled))

    def with_sample_time(self, T: float) -> ClosedLoop:
        return self._closed(replace(self._model, sample_time=T))

    def noise_variance(self, adaptive: bool) -> Array:
        """What the sensors put into each command of a stable loop, with or without L1."""
        spec, model = self.design.spec, self._model
        G = (model if adaptive else replace(model, adaptation=None)).closed(self.plant)
        spread = np.hypot(spec.effects.noise, spec.effects.quantization / np.sqrt(12))
        hold = spec.effects.noise_dt or spec.simulation.output_dt or np.nan
        return output_variance(G.part(["noise"], ["command"]), model.sample_time, spread, hold)

    @property
    def _model(self) -> LinearLoop:
        design, spec = self.design, self.design.spec
        adaptation = design.adaptation if self.adaptive else None
        return LinearLoop(design.controller, adaptation, spec.effects, spec.adaptation.sample_time)

    def _closed(self, model: LinearLoop, plant: LinearPlant | None = None) -> ClosedLoop:
        estimates = gain_estimates(model.adaptation) if model.adaptation else (None,)
        models = (replace(model, omega_hat=estimate) for estimate in estimates)
        with np.errstate(all="ignore"):
            loops = [
                close_loop(one.at_input(plant or self.plant), model.sample_time) for one in models
            ]
            return min(loops, key=lambda loop: loop.disk_margin)
