"""The true plant as a linear system and residuals: section 2 of docs/theory/loop-certificate.md.

    ẋ = A x + Σ_k B[:, k] ω a[taps[k]](t − dead[k]) + Σ_j pushes[:, j] d_j

a is the actuator's output, and the design's states come first in x. A tap is one way into the
plant: an input has several where it acts with several dead times. d_0 is the constant 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.loop.residual import Residual
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds, spans_in_use
from l1ctl.certify.uncertainty.derived import Spans
from l1ctl.expr import nodes
from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import parameter, plant_input, state
from l1ctl.memo import memoized
from l1ctl.spec.model import DeadTime, Spec

Push = tuple[Array, sympy.Expr]  # a direction in ẋ, and the term that multiplies it


@dataclass(frozen=True)
class PlantEquations:
    """The plant as stated. For an ODE, `rates` is the whole right-hand side, and A = B = 0."""

    A: Array
    B: Array
    C: Array
    dead_time: DeadTime | None
    origin: Array  # of the states and the inputs, in the coordinates of the expressions
    rates: tuple[sympy.Expr, ...]
    pushes: tuple[Push, ...]  # f and the unmatched terms
    declared: UncertaintyBounds | None  # a class of f, which stands in for the spec's own
    spans: Spans  # of each parameter in the expressions


@dataclass(frozen=True, eq=False)
class SplitPlant:
    A: Array
    B: Array
    C: Array
    taps: list[int]
    dead: Array
    pushes: Array
    # Bounds on each |d_j| from those on x and on ω a, stacked; proved, or else quick estimates.
    sizes: Callable[[Array, bool], Array]
    is_curved: bool  # whether any d_j depends on the state or the input


def plant_equations(spec: Spec, uncertainty: UncertaintyBounds) -> PlantEquations:
    plant, ode, n, m = spec.plant, spec.plant.ode, len(spec.plant.states), len(spec.plant.inputs)
    size = len(ode.rates) if ode else n
    A, B = (np.zeros((size, size)), np.zeros((size, m))) if ode else (plant.A, plant.B)
    assert A is not None and B is not None
    declared = uncertainty if uncertainty.is_class and not ode else None
    f = () if ode or declared else spec.uncertainty.f or ()
    unmatched, rates = spec.uncertainty.unmatched or (), ode.rates if ode else ()
    pushes = (*zip(B.T, f, strict=False), *zip(np.eye(size), unmatched, strict=False))
    return PlantEquations(
        A=A,
        B=B,
        C=np.pad(plant.C, ((0, 0), (0, size - n))),
        dead_time=spec.plant.dead_time,
        origin=np.concatenate([ode.x_e, ode.extra_x0, ode.u_e]) if ode else np.zeros(n + m),
        rates=rates,
        pushes=pushes,
        declared=declared,
        spans=spans_in_use((*rates, *f, *unmatched), spec),
    )


@memoized
def split_plant(stated: PlantEquations, fit: Array | None) -> SplitPlant:
    """Linearize with the slopes that suit the box `fit` of x and ω a, or else with tangents."""
    n, m = stated.B.shape
    z = [*map(state, range(n)), *map(plant_input, range(m))]
    ranges = tuple((parameter(k), *ends) for k, ends in stated.spans.items() if np.ptp(ends))
    fixed = {parameter(k): nodes.constant(a) for k, (a, b) in stated.spans.items() if a == b}
    slopes, constant, residuals = np.hstack([stated.A, stated.B]), np.zeros(n), []
    pushes = [(direction, substitute(g, fixed)) for direction, g in stated.pushes]
    for direction, g in (
        *pushes,
        *_by_direction([substitute(rate, fixed) for rate in stated.rates]),
    ):
        terms, slope = nodes.linear_terms(g), np.zeros(n + m)
        for weight, term in terms:
            if term in z:
                slope[z.index(term)] += weight
        offset = slope @ stated.origin + sum(w * float(term) for w, term in terms if term.is_Number)
        if rest := [(w, term) for w, term in terms if not (term.is_Number or term in z)]:
            residual = Residual(nodes.combine(rest), z, stated.origin, ranges, fit)
            slope, offset = slope + residual.slope, offset + residual.offset
            residuals.append((direction, residual))
        slopes, constant = slopes + np.outer(direction, slope), constant + offset * direction

    def sizes(box: Array, proved: bool) -> Array:
        declared = [stated.declared.class_magnitude(box[:n])] * m if stated.declared else []
        return np.array([1.0, *(part.size(box, proved) for _, part in residuals), *declared])

    directions = [constant, *(direction for direction, _ in residuals)]
    dead = stated.dead_time or DeadTime(slopes[:, n:], tuple(range(m)), np.zeros(m))
    return SplitPlant(
        A=slopes[:, :n],
        B=dead.B,
        C=stated.C,
        taps=list(dead.inputs),
        dead=dead.seconds,
        pushes=np.column_stack([*directions, *(stated.B.T if stated.declared else ())]),
        sizes=sizes,
        is_curved=any(residual.is_of_state for _, residual in residuals),
    )


def _by_direction(rates: list[sympy.Expr]) -> Iterator[Push]:
    """Yield an ODE's terms, gathered by the direction in which they act.

    A term in several rates stays one input, so a matched term enters as a matched one.
    """
    columns: dict[sympy.Expr, Array] = {}
    for row, rate in enumerate(rates):
        for weight, term in nodes.linear_terms(rate):
            columns.setdefault(term, np.zeros(len(rates)))[row] += weight
    groups: dict[str, tuple[Array, list[tuple[float, sympy.Expr]]]] = {}
    for term, column in columns.items():
        if weight := float(column[np.abs(column).argmax()]):
            key = " ".join(f"{entry + 0.0:.13e}" for entry in column / weight)
            groups.setdefault(key, (column / weight, []))[1].append((weight, term))
    return ((direction, nodes.combine(terms)) for direction, terms in groups.values())
