"""Transfer functions, from expressions in s or from coefficients."""

import functools
from itertools import dropwhile
from typing import Any

import numpy as np
import sympy

from l1ctl.errors import DesignError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.rational import MAX_DEGREE, rational, split_dead_time
from l1ctl.lti.system import LinearSystem, Rational, TransferMatrix
from l1ctl.spec import limits
from l1ctl.spec.faults import Fault
from l1ctl.spec.forms import COEFFICIENTS, ROOTS
from l1ctl.spec.model import DeadTime
from l1ctl.spec.sections.roots import in_s, polynomial
from l1ctl.spec.values import Values, frozen

_ZERO = Rational((0.0,), (1.0,))


@functools.lru_cache(maxsize=1024)
def _coefficients(expression: sympy.Expr, may_be_late: bool) -> tuple[Rational, float]:
    rest, seconds = split_dead_time(expression) if may_be_late else (expression, 0.0)
    if seconds < 0:
        raise ExpressionError("this dead time is negative; write it as exp(-tau*s), with tau > 0")
    return Rational(*rational(rest, {})), seconds


def _entry(value: Any, values: Values, dead_times: list[float] | None = None) -> Rational:
    """An entry may have a dead time only where there is a list to append it to."""
    entry, seconds = _from_fields(value, values) if isinstance(value, dict) else None, 0.0
    if entry is None:
        expression = in_s(value, values.constants)
        try:
            entry, seconds = _coefficients(expression, dead_times is not None)
        except ExpressionError as error:
            raise Fault(f": {error.message}", value) from None
    if dead_times is not None:
        dead_times.append(seconds)
    return entry


def _from_fields(value: dict[str, Any], values: Values) -> Rational:
    if any(value.get(part) is not None for part in ROOTS):
        return _from_roots(value, values)
    if value.get("num") is None or value.get("den") is None:
        raise Fault("needs both num and den, as in {num: [5], den: [1, 11, 0]}")
    num, den = (_polynomial(values.evaluate(value[part])) for part in ("num", "den"))
    if not den:
        raise Fault("has a denominator that is zero; list its coefficients, highest power first")
    return Rational(num or (0.0,), den)


def _from_roots(value: dict[str, Any], values: Values) -> Rational:
    """gain · Π (s − zero) / Π (s − pole)."""
    if any(value.get(part) is not None for part in COEFFICIENTS):
        raise Fault("mixes two forms; keep either num and den, or zeros, poles and gain")
    if value.get("poles") is None or value.get("gain") is None:
        raise Fault("needs poles and gain, as in {zeros: [-3], poles: [-1+2j, -1-2j], gain: 5}")
    gain = values.evaluate(value["gain"])
    top, den = (
        polynomial([] if value.get(part) is None else value[part], values.constants, part[:-1])
        for part in ROOTS[:2]
    )
    num = tuple(gain * coefficient + 0.0 for coefficient in top)
    if not np.isfinite([*num, *den]).all():
        raise Fault("has a coefficient past 1.8e308; choose a shorter unit of time")
    return Rational(num if gain else (0.0,), den)


def _polynomial(coefficients: Any) -> tuple[float, ...]:
    listed = coefficients if isinstance(coefficients, list) else [coefficients]
    polynomial = tuple(dropwhile(lambda coefficient: coefficient == 0, listed))
    if len(polynomial) > MAX_DEGREE + 1:
        raise Fault(f"has a degree past the limit of {MAX_DEGREE}; use a lower order")
    return polynomial


def _rows(value: Any, values: Values, dead_times: list[float] | None = None) -> TransferMatrix:
    """A flat list becomes a column."""
    rows = [row if isinstance(row, list) else [row] for row in value]
    matrix = tuple(tuple(_entry(entry, values, dead_times) for entry in row) for row in rows)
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
    return _diagonal([row[0] for row in matrix])


def _diagonal(entries: list[Rational]) -> TransferMatrix:
    size = range(len(entries))
    return tuple(tuple(entries[i] if i == j else _ZERO for j in size) for i in size)


def actuator_system(value: Any, values: Values, m: int, why: str) -> LinearSystem | None:
    """m stable transfer functions side by side; None where they are all 1."""
    matrix = _rows(value if isinstance(value, list) else [value] * m, values)
    entries = [entry for row in matrix for entry in row]
    if len(entries) != m:
        raise Fault(f"has {len(entries)} entries, but {why}; give one transfer function, or {m}")
    for entry in entries:
        if (np.roots(entry.den).real >= 0).any() or not entry.num[-1] * entry.den[-1] > 0:
            raise Fault(
                "must be stable, with a positive gain at s = 0, as 400/(s^2 + 28*s + 400) is; "
                "give the response of the actuator with its own servo loop closed"
            )
    if all(entry.num == entry.den for entry in entries):
        return None
    return _realized(_diagonal(entries))


def controller_system(value: Any, values: Values, m: int, why: str) -> LinearSystem:
    """A proper transfer matrix with m rows. One entry, or a list of m, stands for a diagonal."""
    matrix = _rows(value if isinstance(value, list) else [value] * m, values)
    if not (isinstance(value, list) and isinstance(value[0], list)):
        entries = [row[0] for row in matrix]
        matrix = (tuple(entries),) if m == 1 else _diagonal(entries)
    if len(matrix) != m:
        raise Fault(f"has {len(matrix)} rows, but {why}; give it a row for each input")
    if any(len(entry.num) > len(entry.den) for row in matrix for entry in row):
        raise Fault("is not proper; give its derivative a filter, as in 2*s/(0.01*s + 1)")
    return _realized(matrix)


def plant_system(value: Any, values: Values) -> tuple[LinearSystem, DeadTime | None]:
    """A realization of a strictly proper p×m transfer matrix, and the dead times left out of it."""
    dead_times: list[float] = []
    matrix = _rows(value if isinstance(value, list) else [value], values, dead_times)
    for i, row in enumerate(matrix, start=1):
        for j, entry in enumerate(row, start=1):
            if any(entry.num) and len(entry.num) >= len(entry.den):
                which = f" in entry ({i}, {j})" if isinstance(value, list) else ""
                remedy = "add the sensor's or the actuator's lag to the denominator"
                if len(entry.num) == 1:
                    remedy = "write an expression in s, or coefficients as {num: […], den: […]}"
                raise Fault(f"is not strictly proper{which}; {remedy}")
    late = np.reshape(dead_times, (len(matrix), -1))
    system, dead_time = _with_dead_time(matrix, late) if late.any() else (_realized(matrix), None)
    if not len(system.A):
        raise Fault("is zero; give the plant's transfer function")
    return system, dead_time


def _with_dead_time(matrix: TransferMatrix, late: np.ndarray) -> tuple[LinearSystem, DeadTime]:
    """Realize the plant with an input of its own for each input and dead time, then join them."""
    taps = sorted({(j, float(seconds)) for (_, j), seconds in np.ndenumerate(late)})
    wide = _realized(
        tuple(
            tuple(row[j] if late[i, j] == seconds else _ZERO for j, seconds in taps)
            for i, row in enumerate(matrix)
        )
    )
    inputs, times = zip(*taps, strict=True)
    join = np.eye(late.shape[1])[list(inputs)]
    system = LinearSystem(wide.A, wide.B @ join, wide.C, wide.D @ join)
    return system, DeadTime(frozen(wide.B), inputs, frozen(times))


@functools.lru_cache(maxsize=128)
def _realized(matrix: TransferMatrix) -> LinearSystem:
    from l1ctl.lti.realize import realize  # loads SciPy, which other specs do not need

    try:
        return realize(matrix)
    except DesignError as error:
        raise Fault(f": {error}") from None
