"""The linear parts of the controller, once its filter is chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l1ctl.design.factored import factored, realized
from l1ctl.design.feedforward import default_integral, integral_direction
from l1ctl.design.lowpass import Lowpass, divide_filter, filter_rate, is_lowpass
from l1ctl.design.numbers import relative_residual, two_digits
from l1ctl.design.on_hardware import actuator_model, loop_crossover, running_baseline
from l1ctl.design.predictor import design_predictor
from l1ctl.design.request import Request
from l1ctl.law.actuator import true_actuator
from l1ctl.law.controller import Controller
from l1ctl.lti.realize import repeat
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized
from l1ctl.spec.faults import Faults
from l1ctl.spec.sections.transfers import filter_matrix
from l1ctl.spec.values import Values

_ALPHA_OVER_FILTER = 2.0


@dataclass(frozen=True)
class Choice:
    """What the design has settled, where the spec leaves it open."""

    D: Lowpass | str | None = None  # a text for a designed filter, and None for the spec's own
    is_damped: bool = False  # whether the estimates are well damped at the default Γ
    speed: float | None = None  # of the estimator; None to follow the filter's crossover
    holds_omega: bool = False
    is_direct: bool = False  # whether K_g r goes around the filter
    integral: float | None = None  # the rate of the integral action; None for the spec's own


@memoized
def assemble(request: Request, choice: Choice) -> Controller:
    shared, gains, omega_range = factored(request), request.gains, request.omega_range
    model, rate, quotient = shared.model, shared.rate, shared.quotient
    chosen = dict(shared.chosen) | ({"filter.D": str(choice.D)} if choice.D else {})
    entry = realized_filter(request, choice.D)
    D = repeat(entry, model.B.shape[1] // len(entry.D))
    held = request.omega_start if choice.holds_omega else None
    filtered = divide_filter(D, entry, shared.interactor, omega_range, held)
    is_plain = held is None or is_lowpass(entry, omega_range)
    low, high = omega_range if is_plain else (request.omega_start,) * 2

    speed = choice.speed or two_digits(_ALPHA_OVER_FILTER * filter_rate(D, high))
    predictor = design_predictor(model, quotient.B_bar, gains, rate, speed, choice.is_damped)
    K_g, followed = shared.K_g, list(shared.tracked)
    values = {"K_g": K_g, **vars(predictor)}
    for key in ("alpha", "Q", "epsilon_q", "P_y", "K_v"):
        if getattr(gains, key) is None:
            chosen[f"controller.{key}"] = _as_written(values[key], key in ("Q", "P_y"))
    k_i = gains.integral
    if choice.integral or k_i is None:
        k_i = choice.integral or default_integral(rate, filter_rate(D, low))
        chosen["controller.integral"] = k_i
    if choice.is_direct and gains.feedforward is None:
        chosen["controller.feedforward"] = "direct"
    feedforward = chosen.get("controller.feedforward", gains.feedforward)
    crossover = loop_crossover(D, predictor.alpha, model.closed.A, choice.holds_omega)
    actuator = actuator_model(request, shared, crossover)
    A_v, P_v = predictor.A_v, predictor.P_v
    return Controller(
        A_m=model.A,
        B_m=model.B,
        C_m=model.C,
        K=model.K,
        K_baseline=model.K_baseline,
        Z=shared.interactor.Z,
        T_z=quotient.T,
        B_bar=quotient.B_bar,
        D=D,
        B_f=filtered.B_bar,
        needs_held_omega=not is_plain,
        y0_known=gains.y0_known,
        tracked=tuple(followed),
        baseline=running_baseline(request, shared, actuator),
        all_pass=shared.all_pass,
        nominal_loop=model.loop,
        is_direct=feedforward == "direct" and not gains.add_on,
        L=shared.L,
        K_i=k_i * integral_direction(model, K_g, followed) if k_i else None,
        actuator=actuator,
        actuator_gain=true_actuator(request.hardware).dc_gain,
        measured=request.measured,
        residuals={
            "interactor": quotient.residual,
            "filter": filtered.residual,
            "lyapunov": relative_residual((A_v.T, P_v), (P_v, A_v), (predictor.Q,)),
        },
        chosen=chosen,
        **values,
    )


def realized_filter(request: Request, D: Lowpass | str | None) -> LinearSystem:
    """D(s): m×m, or 1×1 for all the inputs alike.

    A text is read just as a spec's would be, so that pasting it back changes no bit.
    """
    if isinstance(D, Lowpass):
        return D.system(1)
    matrix = filter_matrix(D, Values({}, Faults()), 1, "") if D else request.filter.D
    assert matrix is not None
    return realized(matrix, "filter.D")


def _as_written(value: Any, square: bool) -> Any:
    """A number, or a list of rows. A multiple of the identity is written as that number."""
    if square and np.array_equal(value, value[0, 0] * np.eye(len(value))):
        value = value[0, 0]
    return np.asarray(value).tolist()
