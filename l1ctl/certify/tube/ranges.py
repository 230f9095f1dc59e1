"""The box of gains, parameters and starts to cover: "The algorithm" in docs/theory/tube.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.fixed_parameters import ignored_ranges
from l1ctl.certify.plants import own_gains, own_starts
from l1ctl.certify.result import Reason
from l1ctl.expr.logic import substitute
from l1ctl.expr.nodes import constant, symbols_of
from l1ctl.expr.symbols import parameter
from l1ctl.spec.faults import Fault
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import ranged_uses
from l1ctl.spec.scope import signal_scope, words


class NotCovered(Exception):
    """The loop has something that no tube can follow."""

    def __init__(self, key: str, text: str) -> None:
        self.reason = Reason(key, text)


@dataclass(frozen=True)
class Ranges:
    """A case is a vector: ω, then the `parameters`, then x0 from the equilibrium."""

    parameters: tuple[str, ...]  # those that have a range, and that the loop depends on
    stated: Array  # 2 × axes
    own: Array  # the case that the spec itself simulates
    reach: Array  # 2 × axes: where the own case goes as the parameters cross their ranges
    values: Mapping[sympy.Symbol, sympy.Expr]  # every other parameter, in terms of those

    @property
    def box(self) -> Array:
        """The stated ranges, widened to hold the spec's own case."""
        cases = np.vstack([self.stated, self.own, self.reach])
        return np.array([cases.min(axis=0), cases.max(axis=0)])

    def is_stated(self, case: Array) -> bool:
        """To rounding, as x0 is a difference from the equilibrium."""
        return bool(np.allclose(case.clip(*self.stated), case, rtol=1e-9, atol=0))

    def written_out(self, expressions: Any) -> list[sympy.Expr]:
        return [substitute(expression, self.values) for expression in expressions or ()]


def case_ranges(spec: Spec) -> Ranges:
    stated, ode = spec.uncertainty, spec.plant.ode
    for reason in ignored_ranges(spec):
        raise NotCovered(reason.key, reason.text)
    for key, name, role in ranged_uses(spec):
        if role == "requirement":
            raise NotCovered(key, f"{key} depends on {name}, which has a range: give it fixed ends")
    values = {parameter(name): _value(spec, name) for name in spec.parameters}
    parts = ode.rates if ode else stated.f, stated.unmatched, spec.reference, spec.varying_omega
    used = {s for part in parts for e in part or () for s in symbols_of(substitute(e, values))}
    names = tuple(name for name in stated.parameter_ranges if parameter(name) in used)
    own = np.array([spec.omega, *(spec.parameters[name] for name in names), *spec.x0])
    ends = [(spec.omega,) * 2 if spec.varying_omega else stated.omega_range]
    ends += [stated.parameter_ranges[name] for name in names]
    ends += [(-stated.rho_0, stated.rho_0)] * len(spec.x0)
    reach = np.column_stack([own_gains(spec), *ends[1 : 1 + len(names)], own_starts(spec)])
    if not np.isfinite(reach).all():
        text = "no bound on uncertainty.omega or plant.x0 was found over these ranges: narrow them"
        raise NotCovered("uncertainty.parameter_ranges", text)
    # Interval bounds are rounded outward, which is no reason to go beyond the stated ranges.
    box = np.array(ends).T
    reach = np.where(np.isclose(reach, box, rtol=1e-12, atol=0), box, reach)
    return Ranges(names, box, own, reach, values)


def _value(spec: Spec, name: str) -> sympy.Expr:
    stated = spec.uncertainty
    if name in stated.parameter_ranges:
        return parameter(name)
    if name not in stated.parameter_spans:
        return constant(spec.parameters[name])
    text = spec.document["parameters"][name]
    parts = {word: _value(spec, word) for word in words(text) if word in spec.parameters}
    try:
        return signal_scope(()).plus(parts).parse(text)
    except Fault:
        problem = "looks up a parameter that has a range: look it up under plant.define instead"
        raise NotCovered(f"parameters.{name}", f"parameters.{name} {problem}") from None
