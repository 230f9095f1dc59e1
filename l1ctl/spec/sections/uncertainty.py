"""The section `uncertainty`: the class of plants, and the true input gain."""

from collections.abc import Collection
from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import is_zero, symbols_of
from l1ctl.expr.symbols import TIME, parameter, parameter_values
from l1ctl.spec.faults import Fault
from l1ctl.spec.model import Plant, Uncertainty
from l1ctl.spec.scope import Scope, extremes, parameter_spans, scope_of, words
from l1ctl.spec.sections.settings import Settings, filled
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.values import Values


def read_uncertainty(values: Values, settings: Settings, plant: Plant, x0: Array) -> Uncertainty:
    rho_0, f, m = settings["rho_0"], None, len(plant.inputs)
    spans = parameter_spans(values, settings["parameter_ranges"])
    if rho_0 is None:
        size = float(np.abs(x0).max())
        if spans and values.has("plant.x0") and values.sound("plant.x0"):
            reach = np.abs(extremes(values, values.raw("plant.x0"), spans) - plant.x_e).max()
            size = float(reach) if size < reach < np.inf else size
        rho_0 = values.choose("uncertainty.rho_0", size)
    if not plant.ode and values.sound("plant.states"):
        scope = scope_of(values, plant.states)
        f = values.read("uncertainty.f", scope.parse_each, *plant_has(m, "input"))
        f = f or scope.parse_each(values.choose("uncertainty.f", 0), m, "")
    unmatched = None
    if values.has("uncertainty.unmatched") and values.sound("plant.states"):
        scope = scope_of(values, plant.states)
        unmatched = values.read("uncertainty.unmatched", _unmatched, scope, len(plant.states))
    return filled(
        Uncertainty, settings, rho_0=rho_0, f=f, unmatched=unmatched, parameter_spans=spans
    )


def _unmatched(value: Any, scope: Scope, n: int) -> tuple[sympy.Expr, ...] | None:
    terms = scope.parse_each(value, *plant_has(n, "state"))
    if all(map(is_zero, terms)):
        return None
    several = np.ndim(value["values"][0]) if isinstance(value, dict) else isinstance(value, list)
    if n > 1 and not several:
        raise Fault(f"is one expression, but the plant has {n} states; list {n}, with 0 for none")
    return terms


def true_gain(
    value: Any, values: Values, ranged: Collection[str], m: int, why: str
) -> tuple[float, Any]:
    """`Spec.omega` and `Spec.varying_omega`. The parameters in `ranged` may take other values."""
    entries = value if isinstance(value, list) else [value]
    if len(entries) == 1 and not isinstance(value, dict) and "t" not in words(str(entries[0])):
        return values.evaluate(entries[0]), None
    gains = scope_of(values).parse_each(value, m, why)
    at_start = parameter_values(values.parameters) | {TIME: 0.0}
    starts = [float(evaluate(gain, at_start)) for gain in gains]
    if not np.isfinite(starts).all():
        raise Fault("has no finite value at t = 0; give a gain that is defined from the start")
    used = frozenset().union(*map(symbols_of, gains))
    may_differ = len(set(gains)) > 1 and not used.isdisjoint(map(parameter, ranged))
    if len(set(starts)) == 1 and TIME not in used and not may_differ:
        return starts[0], None
    return float(np.mean(starts)), gains
