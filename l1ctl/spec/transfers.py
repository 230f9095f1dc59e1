"""Transfer functions, from expressions in s or from coefficients."""

import functools
from itertools import dropwhile
from typing import Any

import sympy

from l1ctl.errors import DesignError
from l1ctl.expr.parse import ExpressionError
from l1ctl.expr.rational import MAX_DEGREE, rational
from l1ctl.expr.symbols import LAPLACE
from l1ctl.lti.system import LinearSystem, Rational, TransferMatrix
from l1ctl.spec import limits
from l1ctl.spec.faults import Fault
from l1ctl.spec.scope import Scope
from l1ctl.spec.values import Values

_ZERO = Rational((0.0,), (1.0,))


@functools.lru_cache(maxsize=1024)
def _coefficients(expression: sympy.Expr) -> Rational:
    return Rational(*rational(expression, {}))


def _entry(value: Any, values: Values) -> Rational:
    if not isinstance(value, dict):
        expression = Scope({**values.parameters, "s": LAPLACE}, {}).parse(value)
        try:
            return _coefficients(expression)
        except ExpressionError as error:
            raise Fault(f": {error.message}", value) from None
    if value.get("num") is None or value.get("den") is None:
        raise Fault("needs both num and den, as in {num: [5], den: [1, 11, 0]}")
    num, den = (_polynomial(values.evaluate(value[part])) for part in ("num", "den"))
    if not den:
        raise Fault("has a denominator that is zero; list its coefficients, highest power first")
    return Rational(num or (0.0,), den)


def _polynomial(coefficients: Any) -> tuple[float, ...]:
    listed = coefficients if isinstance(coefficients, list) else [coefficients]
    polynomial = tuple(dropwhile(lambda coefficient: coefficient == 0, listed))
    if len(polynomial) > MAX_DEGREE + 1:
        raise Fault(f"has a degree past the limit of {MAX_DEGREE}; use a lower order")
    return polynomial


def _rows(value: Any, values: Values) -> TransferMatrix:
    """A flat list becomes a column."""
    rows = [row if isinstance(row, list) else [row] for row in value]
    matrix = tuple(tuple(_entry(entry, values) for entry in row) for row in rows)
    if sum(len(entry.den) - 1 for row in matrix for entry in row) > limits.TRANSFER_ORDER:
        raise Fault(f"has more than the limit of {limits.TRANSFER_ORDER:,} poles in all; reduce it")
    return matrix


def filter_matrix(value: Any, values: Values, m: int, why: str) -> TransferMatrix:
    """1×1 from one entry; m×m from a diagonal or from rows."""
    if not isinstance(value, list):
        return ((_entry(value, values),),)
    matrix = _rows(value, values)
    if len(matrix) != m or len(matrix[0]) not in (1, m):
        raise Fault(
            f"is {len(matrix)}×{len(matrix[0])}, but {why}; give one transfer function, a list of "
            f"{m} for a diagonal, or {m}×{m}; coefficients are written {{num: […], den: […]}}"
        )
    if len(matrix[0]) == m:
        return matrix
    return tuple(tuple(matrix[i][0] if i == j else _ZERO for j in range(m)) for i in range(m))


def plant_system(value: Any, values: Values) -> LinearSystem:
    """A minimal realization of a strictly proper p×m transfer matrix."""
    matrix = _rows(value if isinstance(value, list) else [value], values)
    for i, row in enumerate(matrix, start=1):
        for j, entry in enumerate(row, start=1):
            if any(entry.num) and len(entry.num) >= len(entry.den):
                which = f" in entry ({i}, {j})" if isinstance(value, list) else ""
                remedy = "add the sensor's or the actuator's lag to the denominator"
                if len(entry.num) == 1:
                    remedy = "write an expression in s, or coefficients as {num: […], den: […]}"
                raise Fault(f"is not strictly proper{which}; {remedy}")
    try:
        system = _realized(matrix)
    except DesignError as error:
        raise Fault(f": {error}") from None
    if not len(system.A):
        raise Fault("is zero; give the plant's transfer function")
    return system


@functools.lru_cache(maxsize=128)
def _realized(matrix: TransferMatrix) -> LinearSystem:
    from l1ctl.lti.realize import realize  # loads SciPy, which other specs do not need

    return realize(matrix)
