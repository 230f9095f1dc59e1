"""The linear parts of the controller, once its filter is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.add_on import (
    open_model,
    sampled_baseline,
    user_baseline,
    with_anti_windup,
    with_feedforward,
)
from l1ctl.design.assumptions import default_pole, factor_plant, without_unstable_zeros
from l1ctl.design.desired import DesiredModel, desired_model, plant_model
from l1ctl.design.feedforward import (
    default_integral,
    integral_direction,
    trackable_outputs,
    unit_dc_gain,
)
from l1ctl.design.interactor import Interactor, Quotient
from l1ctl.design.lowpass import divide_filter, filter_rate
from l1ctl.design.numbers import relative_residual
from l1ctl.design.observer import observer_gain
from l1ctl.design.predictor import design_predictor
from l1ctl.design.real_filter import Choice, RealLoop
from l1ctl.design.timescale import natural_rate
from l1ctl.errors import DesignError
from l1ctl.law.actuator import Actuator, modelled_actuator, true_actuator
from l1ctl.law.baseline import Baseline, observer_feedback, state_feedback
from l1ctl.law.controller import Controller
from l1ctl.law.projection import nominal_gain
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.scaling import left_inverse
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.memo import memoized
from l1ctl.spec.model import Filter, Gains, Plant, Spec, UserBaseline


@dataclass(frozen=True)
class Factored:
    """The desired model M(s) = M̄(s) Z(s) B(s), which every filter shares."""

    model: DesiredModel
    baseline: Baseline | None  # in continuous time
    L: Array | None
    K_g: Array
    tracked: tuple[int, ...]
    rate: float
    all_pass: LinearSystem | None
    interactor: Interactor
    quotient: Quotient
    pole: float | None  # of Z, unless the user gave it whole
    chosen: Mapping[str, Any] = field(compare=False)


@dataclass(frozen=True)
class Request:
    """All of a spec that the controller depends on."""

    loop: RealLoop
    filter: Filter
    gains: Gains
    m_r: int
    measured: bool
    baseline: UserBaseline | None


def request_of(spec: Spec) -> Request:
    plant = spec.plant
    if plant.A_m is not None:  # a stated model: a change to the ODE needs no new design
        plant = replace(plant, ode=None)
    known = replace(spec.hardware, seed=0), spec.adaptation.sample_time
    loop = RealLoop(plant, spec.uncertainty.omega_range, *known)
    return Request(loop, spec.filter, spec.gains, spec.m_r, spec.actuator_measured, spec.baseline)


def factored(request: Request) -> Factored:
    """All of the controller that does not depend on D(s), nor on the predictor's gains."""
    loop, gains = request.loop, request.gains
    reference = gains.track, gains.K_g, request.m_r
    omega = nominal_gain(loop.omega_range)
    return _factored(
        loop.plant,
        request.baseline,
        gains.add_on,
        omega,
        replace(request.filter, D=None),
        *reference,
    )


@memoized
def _factored(
    plant: Plant,
    given: UserBaseline | None,
    is_add_on: bool,
    omega: float,
    filters: Filter,
    track: tuple[int, ...] | None,
    K_g: Array | None,
    m_r: int,
) -> Factored:
    chosen: dict[str, Any] = {}
    model, L = plant_model(plant) if given else desired_model(plant), None
    p, m = len(model.C), model.B.shape[1]
    candidates = track or tuple(range(p))
    if given:
        baseline: Baseline | None = user_baseline(given, p)
    else:
        rate = _rate(model, candidates)
        L = observer_gain(model, plant.observer, rate, chosen) if plant.observer else None
        baseline = _baseline(plant, model, L, omega)
    if is_add_on and baseline:
        model = open_model(model, baseline, omega)
    if K_g is None and given and "r" in user_baseline(given, p).ports:
        K_g = np.zeros((m, m_r))
    elif K_g is None:
        K_g = unit_dc_gain(model.closed, track, m_r, plant.outputs)
        chosen["controller.K_g"] = K_g.tolist()
    followed = model
    if is_add_on and baseline:
        baseline = with_feedforward(baseline, K_g)
        model = open_model(model, baseline, omega)
        assert model.loop
        G = model.loop.part(["r"], ["y"])
        followed = DesiredModel(G.A, G.B, G.C, model.K, model.K)
    rate, tracked = _rate(followed, candidates), trackable_outputs(followed, candidates, m_r)
    pole = filters.Z_pole or default_pole(model, rate)
    Z = None if filters.Z is None else _realized(filters.Z, "filter.Z", m)
    invertible, all_pass = without_unstable_zeros(model, pole)
    interactor, quotient = factor_plant(invertible, Z, pole)
    is_chosen = Z is None and filters.Z_pole is None and interactor.degree
    chosen |= {"filter.Z_pole": pole} if is_chosen else {}
    parts = baseline, L, K_g, tuple(tracked), rate, all_pass, interactor, quotient
    return Factored(model, *parts, None if Z else pole, chosen)


def _rate(model: DesiredModel, candidates: tuple[int, ...]) -> float:
    """The natural rate of the outputs that can be tracked, or else of all."""
    tracked = trackable_outputs(model, candidates, model.B.shape[1])
    return natural_rate(model.A, model.B, model.C[tracked] if tracked else model.C)


@memoized
def assemble(request: Request, choice: Choice) -> Controller:
    loop, gains, lowpass, omega_range = (
        request.loop,
        request.gains,
        choice.lowpass,
        request.loop.omega_range,
    )
    found = factored(request)
    model, rate, interactor, quotient = found.model, found.rate, found.interactor, found.quotient
    m, chosen = model.B.shape[1], dict(found.chosen)
    if lowpass:
        D, chosen["filter.D"] = lowpass.system(m), str(lowpass)
    else:
        assert request.filter.D is not None
        D = _realized(request.filter.D, "filter.D", m)
    filtered = divide_filter(D, interactor, omega_range)

    crossover = filter_rate(D, omega_range[1])
    predictor = design_predictor(model, quotient.B_bar, gains, rate, crossover, choice.calm)
    K_g, followed = found.K_g, list(found.tracked)
    values = {"K_g": K_g, **vars(predictor)}
    for key in ("alpha", "Q", "epsilon_q", "P_y", "K_v"):
        if getattr(gains, key) is None:
            chosen[f"controller.{key}"] = _as_written(values[key], key in ("Q", "P_y"))
    k_i = gains.integral
    if k_i is None:
        k_i = chosen["controller.integral"] = default_integral(rate, filter_rate(D, omega_range[0]))
    actuator = _actuator_model(request, found, D)
    A_v, P_v = predictor.A_v, predictor.P_v
    return Controller(
        A_m=model.A,
        B_m=model.B,
        C_m=model.C,
        K=model.K,
        K_baseline=model.K_baseline,
        Z=interactor.Z,
        T_z=quotient.T,
        B_bar=quotient.B_bar,
        D=D,
        B_f=filtered.B_bar,
        y0_known=gains.y0_known,
        tracked=tuple(followed),
        baseline=_running_baseline(request, found, actuator),
        all_pass=found.all_pass,
        nominal_loop=model.loop,
        is_direct=gains.feedforward == "direct" and not gains.add_on,
        L=found.L,
        K_i=k_i * integral_direction(model, K_g, followed) if k_i else None,
        actuator=actuator,
        actuator_gain=true_actuator(loop.hardware).dc_gain,
        measured=request.measured,
        residuals={
            "interactor": quotient.residual,
            "filter": filtered.residual,
            "lyapunov": relative_residual((A_v.T, P_v), (P_v, A_v), (predictor.Q,)),
        },
        chosen=chosen,
        **values,
    )


def _actuator_model(request: Request, found: Factored, D: LinearSystem) -> Actuator | None:
    """An add-on is told of all that its baseline was tuned for, so that it leaves that alone.

    That is the hold, and what the plant's dead time and the sensors add to the delay.
    """
    loop, is_add_on = request.loop, request.gains.add_on
    model = modelled_actuator(loop.hardware, D, loop.sample_time)
    if is_add_on and not loop.plant.observer:
        shared = np.min(loop.hardware.measurement_delay) + _shared_dead_time(loop.plant)
        model = replace(model, delay=model.delay + shared)
    is_needed = request.measured or found.all_pass or (is_add_on and loop.sample_time)
    return model if is_needed or not model.is_ideal else None


def _shared_dead_time(plant: Plant) -> Array:
    """The least dead time on any path from each input."""
    shared = np.full(len(plant.inputs), np.inf)
    if dead := plant.dead_time:
        is_path = dead.B.any(axis=0)
        np.minimum.at(shared, np.array(dead.inputs)[is_path], dead.seconds[is_path])
    return np.where(np.isfinite(shared), shared, 0.0)


def _running_baseline(
    request: Request, found: Factored, actuator: Actuator | None
) -> Baseline | None:
    """The baseline as it runs: the user's is sampled with the law, and a PID does not wind up."""
    given, baseline, T = request.baseline, found.baseline, request.loop.sample_time
    if given is None or baseline is None:
        return baseline
    if T:
        baseline = with_feedforward(sampled_baseline(given, len(found.model.C), T), found.K_g)
    if given.pid and actuator and request.loop.hardware.is_limited:
        shortest = max(2 * ((T or 0) + actuator.delay.max()), 0.1 / found.rate)
        baseline = with_anti_windup(baseline, given.pid, shortest)
    return baseline


def _baseline(plant: Plant, model: DesiredModel, L: Array | None, omega: float) -> Baseline | None:
    """What applies −K x. An observer takes the input's gain to be `omega`."""
    A, B, C, K = model.A + model.B @ model.K, model.B, model.C, model.K_baseline
    if L is not None:
        return observer_feedback(A, omega * B, C, K, L, start=np.linalg.pinv(C).astype(float))
    if not K.any():
        return None
    return state_feedback(K, left_inverse(C) if plant.feedback == "sensors" else None)


def _realized(matrix: TransferMatrix, key: str, m: int) -> LinearSystem:
    try:
        return repeat(realize(matrix), m // len(matrix))
    except DesignError as error:
        raise DesignError(f"{key}: {error}") from None


def _as_written(value: Any, square: bool) -> Any:
    """A number, or a list of rows. A multiple of the identity is written as that number."""
    if square and np.array_equal(value, value[0, 0] * np.eye(len(value))):
        value = value[0, 0]
    return np.asarray(value).tolist()
