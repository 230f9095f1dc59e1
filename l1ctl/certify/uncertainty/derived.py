"""Bounds from the expressions themselves: "Bounds on f and r" in docs/reference/expressions.md."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr import nodes
from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.logic import substitute
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.ranges.jumps import possible_jump
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.expr.table import Lookup

Spans = Mapping[str, tuple[float, float]]  # each named parameter's two ends
_LIMITED = (sympy.tan, sympy.asin, sympy.acos, sympy.atan2, sympy.log)


class DerivedBounds:
    """Interval bounds on m expressions of t and n states. A box has the n half-widths.

    Where f may jump, its derivatives bound nothing: `fault` says why, and their bounds are inf.
    """

    def __init__(self, expressions: Sequence[sympy.Expr], n: int, spans: Spans) -> None:
        self.shape = len(expressions), n
        self._states = [state(j) for j in range(n)]
        self._ranges = tuple((parameter(k), *ends) for k, ends in spans.items() if np.ptp(ends))
        fixed = {parameter(k): nodes.constant(a) for k, (a, b) in spans.items() if a == b}
        self._values: list[sympy.Expr] | None = None
        try:
            self._values = values = [substitute(entry, fixed) for entry in expressions]
            self._slopes = [derivative(entry, x) for entry in values for x in self._states]
            self._rates = [derivative(entry, TIME) for entry in values]
            self.fault = self._jump(values)
        except ExpressionError as error:
            self.fault = f"cannot be bounded ({error.message})"
        self._may_be_undefined = any(map(_has_limited_domain, expressions))

    def magnitude(self, box: Array) -> Array:
        """Return bounds on |f_i|, of size m."""
        if self._values is None:
            return np.full(self.shape[0], np.inf)
        return interval.size(self._over(self._values, box))

    def jacobian(self, box: Array) -> Array:
        """Return lower and upper bounds on ∂f_i/∂x_j, 2×m×n."""
        if not self._is_continuous(box):
            return np.multiply.outer([-np.inf, np.inf], np.ones(self.shape))
        return self._over(self._slopes, box).reshape(2, *self.shape)

    def time_rate(self, box: Array) -> Array:
        """Return bounds on |∂f_i/∂t|, of size m."""
        if not self._is_continuous(box):
            return np.full(self.shape[0], np.inf)
        return interval.size(self._over(self._rates, box))

    def _over(self, expressions: list[sympy.Expr], box: Array) -> Array:
        return ranges_over(expressions, dict(zip(self._states, box, strict=True)), self._ranges)

    def _is_continuous(self, box: Array) -> bool:
        if self.fault:
            return False
        # A slope can stay finite where the value jumps or ends, as in atan(tan(x)).
        return not self._may_be_undefined or bool(np.isfinite(self.magnitude(box)).all())

    def _jump(self, values: list[sympy.Expr]) -> str | None:
        for entry in values:
            if (switch := possible_jump(entry, self._ranges)) is not None:
                if switch.func is Lookup:
                    return (
                        "may jump, where its table or log has the same time or argument twice, and "
                        "the method needs a continuous f; move those rows apart"
                    )
                cause = {sympy.sign: "sign(...)", sympy.floor: "floor, ceil, mod or square"}.get(
                    switch.func, "step, pulse, square or piecewise"
                )
                return (
                    f"may jump, at its {cause}, and the method needs a continuous f; "
                    "smooth it with tanh, sat or ramp"
                )
        return None


def _has_limited_domain(expression: sympy.Expr) -> bool:
    exponents = (power.exp for power in expression.atoms(sympy.Pow))
    has_root_or_quotient = not all(e.is_Integer and e > 0 for e in exponents)
    return has_root_or_quotient or expression.has(*_LIMITED)
