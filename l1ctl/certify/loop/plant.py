"""The true plant as a linear system and residuals: section 2 of docs/theory/loop-certificate.md.

    ẋ = A x + Σ_k B[:, k] ω a[taps[k]](t − dead[k]) + Σ_j pushes[:, j] d_j

a is the actuator's output, and the design's states come first in x. A tap is one way into the
plant: an input has several where it acts with several dead times. The first d_j are constants.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.loop.residual import Residual
from l1ctl.certify.loop.signals import CALM, Scale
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
    has_slopes_of_start: bool = False  # whether to linearize at t = 0, and not over all time


@dataclass(frozen=True, eq=False)
class SplitPlant:
    """Two that agree in all but the `residuals` have the same linear model."""

    A: Array
    B: Array
    C: Array
    taps: list[int]
    dead: Array
    pushes: Array
    constants: int  # how many of the first d_j are each 1 or 0 for all time
    residuals: "Residuals" = field(compare=False)

    @property
    def is_curved(self) -> bool:
        """Whether any d_j depends on the state or the input."""
        return any(term.is_of_state for term in self.residuals.terms)

    @property
    def is_affine(self) -> bool:
        """Whether the plant is linear, though its coefficients may be uncertain or vary."""
        return all(term.is_affine for term in self.residuals.terms)

    def sizes(self, box: Array, proved: bool, scale: Scale | None = None) -> Array:
        """Bound each |d_j| from bounds on x and on ω a, stacked; or quickly estimate them."""
        return self.residuals.sizes(box, proved, scale)


class Residuals:
    """The inputs d: the constants, the terms, and any declared class of f.

    The first constant holds the disturbances' means. Where they are scaled, a second one takes its
    place, which is that of the undisturbed plant.
    """

    def __init__(
        self, stated: PlantEquations, constant: Array, terms: list[tuple[Array, Residual]]
    ) -> None:
        self.terms, self._declared = [term for _, term in terms], stated.declared
        self._n, self._m = stated.B.shape
        directions = np.reshape([direction for direction, _ in terms], (-1, self._n)).T
        self._calm = np.array([term.scaled(CALM).offset for term in self.terms])
        change = directions @ (self._calm - [term.offset for term in self.terms])
        constants = [constant, constant + change] if change.any() else [constant]
        self.constants, declared = len(constants), stated.B.T if stated.declared else ()
        self.pushes = np.column_stack([*constants, directions, *declared])

    def sizes(self, box: Array, proved: bool, scale: Scale | None) -> Array:
        declared, constants = [], np.eye(self.constants)[-1 if scale else 0]
        if self._declared:
            dropped = (1 - scale.size) * self._declared.b_0 if scale else 0.0
            declared = [self._declared.class_magnitude(box[: self._n]) - dropped] * self._m
        terms = (
            _scaled_size(term, box, proved, scale, calm) if scale else term.size(box, proved)
            for term, calm in zip(self.terms, self._calm, strict=True)
        )
        return np.array([*constants, *terms, *declared])


def _scaled_size(term: Residual, box: Array, proved: bool, scale: Scale, offset: float) -> float:
    """An estimate lies between those for none and all of the disturbances, which are kept."""
    if proved or term.scaled(replace(scale, size=0.0)) is term:
        return term.scaled(scale).size(box, proved, offset)
    none, whole = (term.scaled(replace(scale, size=k)).size(box, False, offset) for k in (0.0, 1.0))
    return none + scale.size * (whole - none)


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
    of_ode = _by_direction([substitute(rate, fixed) for rate in stated.rates])
    for k, (direction, g) in enumerate((*pushes, *of_ode)):
        terms, slope = nodes.linear_terms(g), np.zeros(n + m)
        for weight, term in terms:
            if term in z:
                slope[z.index(term)] += weight
        offset = slope @ stated.origin + sum(w * float(term) for w, term in terms if term.is_Number)
        if rest := [(w, term) for w, term in terms if not (term.is_Number or term in z)]:
            residual = Residual(nodes.combine(rest), z, stated.origin, ranges, fit, k < len(pushes))
            residual = residual.with_slope_of_start() if stated.has_slopes_of_start else residual
            slope, offset = slope + residual.slope, offset + residual.offset
            residuals.append((direction, residual))
        slopes, constant = slopes + np.outer(direction, slope), constant + offset * direction

    inputs = Residuals(stated, constant, residuals)
    dead = stated.dead_time or DeadTime(slopes[:, n:], tuple(range(m)), np.zeros(m))
    return SplitPlant(
        A=slopes[:, :n],
        B=dead.B,
        C=stated.C,
        taps=list(dead.inputs),
        dead=dead.seconds,
        pushes=inputs.pushes,
        constants=inputs.constants,
        residuals=inputs,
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
