"""The linear parts of the controller, once its filter is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.assumptions import default_pole, factor_plant
from l1ctl.design.desired import DesiredModel, desired_model
from l1ctl.design.feedforward import (
    default_integral,
    trackable_outputs,
    trim_direction,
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
from l1ctl.law.actuator import modelled_actuator, true_actuator
from l1ctl.law.baseline import Baseline, observer_feedback, state_feedback
from l1ctl.law.controller import Controller
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.scaling import left_inverse
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.memo import memoized
from l1ctl.spec.model import Filter, Gains, Plant, Spec


@dataclass(frozen=True)
class Factored:
    """The desired model M(s) = M̄(s) Z(s), which every filter shares."""

    model: DesiredModel
    rate: float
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


def request_of(spec: Spec) -> Request:
    plant = spec.plant
    if plant.A_m is not None:  # a stated model: a change to the ODE needs no new design
        plant = replace(plant, ode=None)
    known = replace(spec.hardware, seed=0), spec.adaptation.sample_time
    loop = RealLoop(plant, spec.uncertainty.omega_range, *known)
    return Request(loop, spec.filter, spec.gains, spec.m_r, spec.actuator_measured)


@memoized
def factored(plant: Plant, filters: Filter, track: tuple[int, ...] | None) -> Factored:
    model = desired_model(plant)
    p, m = len(model.C), model.B.shape[1]
    tracked = trackable_outputs(model, track or tuple(range(p)), m)
    rate = natural_rate(model.A, model.B, model.C[tracked] if tracked else model.C)
    pole = filters.Z_pole or default_pole(model, rate)
    Z = None if filters.Z is None else _realized(filters.Z, "filter.Z", m)
    interactor, quotient = factor_plant(model, Z, pole)
    is_chosen = Z is None and filters.Z_pole is None and interactor.degree
    chosen = {"filter.Z_pole": pole} if is_chosen else {}
    return Factored(model, rate, interactor, quotient, None if Z else pole, chosen)


@memoized
def assemble(request: Request, choice: Choice) -> Controller:
    loop, gains, m_r, lowpass = request.loop, request.gains, request.m_r, choice.lowpass
    plant, omega_range = loop.plant, loop.omega_range
    found = factored(plant, replace(request.filter, D=None), gains.track)
    model, rate, interactor, quotient = found.model, found.rate, found.interactor, found.quotient
    p, m, chosen = len(model.C), model.B.shape[1], dict(found.chosen)
    if lowpass:
        D, chosen["filter.D"] = lowpass.system(m), str(lowpass)
    else:
        assert request.filter.D is not None
        D = _realized(request.filter.D, "filter.D", m)
    filtered = divide_filter(D, interactor, omega_range)

    crossover = filter_rate(D, omega_range[1])
    predictor = design_predictor(model, quotient.B_bar, gains, rate, crossover, choice.calm)
    K_g = unit_dc_gain(model, gains.track, m_r, plant.outputs) if gains.K_g is None else gains.K_g
    values = {"K_g": K_g, **vars(predictor)}
    for key in ("K_g", "alpha", "Q", "epsilon_q", "P_y", "K_v"):
        if getattr(gains, key) is None:
            chosen[f"controller.{key}"] = _as_written(values[key], key in ("Q", "P_y"))
    L = observer_gain(model, plant.observer, rate, chosen) if plant.observer else None
    followed = trackable_outputs(model, gains.track or tuple(range(p)), m_r)
    k_i = gains.integral
    if k_i is None:
        k_i = chosen["controller.integral"] = default_integral(rate, filter_rate(D, omega_range[0]))
    actuator = modelled_actuator(loop.hardware, D, loop.sample_time)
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
        baseline=_baseline(plant, model, L, min(max(1.0, omega_range[0]), omega_range[1])),
        L=L,
        K_i=k_i * trim_direction(model, K_g, followed) if k_i else None,
        actuator=None if actuator.is_ideal and not request.measured else actuator,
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
