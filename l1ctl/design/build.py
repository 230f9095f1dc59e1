"""From a spec to the linear parts of its controller."""

from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.design.assumptions import default_pole, factor_plant
from l1ctl.design.desired import desired_model
from l1ctl.design.feedforward import (
    default_integral,
    trackable_outputs,
    trim_direction,
    unit_dc_gain,
)
from l1ctl.design.lowpass import default_filter, divide_filter, filter_rate
from l1ctl.design.numbers import relative_residual
from l1ctl.design.observer import observer_gain
from l1ctl.design.predictor import design_predictor
from l1ctl.design.timescale import natural_rate
from l1ctl.errors import DesignError
from l1ctl.law.actuator import modelled_actuator, true_actuator
from l1ctl.law.controller import Controller
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.memo import memoized
from l1ctl.spec.model import Effects, Filter, Gains, Plant, Spec


def build_controller(spec: Spec) -> Controller:
    """Design the controller, or raise a DesignError that names the broken assumption."""
    plant = spec.plant
    if plant.A_m is not None:  # a stated model: a change to the ODE needs no new design
        plant = replace(plant, ode=None)
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            ideal = _build(plant, spec.filter, spec.gains, spec.uncertainty.omega_range, spec.m_r)
            T = spec.adaptation.sample_time
            return with_hardware(ideal, spec.hardware, spec.actuator_measured, T)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise DesignError(
            "the design is too ill-conditioned for double precision. Choose units that make the "
            "states, inputs and outputs of order one, keep fast and slow states apart, or leave "
            "the fastest modes out of the model."
        ) from error


@memoized
def _build(
    plant: Plant, filters: Filter, gains: Gains, omega_range: tuple[float, float], m_r: int
) -> Controller:
    model = desired_model(plant)
    p, m = len(model.C), model.B.shape[1]
    chosen: dict[str, Any] = {}
    tracked = trackable_outputs(model, gains.track or tuple(range(p)), m)
    rate = natural_rate(model.A, model.B, model.C[tracked] if tracked else model.C)

    pole = filters.Z_pole or default_pole(model, rate)
    Z = None if filters.Z is None else _realized(filters.Z, "filter.Z", m)
    interactor, quotient = factor_plant(model, Z, pole)
    if Z is None and filters.Z_pole is None and interactor.degree:
        chosen["filter.Z_pole"] = pole

    if filters.D is None:
        D, chosen["filter.D"] = default_filter(model, rate, interactor.degree, omega_range)
    else:
        D = _realized(filters.D, "filter.D", m)
    filtered = divide_filter(D, interactor, omega_range)

    predictor = design_predictor(model, quotient.B_bar, gains, rate, filter_rate(D, omega_range[1]))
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
        L=L,
        K_i=k_i * trim_direction(model, K_g, followed) if k_i else None,
        actuator=None,
        actuator_gain=np.ones(m),
        measured=False,
        residuals={
            "interactor": quotient.residual,
            "filter": filtered.residual,
            "lyapunov": relative_residual((A_v.T, P_v), (P_v, A_v), (predictor.Q,)),
        },
        chosen=chosen,
        **values,
    )


@memoized
def with_hardware(
    c: Controller, hardware: Effects, measured: bool, sample_time: float | None
) -> Controller:
    """The controller with a model of its actuator, unless that is ideal and not measured."""
    model = modelled_actuator(hardware, c.D, sample_time)
    if model.is_ideal and not measured:
        return c
    gain = true_actuator(hardware, c.D).dc_gain
    return replace(c, actuator=model, actuator_gain=gain, measured=measured)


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
