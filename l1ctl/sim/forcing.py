"""The expressions that drive a run, and where they switch in time or in the state."""

import collections
import contextlib
import functools
import math
from collections.abc import Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.signals import parts_of
from l1ctl.expr.symbols import TIME, parameter, parameter_values, state
from l1ctl.expr.table import Table
from l1ctl.expr.timing import Level, Timing, crossings_along, levels, timing
from l1ctl.spec.model import Spec


def run_expressions(spec: Spec) -> dict[str, tuple[sympy.Expr, ...]]:
    """Returns the expressions that a run evaluates, by their key in the spec."""
    by_key = {
        "reference": spec.reference,
        "uncertainty.omega": spec.varying_omega,
        "uncertainty.f": spec.uncertainty.f,
        "plant.ode": spec.plant.ode.rates if spec.plant.ode else None,
        "uncertainty.unmatched": spec.uncertainty.unmatched,
    }
    return {key: entries for key, entries in by_key.items() if entries}


def run_timing(spec: Spec, t_end: float, keys: tuple[str, ...] | None = None) -> Timing:
    """Returns the timing of the expressions under `keys`, or of all. Like runs share one object."""
    expressions = {k: v for k, v in run_expressions(spec).items() if keys is None or k in keys}
    entries = tuple(entry for group in expressions.values() for entry in group)
    used = _symbols_in_time_functions(entries)
    constants = tuple((s, v) for s, v in parameter_values(spec.parameters).items() if s in used)
    try:
        return _timing(entries, constants, float(f"{t_end:.12g}"))
    except ExpressionError as fault:
        timed = (key for key, group in expressions.items() if _symbols_in_time_functions(group))
        raise SpecError(
            f"{' or '.join(timed)} cannot be simulated for {t_end:g} s: {fault.message}. "
            "Shorten simulation.t_end, or slow the signal."
        ) from None


def timed_parameters(spec: Spec) -> list[str]:
    """Returns the parameters on which the timing of a run can depend."""
    entries = tuple(entry for group in run_expressions(spec).values() for entry in group)
    used = _symbols_in_time_functions(entries)
    return [name for name in spec.parameters if parameter(name) in used]


def jumping_lines(design: Design, t_end: float) -> dict[str, float]:
    """The delayed signals that a jump may reach unfiltered, each with its shortest delay."""
    spec, dead = design.spec, design.spec.plant.dead_time
    delays = {"command": np.append(spec.effects.input_delay, spec.hardware.input_delay)}
    delays["taps"] = dead.seconds if dead else np.empty(0)
    lines = {source: float(s[s > 0].min()) for source, s in delays.items() if s.any()}
    if not lines:
        return {}

    def is_abrupt(key: str) -> bool:
        timing = run_timing(spec, t_end, (key,))
        return bool(len(timing.switches) or len(timing.edges))

    is_cold = design.controller.baseline and spec.x0.any() and not spec.simulation.warm_start
    if is_cold and not spec.adaptation.sample_time:  # the baseline's first command is a jump
        return lines
    passes_r = spec.gains.feedforward == "direct" or not any(design.adaptation.gamma)
    if passes_r and not spec.adaptation.sample_time:
        start = parameter_values(spec.parameters) | {TIME: 0.0}
        if is_abrupt("reference") or any(evaluate(r, start) for r in spec.reference or ()):
            return lines
    return {"taps": lines["taps"]} if "taps" in lines and is_abrupt("uncertainty.omega") else {}


@functools.lru_cache(maxsize=64)
def _timing(entries: tuple[sympy.Expr, ...], constants: tuple, t_end: float) -> Timing:
    return timing(entries, dict(constants), t_end)


@functools.lru_cache(maxsize=64)
def _symbols_in_time_functions(entries: tuple[sympy.Expr, ...]) -> frozenset[sympy.Symbol]:
    """Returns the symbols inside any function of t. No other parameter can change the timing."""
    functions = (node for node in parts_of(entries) if not (node.is_Add or node.is_Mul))
    return frozenset().union(*(used for used in map(symbols_of, functions) if TIME in used))


def narrowest_window(spec: Spec, signals: Mapping[str, Array]) -> float:
    """The shortest time in which a run passed two thresholds of the same states, such as a band.

    It takes the states in straight lines between the outputs, and is inf if there are no such.
    """
    entries = tuple(entry for group in run_expressions(spec).values() for entry in group)
    t, x, groups = signals["t"], signals["x"], _thresholds(entries)
    if not groups or len(t) < 2:
        return math.inf
    columns = [*x.T, *signals.get("x_extra", x[:, :0]).T]
    centre = spec.plant.x_e
    narrowest, constants = math.inf, parameter_values(spec.parameters)
    for used, thresholds in groups.items():
        paths = {
            state(i): Table("path", [t], column + (centre[i] if i < len(centre) else 0))
            for i, column in enumerate(columns)
            if state(i) in used
        }
        if len(paths) < len(used):  # an input is among them
            continue
        with contextlib.suppress(ExpressionError):  # chatter past counting, which halving shows
            times = crossings_along(thresholds, constants, paths, t)
            gaps = np.diff(times)[np.diff(np.searchsorted(t, times)) == 0]
            narrowest = min(narrowest, gaps[gaps > 1e-9 * t[1]].min(initial=math.inf))
    return narrowest


@functools.lru_cache(maxsize=64)
def _thresholds(entries: tuple[sympy.Expr, ...]) -> dict[frozenset[sympy.Symbol], list[Level]]:
    """Returns the entries' jump levels that may lie close together, grouped by their states."""
    groups: dict[frozenset[sympy.Symbol], list[Level]] = collections.defaultdict(list)
    for node in parts_of(entries):
        if node.is_Relational or node.func in (sympy.sign, sympy.floor):
            used = frozenset(
                s
                for s in symbols_of(node)
                if s != TIME and not s.name.startswith(parameter("").name)
            )
            groups[used] += levels(node)

    def is_single(group: list[Level]) -> bool:
        is_straight = all(n.is_Add or n.is_Mul or n.is_Atom for n in parts_of([group[0][0]]))
        return len(group) == 1 and group[0][1] is not None and is_straight

    return {used: group for used, group in groups.items() if used and not is_single(group)}
