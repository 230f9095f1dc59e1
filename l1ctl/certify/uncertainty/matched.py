"""Whether an ODE has the paper's form: "Declared bounds" in docs/reference/expressions.md.

The form is ẋ = (A_m + B_m K) x + B_m (ω v + f(x, t)), where v is the input that is applied. Both
x and v are measured from the equilibrium, and the extra states are held at their initial values.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.uncertainty.declarations import ROUNDING, TOLERANCE, Declarations
from l1ctl.certify.uncertainty.samples import place, sample_points
from l1ctl.expr import nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import TIME, parameter_values, plant_input, state
from l1ctl.law.controller import Controller
from l1ctl.spec.model import Spec


class OdePlant:
    """The spec's ODE at its true parameters, beside the design model."""

    def __init__(self, spec: Spec, controller: Controller) -> None:
        assert spec.plant.ode is not None
        self._spec, self._ode = spec, spec.plant.ode
        self._A, self._B = controller.A_open, controller.B_m
        self._inverse = np.linalg.pinv(self._B)

    @cached_property
    @np.errstate(all="ignore")
    def gain(self) -> float:
        """The true ω: uncertainty.omega, times what the true parameters make of B_m."""
        n, m = self._B.shape
        steps, origins = np.diag(np.maximum(1, np.abs(self._ode.u_e))), np.zeros((m, 1 + n))
        pushes = self._rates(origins, steps) - self._rates(origins, 0 * steps)
        return float(np.trace(np.linalg.solve(steps, pushes @ self._inverse.T))) / m

    @np.errstate(all="ignore")
    def departures(self, radius: float, reach: Array) -> Iterator[str]:
        """Yield what samples of ‖x‖ ≤ radius and |v| ≤ reach show to be wrong with the form."""
        (n, m), ode, B = self._B.shape, self._ode, self._B
        points = sample_points(n, radius)
        x, v = points[:, 1:], reach * np.random.default_rng(0).uniform(-1, 1, (len(points), m))
        free, driven = self._rates(points, 0 * v), self._rates(points, v)
        terms = np.abs(free) + (np.abs(x) + np.abs(ode.x_e)) @ np.abs(self._A).T
        terms += np.abs(B) @ np.abs(ode.u_e)

        across = np.eye(n) - B @ self._inverse
        unmatched = (free - x @ self._A.T) @ across.T
        if worst := self._furthest(unmatched, terms @ np.abs(across).T, points):
            yield f"the uncertainty is not matched: no input can cancel {worst}"
        nonlinear = driven - free - self.gain * v @ B.T
        if worst := self._furthest(nonlinear, terms + np.abs(self.gain * v) @ np.abs(B).T, points):
            yield f"the input does not act through B_m with one constant gain, which misses {worst}"

    def declarations(self) -> Declarations | None:
        """Return the declarations to test against f, or None where f cannot be written out."""
        ode, n = self._ode, len(self._A)
        x = [*map(state, range(n))]
        shift = {s: nodes.add(s, nodes.constant(e)) for s, e in zip(x, ode.x_e, strict=True)}
        shift |= {state(n + i): nodes.constant(z) for i, z in enumerate(ode.extra_x0)}
        shift |= {plant_input(j): nodes.constant(u) for j, u in enumerate(ode.u_e)}
        weights = np.hstack([self._inverse, -self._inverse @ self._A])
        try:
            parts: list[sympy.Expr] = [*(substitute(rate, shift) for rate in ode.rates[:n]), *x]
            f = tuple(nodes.combine(zip(row, parts, strict=True)) for row in weights.tolist())
        except ExpressionError:
            return None
        # f is a small difference of the ODE's large terms.
        large = np.abs(self._inverse) @ np.abs(self._A) @ (1 + np.abs(ode.x_e)) + np.abs(ode.u_e)
        stated = replace(self._spec.uncertainty, f=f)
        return Declarations(stated, None, self._spec.parameters, n, 1e-12 * (1 + large.max()))

    def _rates(self, points: Array, v: Array) -> Array:
        ode, spec = self._ode, self._spec
        states = [*(points[:, 1:] + ode.x_e).T, *ode.extra_x0]
        values = parameter_values(spec.parameters)
        values |= {TIME: points[:, 0], **{state(i): x for i, x in enumerate(states)}}
        values |= {plant_input(j): u for j, u in enumerate((spec.omega * v + ode.u_e).T)}
        return np.column_stack([evaluate(rate, values) for rate in ode.rates[: len(self._A)]])

    def _furthest(self, residuals: Array, terms: Array, points: Array) -> str | None:
        """Describe the largest residual that the rounding of its terms does not explain."""
        rounding = TOLERANCE * terms + ROUNDING * terms.max(axis=1, keepdims=True)
        sizes = np.where(np.abs(residuals) > rounding, np.abs(residuals), 0.0)
        if not sizes.any():
            return None
        k, i = np.unravel_index(sizes.argmax(), sizes.shape)
        name = self._spec.plant.states[i]
        return f"{sizes[k, i]:.3g} of the rate of {name} at {place(points[k])}"
