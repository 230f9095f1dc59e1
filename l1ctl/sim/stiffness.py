"""How fast the loop can move, from which the steps are chosen. All rates are in rad/s."""

import math
from collections.abc import Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, parameter, plant_input, state
from l1ctl.law.actuator import true_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.rates import adaptation_rate, added_rate, observer_coupling, ringing_squared
from l1ctl.memo import memoized

# RK4 amplifies an oscillation of more than this many radians a step.
RK4_LIMIT = 2 * math.sqrt(2)


def controller_rate(design: Design, size: float = 1.0) -> float:
    """The controller's fastest rate, with signals `size` times as large as the design expects."""
    linear, gain, u_z, x_g = _controller_scales(
        design.controller, design.adaptation.omega_range[1], design.scales.x, design.scales.u
    )
    ringing = ringing_squared(gain, design.adaptation.gamma, (size * u_z) ** 2, (size * x_g) ** 2)
    return max(linear, math.sqrt(ringing))


def controller_substeps(design: Design, sample_time: float) -> int:
    """The RK4 steps that the controller takes in a sample: one for each radian that it can ring."""
    chosen = math.ceil(sample_time * controller_rate(design))
    return design.spec.adaptation.substeps or max(1, chosen)


def plant_rate(design: Design) -> float:
    """The fastest rate outside the controller, from the plant's Jacobian at rest and near it."""
    spec, c, ode = design.spec, design.controller, design.spec.plant.ode
    if ode:
        expressions, rest, u_e = ode.rates, np.concatenate([ode.x_e, ode.extra_x0]), ode.u_e
    else:
        expressions, rest, u_e = spec.uncertainty.f or (), np.zeros(len(c.A_m)), None
    own = _plant_rate(c, expressions, rest, u_e, spec.uncertainty.rho_0, spec.parameters)
    return max(
        own,
        _filter_rate(c, spec.uncertainty.omega_range[1]),
        true_actuator(spec.effects, c.D).fastest,
    )


@memoized
def _controller_scales(c: Controller, omega: float, x: float, u: float) -> tuple[float, ...]:
    """The fastest linear mode, the loop gain, and the sizes of ‖u_z‖₂ and ‖x̂_g‖."""
    CA = c.C_m @ c.A_m
    errors = np.block([[c.A_v, -observer_coupling(c)], [CA, -c.alpha * np.eye(len(CA))]])
    linear = max(_radius(errors), _radius(c.Z.A), _filter_rate(c, omega), added_rate(c))
    x_u = -np.linalg.solve(c.Z.A, c.Z.B) * u
    u_z = np.linalg.norm(c.Z.C @ x_u + c.Z.D * u)
    x_g = max(x + np.abs(c.T_z @ x_u).max(), np.abs(x_u).max(initial=0))
    return linear, adaptation_rate(c), float(u_z), float(x_g)


@memoized
def _filter_rate(c: Controller, omega: float) -> float:
    return max(_radius(c.D.A), _radius(c.D.A - omega * c.D.B @ c.D.C))


@memoized
def _plant_rate(
    c: Controller,
    expressions: tuple[sympy.Expr, ...],
    rest: Array,
    u_e: Array | None,
    spread: float,
    parameters: Mapping[str, float],
) -> float:
    """`expressions` are an ODE's rates where `u_e` is given, and f otherwise."""
    n, size = len(c.A_m), len(rest)
    values: dict[sympy.Symbol, float | Array] = {parameter(k): v for k, v in parameters.items()}
    values |= {TIME: 0.0} | {plant_input(j): u for j, u in enumerate([] if u_e is None else u_e)}
    fastest = max(_radius(c.A_m), _radius(c.A_m + c.B_m @ c.K))
    for offset in (0.0, spread):
        point = rest + offset * (np.arange(size) < n)
        step = 1e-7 * np.maximum(1, np.abs(point))
        points = np.column_stack([point, point[:, None] + np.diag(step)])
        values |= {state(i): row for i, row in enumerate(points)}
        rows = np.array([np.broadcast_to(evaluate(e, values), size + 1) for e in expressions])
        with np.errstate(all="ignore"):
            ahead = (rows[:, 1:] - rows[:, :1]) / step
        # A difference across a jump is no rate, and such a jump is of the size of its function.
        jump = np.abs(ahead * step) > 1e-2 * np.maximum(1, np.abs(rows[:, :1]))
        jacobian = np.where(np.isfinite(ahead) & ~jump, ahead, 0)
        fastest = max(fastest, _radius(c.A_m + c.B_m @ jacobian if u_e is None else jacobian))
    return fastest


def _radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))
