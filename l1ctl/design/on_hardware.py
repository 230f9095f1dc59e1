"""The parts of the controller that its hardware shapes: the actuator's model, and the baseline."""

from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.add_on import sampled_baseline, with_anti_windup, with_feedforward
from l1ctl.design.factored import Factored
from l1ctl.design.request import Request
from l1ctl.law.actuator import Actuator, filter_crossover, modelled_actuator
from l1ctl.law.baseline import Baseline
from l1ctl.lti.stability import spectral_radius
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import Plant

_BELOW_ESTIMATOR, _OVER_DESIRED = 20.0, 5.0


def loop_crossover(D: LinearSystem, alpha: float, A_desired: Array, holds_omega: bool) -> float:
    """About where the loop crosses over, which sets the lag that a bare rate limit acts through.

    With ω̂ held, the filter may be a designed one, whose fastest pole is far beyond the crossover.
    """
    if not holds_omega:
        return filter_crossover(D)
    return max(alpha / _BELOW_ESTIMATOR, _OVER_DESIRED * spectral_radius(A_desired))


def actuator_model(request: Request, shared: Factored, crossover: float) -> Actuator | None:
    """An add-on is told of all that its baseline was tuned for, so that it leaves that alone.

    That is the hold, and what the plant's dead time and the sensors add to the delay.
    """
    hardware, T, is_add_on = request.hardware, request.sample_time, request.gains.add_on
    model = modelled_actuator(hardware, crossover, T)
    if is_add_on and not request.plant.observer:
        late = np.min(hardware.measurement_delay) + _shared_dead_time(request.plant)
        model = replace(model, delay=model.delay + late)
    is_needed = request.measured or shared.all_pass or (is_add_on and T)
    return model if is_needed or not model.is_ideal else None


def _shared_dead_time(plant: Plant) -> Array:
    """The least dead time on any path from each input."""
    shared = np.full(len(plant.inputs), np.inf)
    if dead := plant.dead_time:
        is_path = dead.B.any(axis=0)
        np.minimum.at(shared, np.array(dead.inputs)[is_path], dead.seconds[is_path])
    return np.where(np.isfinite(shared), shared, 0.0)


def running_baseline(
    request: Request, shared: Factored, actuator: Actuator | None
) -> Baseline | None:
    """The baseline as it runs: the user's is sampled with the law, and a PID does not wind up."""
    given, baseline, T = request.baseline, shared.baseline, request.sample_time
    if given is None or baseline is None:
        return baseline
    if T:
        baseline = with_feedforward(sampled_baseline(given, len(shared.model.C), T), shared.K_g)
    if given.pid and actuator and request.hardware.is_limited:
        shortest = max(2 * ((T or 0) + actuator.delay.max()), 0.1 / shared.rate)
        baseline = with_anti_windup(baseline, given.pid, shortest)
    return baseline
