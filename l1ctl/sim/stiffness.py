"""How fast the loop can move, from which the steps are chosen. All rates are in rad/s."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.gains import ringing_rate
from l1ctl.design.on_hardware import loop_crossover
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.symbols import TIME, parameter_values, plant_input, state
from l1ctl.law.actuator import Actuator, stand_in_speed, true_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.rates import (
    fastest_filter_mode,
    linear_rate,
)
from l1ctl.lti.stability import spectral_radius
from l1ctl.memo import memoized

# RK4 amplifies an oscillation of more than this many radians a step.
RK4_LIMIT = 2 * math.sqrt(2)


def loop_rates(design: Design, size: float) -> dict[str, float]:
    """The motions that no step may skip, as they are not linear, not stable, or the loop's own."""
    spec, c = design.spec, design.controller
    is_continuous = not spec.adaptation.sample_time
    ringing = ringing_rate(design, size) if is_continuous else 0.0
    actuators = [simulated_actuator(design)]
    if is_continuous and c.actuator:
        actuators.append(c.actuator)
    return {
        "the adaptation loop (controller.gamma)": ringing,
        "the filter's loop": fastest_filter_mode(c, design.adaptation.omega_highest),
        "an unstable mode of the plant": _plant_modes(design)[1],
        "the lag through which a rate limit acts": max(
            float(a.speed[np.isfinite(a.rate_limit)].max(initial=0)) for a in actuators
        ),
    }


def fastest_mode(design: Design) -> float:
    """Of all that runs in continuous time, linearized at rest and near it."""
    spec, c = design.spec, design.controller
    omega = design.adaptation.omega_highest
    own = 0.0 if spec.adaptation.sample_time else linear_rate(c, omega)
    return max(own, _plant_modes(design)[0], simulated_actuator(design).fastest)


def simulated_actuator(design: Design) -> Actuator:
    """The true actuator, with a very fast lag for any rate limit that has none to act through."""
    actuator, c, T = (
        true_actuator(design.spec.effects),
        design.controller,
        design.spec.adaptation.sample_time,
    )
    if not actuator.slewing.size:
        return actuator
    # A sampled baseline crosses over at no more than about a radian in two samples.
    baseline = min(
        spectral_radius(c.desired.A if c.is_add_on else c.K @ c.B_m), 0.5 / T if T else math.inf
    )
    speed = actuator.speed.copy()
    crossover = loop_crossover(c.D, c.alpha, c.desired.A, design.adaptation.holds_omega)
    speed[actuator.slewing] = stand_in_speed(max(crossover, baseline))
    return replace(actuator, speed=speed)


def _plant_modes(design: Design) -> tuple[float, float]:
    """The fastest mode of the plant's Jacobian at rest and near it, and the fastest that grows."""
    spec, c, ode = design.spec, design.controller, design.spec.plant.ode
    if ode:
        own, rest, u_e = ode.rates, np.concatenate([ode.x_e, ode.extra_x0]), ode.u_e
    else:
        own, rest, u_e = spec.uncertainty.f or (), np.zeros(len(c.A_m)), None
    added, spread = spec.uncertainty.unmatched or (), spec.uncertainty.rho_0
    return _jacobian_modes(c, own, added, rest, u_e, spread, spec.parameters)


@memoized
def _jacobian_modes(
    c: Controller,
    own: tuple[sympy.Expr, ...],
    unmatched: tuple[sympy.Expr, ...],
    rest: Array,
    u_e: Array | None,
    spread: float,
    parameters: Mapping[str, float],
) -> tuple[float, float]:
    """`own` are an ODE's rates where `u_e` is given, and f otherwise."""
    n, size = len(c.A_m), len(rest)
    values = parameter_values(parameters)
    values |= {TIME: 0.0} | {plant_input(j): u for j, u in enumerate([] if u_e is None else u_e)}
    matrices = [c.desired.A, c.A_open]
    for offset in {0.0, spread}:
        point = rest + offset * (np.arange(size) < n)
        step = 1e-7 * np.maximum(1, np.abs(point))
        points = np.column_stack([point, point[:, None] + np.diag(step)])
        values |= {state(i): row for i, row in enumerate(points)}
        rows = np.array([_at(entry, values, size + 1) for entry in (*own, *unmatched)])
        with np.errstate(all="ignore"):
            ahead = (rows[:, 1:] - rows[:, :1]) / step
        # A difference across a jump is no rate, and such a jump is of the size of its function.
        jump = np.abs(ahead * step) > 1e-2 * np.maximum(1, np.abs(rows[:, :1]))
        slopes, added = np.split(np.where(np.isfinite(ahead) & ~jump, ahead, 0), [len(own)])
        matrices.append(c.A_m + c.B_m @ slopes if u_e is None else slopes)
        matrices[-1][: len(added)] += added
    modes = np.concatenate([_modes(matrix + 0.0) for matrix in matrices])
    return float(np.abs(modes).max()), float(np.abs(modes[modes.real > 0]).max(initial=0))


def _at(expression: sympy.Expr, values: Mapping[sympy.Symbol, float | Array], count: int) -> Array:
    used = {symbol: values[symbol] for symbol in symbols_of(expression)}
    return np.broadcast_to(evaluate(expression, used), count)


_modes = memoized(np.linalg.eigvals)
