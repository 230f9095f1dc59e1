"""The plant as a linear system: as the design knows it, and as a run meets it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import sympy

from l1ctl.arrays import Array
from l1ctl.design.linearize import dead_zone, describe_dead_zone
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.slopes import slope_at
from l1ctl.expr.symbols import TIME, parameter_values, plant_input, state
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearPlant
from l1ctl.lti.network import connected_states, with_states
from l1ctl.lti.scaling import nonzero
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized
from l1ctl.spec.model import DeadTime, Spec
from l1ctl.spec.trim import Rates, point_of
from l1ctl.spec.true_loop import with_true_plant

_STEEP = 5.0
_CONSERVED = 1e-12
_MOTION = 0.01


def model_plant(c: Controller, omega: float, dead_time: DeadTime | None) -> LinearPlant:
    """The design model with its loop open, and any dead time."""
    return LinearPlant(c.A_open, c.B_m, c.C_m, omega, dead_time)


def small_motion(design: Design) -> Array:
    """A small part of each state's expected size, in the proportions of the desired response."""
    c = design.controller
    sizes = _driven_sizes(c.desired.A, c.load_input)[: len(c.A_m)]
    return _MOTION * design.scales.x * sizes / sizes.max()


@memoized
def _driven_sizes(A: Array, B: Array) -> Array:
    gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return np.asarray(np.sqrt(abs(np.diag(gramian))))


def true_plant(spec: Spec, t: float = 0.0, motion: Array | None = None) -> LinearPlant:
    """The spec's own plant, with f, unmatched terms and extra states, linearized at rest at time t.

    A jump has no slope, and a slope that is not finite counts as none. Given a small `motion` of
    each state, a slope that is far steeper at rest than across that motion gives way to the latter.
    """
    spec = with_true_plant(spec)
    n, m, ode, C = len(spec.plant.states), len(spec.plant.inputs), spec.plant.ode, spec.plant.C
    x = [*map(state, range(len(ode.rates) if ode else n))]
    u, values = [*map(plant_input, range(m))], _values_at_rest(spec, t)
    steps = {} if motion is None else dict(zip(x, motion.tolist(), strict=False))

    def slopes(entries: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]) -> Array:
        J = np.zeros((len(entries), len(variables)))
        for i, entry in enumerate(entries):
            used = {symbol: values[symbol] for symbol in symbols_of(entry)}
            for j in (j for j, variable in enumerate(variables) if variable in used):
                J[i, j] = slope_at(entry, variables[j], used)
                if (step := steps.get(variables[j])) and np.isfinite(J[i, j]):
                    ends = used[variables[j]] + np.array([-step, step])
                    mean = np.diff(evaluate(entry, used | {variables[j]: ends}))[0] / (2 * step)
                    J[i, j] = mean if _STEEP * abs(mean) < abs(J[i, j]) else J[i, j]
        return np.where(np.isfinite(J), J, 0.0)

    if ode:
        A, B = slopes(ode.rates, x), slopes(ode.rates, u)
    else:
        assert spec.plant.A is not None and spec.plant.B is not None
        A, B = spec.plant.A + spec.plant.B @ slopes(spec.uncertainty.f or (), x), spec.plant.B
    if spec.uncertainty.unmatched:
        A[:n] += slopes(spec.uncertainty.unmatched, x)
    # An extra state outside the loop, such as the source of a disturbance, is no mode of it.
    main = np.eye(n, len(A))
    kept = connected_states(LinearSystem(A, np.hstack([B, main.T]), main, np.zeros((n, m + n))))
    G = with_states(LinearSystem(A, B, C @ main, np.zeros((len(C), m))), kept)
    G = _without_conserved(G, n)
    gains = [float(evaluate(gain, values)) for gain in spec.varying_omega or ()]
    return LinearPlant(
        G.A, G.B, G.C, np.array(gains) if gains else spec.omega, spec.plant.dead_time
    )


def rates_at_rest(spec: Spec, t: float) -> Array:
    """The ODE's rates and the unmatched terms at the equilibrium at time t; zero if not finite."""
    n, ode, values = len(spec.plant.states), spec.plant.ode, _values_at_rest(spec, t)
    parts = [part for part in (ode and ode.rates[:n], spec.uncertainty.unmatched) if part]
    with np.errstate(all="ignore"):
        terms = np.reshape([float(evaluate(e, values)) for part in parts for e in part], (-1, n))
    return np.asarray(np.where(np.isfinite(terms), terms, 0.0).sum(axis=0))


def _values_at_rest(spec: Spec, t: float) -> dict[sympy.Symbol, Any]:
    plant = spec.plant
    rest = np.concatenate([plant.x_e, plant.ode.extra_x0]) if plant.ode else plant.x_e
    values = parameter_values(spec.parameters) | {TIME: t}
    values |= {state(i): value for i, value in enumerate(rest)}
    return values | {plant_input(j): value for j, value in enumerate(plant.u_e)}


def true_dead_zone(spec: Spec) -> str | None:
    """Say where a dead zone opens the true plant's loop at rest, if one does."""
    if (ode := spec.plant.ode) is None:
        return None
    rest = np.concatenate([ode.x_e, ode.extra_x0])
    true = replace(ode, x_e=rest, extra_x0=np.zeros(0), nominal=spec.parameters)
    J = np.nan_to_num(Rates(true).slopes(point_of(true)), posinf=0.0, neginf=0.0)
    names = (*spec.plant.states, *(spec.document["plant"].get("extra_states") or ()))
    entry = dead_zone(true, J)
    return describe_dead_zone(names, J, *entry) if entry else None


def _without_conserved(G: LinearSystem, n: int) -> LinearSystem:
    """G without the extra states that a conserved quantity ties to the others.

    Friction that sticks follows the position, which leaves a pole at zero that nothing can move.
    """
    while len(G.A) > n:
        rates = np.hstack([G.A, G.B])
        sizes = nonzero(np.linalg.norm(rates, axis=1))
        conserved = scipy.linalg.null_space(rates.T / sizes, _CONSERVED)
        shares = np.linalg.norm(conserved[n:], axis=1)
        if shares.max() < np.sqrt(_CONSERVED):
            break
        k = n + int(shares.argmax())
        weights, kept = conserved @ conserved[k] / sizes, np.arange(len(G.A)) != k
        lift = np.eye(len(G.A))[:, kept]
        lift[k] = -weights[kept] / weights[k]
        G = LinearSystem(G.A[kept] @ lift, G.B[kept], G.C @ lift, G.D)
    return G
