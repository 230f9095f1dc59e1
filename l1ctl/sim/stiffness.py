"""How fast the loop can move, from which the steps are chosen. All rates are in rad/s."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.gains import ringing_rate
from l1ctl.design.on_hardware import loop_crossover
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.symbols import TIME, parameter, plant_input, state
from l1ctl.law.actuator import Actuator, stand_in_speed, true_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.rates import (
    fastest_filter_mode,
    linear_rate,
)
from l1ctl.lti.stability import spectral_radius
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec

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
    fastest, growing = _remembered_modes(design.controller, [design.spec])[0].tolist()
    return fastest, growing


def plant_modes(c: Controller, runs: Sequence[Spec]) -> Array:
    """The fastest mode of each plant's Jacobian at rest and near it, and the fastest that grows.

    The `runs` differ only in numbers. Returns runs × 2.
    """
    spec, n = runs[0], len(c.A_m)
    ode, unmatched = spec.plant.ode, spec.uncertainty.unmatched or ()
    own = ode.rates if ode else spec.uncertainty.f or ()
    extra = np.array([run.plant.ode.extra_x0 if run.plant.ode else () for run in runs])
    rest = np.hstack([np.tile(ode.x_e if ode else np.zeros(n), (len(runs), 1)), extra])
    size = rest.shape[1]
    values: dict[sympy.Symbol, float | Array] = {TIME: 0.0}
    values |= {symbol: column[:, None] for symbol, column in parameter_columns(runs).items()}
    values |= {plant_input(j): u for j, u in enumerate(ode.u_e if ode else ())}
    matrices = [c.desired.A[None], c.A_open[None]]
    if not ode:
        matrices.append(np.array([run.plant.A for run in runs]))
    for offset in {0.0, spec.uncertainty.rho_0}:
        point = rest + offset * (np.arange(size) < n)
        step = 1e-7 * np.maximum(1, np.abs(point))
        points = point[:, :, None] + step[:, :, None] * np.eye(size, size + 1, 1)
        values |= {state(i): points[:, i] for i in range(size)}
        shape = len(runs), size + 1
        rows = np.stack([_at(entry, values, shape) for entry in (*own, *unmatched)], axis=1)
        with np.errstate(all="ignore"):
            change = rows[..., 1:] - rows[..., :1]
            ahead = change / step[:, None]
        # A difference across a jump is no rate, and such a jump is of the size of its function.
        jump = np.abs(change) > 1e-2 * np.maximum(1, np.abs(rows[..., :1]))
        slopes, added = np.split(np.where(np.isfinite(ahead) & ~jump, ahead, 0), [len(own)], axis=1)
        matrices.append(slopes if ode else c.A_m + c.B_m @ slopes)
        matrices[-1][:, : added.shape[1]] += added
    each = (_modes(stack[:1] + 0.0 if (stack == stack[0]).all() else stack) for stack in matrices)
    modes = np.hstack([np.broadcast_to(part, (len(runs), part.shape[1])) for part in each])
    return np.column_stack([abs(modes).max(axis=1), (abs(modes) * (modes.real > 0)).max(axis=1)])


def parameter_columns(runs: Sequence[Spec]) -> dict[sympy.Symbol, Array]:
    """Each parameter's value in each of the runs."""
    table = np.array([[*run.parameters.values()] for run in runs])
    return dict(zip(map(parameter, runs[0].parameters), table.T, strict=True))


def _at(
    expression: sympy.Expr, values: Mapping[sympy.Symbol, float | Array], shape: tuple[int, int]
) -> Array:
    used = {symbol: values[symbol] for symbol in symbols_of(expression)}
    return np.broadcast_to(evaluate(expression, used), shape)


_modes, _remembered_modes = memoized(np.linalg.eigvals), memoized(plant_modes)
