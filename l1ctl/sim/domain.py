"""Find the expression that stopped a run by leaving its domain."""

import math
from collections.abc import Mapping

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.signals import parts_of
from l1ctl.expr.symbols import TIME, parameter, parameter_values, plant_input, state
from l1ctl.sim.batch import Batch, Tallying
from l1ctl.sim.forcing import run_expressions
from l1ctl.sim.kernel import Trace
from l1ctl.sim.loop import Loop
from l1ctl.spec.model import Spec

_PARTIAL = (sympy.log, sympy.asin, sympy.acos)
_LONGEST, _MOST_NAMED = 80, 4
_STRETCH = 100_000  # steps between chances for Ctrl-C

Point = Mapping[sympy.Symbol, float]


def domain_fault(loop: Loop, trace: Trace) -> str | None:
    """Says which expression had no value where `trace` diverged, or None if it only grew."""
    spec, grid = loop.design.spec, trace.grid
    expressions = run_expressions(spec)
    if not any(map(_is_partial, parts_of([e for group in expressions.values() for e in group]))):
        return None
    batch = Batch([loop], 1, grid, (), Tallying())
    last_good = max(0, trace.length - 1) * grid.steps_per_output
    for first in range(0, last_good, _STRETCH):
        batch.advance(first, min(first + _STRETCH, last_good))
    vectors = batch.advance_to_fault(last_good, last_good + grid.steps_per_output)
    if vectors is None or not np.abs(vectors["x"]).max() <= loop.limit:
        return None

    x = [*vectors.get("own_x", vectors["x"]), *vectors.get("x_extra", ())]
    point = parameter_values(spec.parameters) | {TIME: vectors["t"][0]}
    point |= {state(i): value for i, value in enumerate(x)}
    point |= {plant_input(j): value for j, value in enumerate(vectors.get("own_u", ()))}
    for key, group in expressions.items():
        for index, entry in enumerate(group, 1):
            if (node := _culprit(entry, point)) is not None:
                place = f"{key}, entry {index}" if len(group) > 1 else key
                return _sentence(place, node, point, _names(spec, len(x)))
    return None


def _is_partial(node: sympy.Basic) -> bool:
    return node.func in _PARTIAL or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))


def _culprit(node: sympy.Basic, point: Point) -> sympy.Basic | None:
    """The innermost part that makes the node infinite or NaN, unless it is an overflow."""
    if math.isfinite(value := float(evaluate(node, point))):
        return None
    parts = node.args
    if node.func is sympy.Piecewise:
        parts = next((c, v) for v, c in node.args if evaluate(c, point) != 0)
    culprits = (_culprit(part, point) for part in parts)
    if (inner := next((part for part in culprits if part is not None), None)) is not None:
        return inner
    if not _is_partial(node) or not math.isfinite(argument := float(evaluate(parts[0], point))):
        return None
    return node if math.isnan(value) or argument == 0 else None


def _sentence(place: str, node: sympy.Basic, point: Point, names: Mapping) -> str:
    text, argument = _Printer(names).doprint(node), float(evaluate(node.args[0], point))
    text = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
    used = [s for s in names if s in symbols_of(node) and s != TIME][:_MOST_NAMED]
    values = ", ".join(f"{names[symbol]} = {point[symbol]:.6g}" for symbol in used)
    remedy = "max(…, 0)" if node.is_Pow and argument else "max(…, 1e-9)"
    if node.func in (sympy.asin, sympy.acos):
        remedy = "sat(…)"
    return (
        f"{place} has no value at t = {point[TIME]:.6g} s: the argument of {text} is {argument:.3g}"
        f"{f', with {values}' if values else ''}. Keep the run inside that function's domain, or "
        f"extend the function by writing {remedy} around its argument."
    )


def _names(spec: Spec, states: int) -> dict[sympy.Symbol, str]:
    given = [*spec.plant.states, *(spec.document["plant"].get("extra_states") or ())]
    names = {state(i): given[i] if i < len(given) else f"x{i + 1}" for i in range(states)}
    names |= {plant_input(j): name for j, name in enumerate(spec.plant.inputs)}
    return names | {parameter(name): name for name in spec.parameters} | {TIME: "t"}


class _Printer(StrPrinter):
    """An expression much as the user wrote it."""

    def __init__(self, names: Mapping[sympy.Symbol, str]) -> None:
        super().__init__({"order": "none"})
        self.names = names

    def doprint(self, expr: sympy.Basic) -> str:
        return str(super().doprint(expr)).replace("**", "^").replace("Abs(", "abs(")

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):g}"
