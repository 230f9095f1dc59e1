"""Narrow bands of the state in which the plant's equations differ: a step may miss one."""

import collections
import contextlib
import functools
import math
from collections.abc import Mapping

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.signals import parts_of
from l1ctl.expr.symbols import TIME, parameter, parameter_values, state
from l1ctl.expr.table import Table
from l1ctl.expr.timing import Level, crossings_along, levels
from l1ctl.sim.forcing import run_expressions
from l1ctl.spec.model import Spec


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
    for used, found in groups.items():
        paths = {
            state(i): Table("path", [t], column + (centre[i] if i < len(centre) else 0))
            for i, column in enumerate(columns)
            if state(i) in used
        }
        if len(paths) < len(used):  # an input is among them
            continue
        with contextlib.suppress(ExpressionError):  # chatter past counting, which halving shows
            times = crossings_along(found, constants, paths, t)
            gaps = np.diff(times)[np.diff(np.searchsorted(t, times)) == 0]
            narrowest = min(narrowest, gaps[gaps > 1e-9 * t[1]].min(initial=math.inf))
    return narrowest


@functools.lru_cache(maxsize=64)
def _thresholds(entries: tuple[sympy.Expr, ...]) -> dict[frozenset[sympy.Symbol], list[Level]]:
    """The levels at which the entries jump, by the states in them, where two may lie close."""
    groups: dict[frozenset[sympy.Symbol], list[Level]] = collections.defaultdict(list)
    for node in parts_of(entries):
        if node.is_Relational or node.func in (sympy.sign, sympy.floor):
            used = frozenset(
                s
                for s in symbols_of(node)
                if s != TIME and not s.name.startswith(parameter("").name)
            )
            groups[used] += levels(node)

    def is_single(found: list[Level]) -> bool:
        is_straight = all(n.is_Add or n.is_Mul or n.is_Atom for n in parts_of([found[0][0]]))
        return len(found) == 1 and found[0][1] is not None and is_straight

    return {used: found for used, found in groups.items() if used and not is_single(found)}
