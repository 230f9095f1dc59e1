"""From a spec to the linear parts of its controller."""

from typing import Any

import numpy as np

from l1ctl.design.controller import Controller
from l1ctl.design.desired import DesiredModel, desired_model
from l1ctl.design.feedforward import unit_dc_gain
from l1ctl.design.interactor import (
    Interactor,
    check_interactor,
    divide,
    find_interactor,
    has_relative_degree_one,
)
from l1ctl.design.lowpass import check_filter, default_filter
from l1ctl.design.numbers import relative_residual, two_digits
from l1ctl.design.predictor import design_predictor
from l1ctl.design.timescale import natural_rate
from l1ctl.errors import DesignError
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.stability import describe_roots
from l1ctl.lti.system import LinearSystem, TransferMatrix
from l1ctl.lti.zeros import unstable_zeros
from l1ctl.memo import memoized
from l1ctl.spec.model import Filter, Gains, Plant, Spec


def build_controller(spec: Spec) -> Controller:
    """Design the controller, or raise a DesignError that names the broken assumption."""
    return _build(spec.plant, spec.filter, spec.gains, spec.uncertainty.omega_range, spec.m_r)


@memoized
def _build(
    plant: Plant, filters: Filter, gains: Gains, omega_range: tuple[float, float], m_r: int
) -> Controller:
    model = desired_model(plant)
    A, B, C = model.A, model.B, model.C
    m = B.shape[1]
    chosen: dict[str, Any] = {}
    rate = natural_rate(A, B, C)
    pole = filters.Z_pole or two_digits(2 * rate)
    interactor = find_interactor(A, B, C, pole)
    if interactor is None:
        raise DesignError("the plant's transfer matrix lacks full column rank.")
    if filters.Z is not None:
        interactor = check_interactor(_realized(filters.Z, "filter.Z", m))
    elif filters.Z_pole is None and interactor.degree:
        chosen["filter.Z_pole"] = pole
    quotient = divide(A, B, C, interactor)
    if not quotient.proper or not has_relative_degree_one(A, quotient.B_bar, C):
        raise DesignError("filter.Z is no interactor of this plant.")
    zeros = unstable_zeros(A, quotient.B_bar, C)
    if zeros.size:
        raise DesignError(f"the plant has unstable zeros at {describe_roots(zeros)}.")
    D, text = default_filter(model, rate, interactor.degree, omega_range)
    if filters.D is None:
        D, chosen["filter.D"] = repeat(D, m), text
    else:
        D = _realized(filters.D, "filter.D", m)
        check_filter(D, omega_range, text)
    filtered = divide(D.A, D.B, D.C, interactor)
    if D.D.any() or not filtered.proper:
        raise DesignError("filter.D has too low a relative degree.")
    crossover = omega_range[1] * float(text.split("/")[0])
    predictor = design_predictor(model, quotient.B_bar, gains, rate, crossover)
    K_g = unit_dc_gain(model, gains.track, m_r, plant.outputs) if gains.K_g is None else gains.K_g
    for key, value in {"K_g": K_g, **vars(predictor)}.items():
        if getattr(gains, key, 0) is None:
            chosen[f"controller.{key}"] = np.asarray(value).tolist()
    P_v, A_v = predictor.P_v, predictor.A_v
    return Controller(
        A_m=A,
        B_m=B,
        C_m=C,
        K=model.K,
        K_baseline=model.K_baseline,
        Z=interactor.Z,
        T_z=quotient.T,
        B_bar=quotient.B_bar,
        K_g=K_g,
        D=D,
        B_f=filtered.B_bar,
        y0_known=gains.y0_known,
        residuals={
            "interactor": quotient.residual,
            "filter": filtered.residual,
            "lyapunov": relative_residual((A_v.T, P_v), (P_v, A_v), (predictor.Q,)),
        },
        chosen=chosen,
        **vars(predictor),
    )


def _realized(matrix: TransferMatrix, key: str, m: int) -> LinearSystem:
    try:
        return repeat(realize(matrix), m // len(matrix))
    except DesignError as error:
        raise DesignError(f"{key}: {error}.") from None
