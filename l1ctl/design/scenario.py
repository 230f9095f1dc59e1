"""Defaults for the run: the reference, its length and the spacing of its samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import sympy

from l1ctl.arrays import Array
from l1ctl.design.lowpass import filter_rate, rejection_bandwidth
from l1ctl.design.numbers import round_up
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.symbols import TIME, parameter_values
from l1ctl.expr.table import Lookup
from l1ctl.law.controller import Controller
from l1ctl.law.projection import nominal_gain
from l1ctl.lti.schur import eigenvalues
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec

_ORDER_ONE = (0.1, 10.0)
_SETTLED = 0.05
_SETTLING_LIMITS = (10.0, 1000.0)  # in time constants of the filter
_STEPS_AN_OCTAVE = 32
_MOST_SAMPLES = 2500
_PERIODS = {sympy.sin: math.tau, sympy.cos: math.tau, sympy.floor: 1.0}


def complete(spec: Spec, controller: Controller) -> Spec:
    """`spec` with a reference, t_end and output_dt. Those filled in are added to `chosen`."""
    c, reference = controller, spec.reference
    t_end, output_dt = spec.simulation.t_end, spec.simulation.output_dt
    chosen: dict[str, Any] = {}
    if reference is None or t_end is None:
        # The states of a transfer function have no units of their own, so only y counts there.
        seen = c.C_m if "tf" in spec.document["plant"] else None
        rate = _filter_speed(c.D, spec.uncertainty.omega_range, c.needs_held_omega or c.is_direct)
        size, settling = _step_response(c.desired, len(c.A_m), seen, c.K_g, rate)
    if reference is None:
        written = spec.r_origin + size
        reference = tuple(map(sympy.Float, (written - spec.r_origin).tolist()))
        chosen["reference"] = written.item() if spec.m_r == 1 else written.tolist()
    if t_end is None:
        last, period = _events((*reference, *(spec.uncertainty.f or ()), *_logs(spec)), spec)
        t_end = chosen["simulation.t_end"] = round_up(last + max(1.5 * settling, 2 * period))
    if output_dt is None:
        # A sample cannot fall between two steps.
        output_dt = max(round_up(t_end / _MOST_SAMPLES), spec.simulation.dt or 0.0)
        chosen["simulation.output_dt"] = output_dt
    simulation = replace(spec.simulation, t_end=t_end, output_dt=output_dt)
    return replace(
        spec, reference=reference, simulation=simulation, chosen={**spec.chosen, **chosen}
    )


@memoized
def _filter_speed(D: LinearSystem, omega_range: tuple[float, float], is_shaped: bool) -> float:
    if is_shaped:
        return rejection_bandwidth(D, nominal_gain(omega_range))
    return filter_rate(D, omega_range[0])


@memoized
def _step_response(
    desired: LinearSystem, n: int, C: Array | None, K_g: Array, rate: float
) -> tuple[float, float]:
    """A round step that keeps u and the desired x (or C x) of order one, and x's settling time."""
    u = K_g.sum(axis=1)
    final = -np.linalg.solve(desired.A, desired.B.sum(axis=1))
    times, remaining = _free_response(desired.A, final)
    final, remaining = final[:n], remaining[:, :n]
    response = final - remaining if C is None else (final - remaining) @ C.T
    peak = max(abs(response).max(), abs(u).max())
    size = 1.0 if not peak or _ORDER_ONE[0] <= peak <= _ORDER_ONE[1] else round_up(1 / peak)
    distance = abs(remaining).max(axis=1)
    settling = times[distance >= _SETTLED * distance.max()][-1]
    shortest, longest = np.divide(_SETTLING_LIMITS, rate)
    return size, float(min(max(settling, shortest), longest))


def _free_response(A: Array, x0: Array) -> tuple[Array, Array]:
    """Times and states of ẋ = A x, in steps that double from the fastest mode to the slowest."""
    modes = eigenvalues(A)
    dt, end = 0.1 / abs(modes).max(), (10 + len(A)) / -modes.real.max()
    times, states = [0.0], [x0]
    while times[-1] < end:
        transition = scipy.linalg.expm(A * dt)
        for _ in range(_STEPS_AN_OCTAVE):
            times.append(times[-1] + dt)
            states.append(transition @ states[-1])
        dt *= 2
    return np.array(times), np.array(states)


def _events(signals: tuple[sympy.Expr, ...], spec: Spec) -> tuple[float, float]:
    """The last switching time and the longest period in the signals, or zeros."""
    values = parameter_values(spec.parameters)
    times, periods = [0.0], [0.0]
    for node in (node for signal in signals for node in sympy.preorder_traversal(signal)):
        switches = node.is_Relational or node.func in (sympy.Min, sympy.Max)
        if (switches or node.func in _PERIODS) and node.free_symbols - set(values) == {TIME}:
            samples = {**values, TIME: np.arange(3.0)}
            first, *others = (evaluate(part, samples) + np.zeros(3) for part in node.args)
            with np.errstate(all="ignore"):
                line = first - others[0] if switches else first
                slope = line[1] - line[0]
                if not slope or not math.isclose(line[2] - line[1], slope, rel_tol=1e-6):
                    continue
                if switches:
                    times.append(-line[0] / slope)
                else:
                    periods.append(_PERIODS[node.func] / abs(slope))
        if node.func is Lookup:
            times += _table_ends(node, values)
    return max(filter(math.isfinite, times)), max(filter(math.isfinite, periods))


def _logs(spec: Spec) -> list[sympy.Expr]:
    """The tables in the plant's other expressions."""
    rates = spec.plant.ode.rates if spec.plant.ode else ()
    others = (*rates, *(spec.uncertainty.unmatched or ()), *(spec.varying_omega or ()))
    return [node for expression in others for node in expression.atoms(Lookup)]


def _table_ends(node: sympy.Expr, values: dict[sympy.Symbol, Any]) -> list[float]:
    """When each argument that is linear in t passes the table's first and last knots."""
    times = []
    for knots, argument in zip(node.args[0].axes, node.args[1:], strict=True):
        rate = derivative(argument, TIME)
        if symbols_of(argument) - set(values) == {TIME} and TIME not in symbols_of(rate):
            start, slope = (float(evaluate(e, {**values, TIME: 0.0})) for e in (argument, rate))
            times += [(float(knot) - start) / slope for knot in knots[[0, -1]] if slope]
    return times
