"""The filter of a real loop, by convex design: see docs/theory/filter.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l1ctl.design.assemble import Choice, assemble
from l1ctl.design.factored import factored
from l1ctl.design.family import plant_family
from l1ctl.design.feedforward import default_integral
from l1ctl.design.gains import MOST_SUBSTEPS, sigma_gain
from l1ctl.design.lowpass import Lowpass
from l1ctl.design.numbers import round_up, two_digits
from l1ctl.design.offset import leaves_offset
from l1ctl.design.optimal_filter.cut import Case
from l1ctl.design.optimal_filter.demands import Demands
from l1ctl.design.optimal_filter.estimator import estimator_speed
from l1ctl.design.optimal_filter.for_loop import filter_for_loop, stated_demands_of
from l1ctl.design.optimal_filter.result import DemandUse, OptimalFilter
from l1ctl.design.request import Request, request_of
from l1ctl.errors import DesignError
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearLoop
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import written

_NOISE_HOLD = 0.005  # of a continuous loop, in time constants of the desired response


def stated_demands(spec: Spec) -> Demands:
    stated = spec.filter
    return Demands(
        max_sensitivity=stated.max_sensitivity,
        max_noise_gain=stated.max_noise_gain,
        max_noise=stated.max_noise,
        order=stated.order,
    )


def design_filter(spec: Spec, demands: Demands) -> tuple[Choice, OptimalFilter]:
    """The best filter within `demands`, whatever `filter.D` is, and the choices that go with it.

    Raises a DesignError that names the demand to relax, if one that is stated cannot be met.
    """
    request = request_of(spec)
    shared, degree = factored(request), factored(request).interactor.degree
    # The loop is cut at its filter, so any that the controller can be built with will do.
    k = two_digits(shared.rate / request.omega_range[1])
    placeholder = Lowpass(k, two_digits(10 * (1 + degree) * shared.rate), degree)
    choice = replace(fast_estimator(spec, placeholder), is_direct=True)
    c = assemble(request, choice)
    is_open = written(spec, "controller.integral") is None and not c.is_add_on
    if spec.gains.integral is None or (is_open and leaves_offset(spec, c)):
        choice = replace(choice, integral=_integral_rate(request))
        c = assemble(request, choice)
    loop = _linear_loop(spec, c, request.omega_start, spec.adaptation.substeps)
    result = _solved(loop, plant_family(spec, c), demands, noise_hold(request))
    if isinstance(result, str):
        raise DesignError(result)
    return replace(choice, D=str(result.D)), result


def fast_estimator(spec: Spec, D: Lowpass | None) -> Choice:
    """The estimator that a filter is designed around, with ω̂ held."""
    given, shared = spec.adaptation, factored(request_of(spec))
    # No filter can usefully be much faster than the plant's slowest unstable zero.
    zeros = abs(np.linalg.eigvals(shared.all_pass.A)) if shared.all_pass else ()
    A, rate = shared.model.closed.A, float(min([shared.rate, *zeros]))
    speed = estimator_speed(A, rate, given.sample_time, given.substeps or MOST_SUBSTEPS)
    return Choice(D, is_damped=True, speed=spec.gains.alpha or speed, holds_omega=True)


def judge_filter(
    spec: Spec, c: Controller, estimates: Sequence[float], substeps: int | None = None
) -> tuple[DemandUse, ...]:
    """How a controller stands to each of the spec's demands, at the worst of the `estimates` ω̂."""
    cases, hold = plant_family(spec, c), noise_hold(request_of(spec))
    judged = [
        _judged(_linear_loop(spec, c, estimate, substeps), cases, stated_demands(spec), hold)
        for estimate in estimates
    ]
    return tuple(max(uses, key=lambda use: use.used) for uses in zip(*judged, strict=True))


def noise_hold(request: Request) -> float:
    """The seconds for which the design takes each sample of the noise to last."""
    stated = request.hardware.noise_dt or request.sample_time
    return stated or round_up(_NOISE_HOLD / factored(request).rate)


def _integral_rate(request: Request) -> float:
    """The filter's own rate is yet to be designed, but it cannot outrun the loop's delays."""
    h, dead = request.hardware, request.plant.dead_time
    late = np.max(h.input_delay + h.actuator_lag) + np.max(h.measurement_delay)
    late += (request.sample_time or 0) + (dead.seconds.max() if dead else 0)
    return default_integral(factored(request).rate, 1 / late if late else np.inf)


def _linear_loop(spec: Spec, c: Controller, omega_hat: float, substeps: int | None) -> LinearLoop:
    given, gamma = spec.adaptation, (sigma_gain(c, spec.adaptation),) * 3
    sets = Adaptation(gamma, spec.uncertainty.omega_range, 0.0, 1.0, holds_omega=True)
    hardware = replace(spec.hardware, seed=0)
    return LinearLoop(c, sets, hardware, given.sample_time, substeps, omega_hat)


@memoized
def _solved(
    loop: LinearLoop, cases: Sequence[Case], demands: Demands, hold: float
) -> OptimalFilter | str:
    """The filter, or why there is none: a refusal is remembered too, for the rows of a sweep."""
    try:
        # A trial step may well overflow. It is then not taken, and the result is checked anyway.
        with np.errstate(all="ignore"):
            return filter_for_loop(loop, cases, demands, hold)
    except DesignError as error:
        return str(error)
    except np.linalg.LinAlgError:
        return (
            "the loop is too ill-conditioned for a filter to be designed. Choose units that make "
            "its signals of order one, leave its fastest modes out of the model, or give filter.D."
        )


_judged = memoized(stated_demands_of)
