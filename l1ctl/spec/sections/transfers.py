"""Transfer functions, from expressions in s or z, or from coefficients."""

import functools
import re
from itertools import dropwhile
from typing import Any

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.rational import MAX_DEGREE, rational, split_dead_time, split_power
from l1ctl.lti.coefficients import ratio
from l1ctl.lti.system import LinearSystem, Rational, TransferMatrix
from l1ctl.spec import limits
from l1ctl.spec.faults import Fault
from l1ctl.spec.forms import COEFFICIENTS, ROOTS
from l1ctl.spec.model import DeadTime
from l1ctl.spec.scope import words
from l1ctl.spec.sections.discrete import converting
from l1ctl.spec.sections.roots import in_s, polynomial
from l1ctl.spec.values import Values, frozen

_ZERO = Rational((0.0,), (1.0,))
_LONGEST_DELAY = 10_000  # samples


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


def _entry_in_z(value: Any, values: Values) -> Rational:
    """Poles at z = 0 are only a delay, so they do not count toward the limit on the degree."""
    if isinstance(value, dict):
        return _from_fields(value, values, is_discrete=True)
    try:
        rest, power = split_power(in_s(value, values.constants, "z"))
        num, den = rational(rest, {})
    except ExpressionError as error:
        problem = re.sub(r"\bs\b", "z", error.message.partition(": exp(")[0])
        raise Fault(f": {problem}. A delay of k samples is a factor z^-k", value) from None
    if abs(power) > _LONGEST_DELAY:
        raise Fault(f"has a power of z past the limit of {_LONGEST_DELAY:,}", value)
    return Rational(num + (0.0,) * power * any(num), den + (0.0,) * -power)


def _check_variable(value: Any, values: Values, section: str, is_discrete: bool) -> None:
    """A model is written in z just where its section has a sample time."""
    if isinstance(value, list):
        for item in value:
            _check_variable(item, values, section, is_discrete)
    used, key = words(value) if isinstance(value, str) else (), f"{section}.sample_time"
    if is_discrete and "s" in used:
        raise Fault(
            f"is written in s, but {key} says that it is discrete; write it in z, or give that "
            "period as controller.sample_time",
            value,
        )
    if is_discrete and "z" in used and "z" in values.constants:
        raise Fault("is written in z, which also names a parameter or table; rename that", value)
    if not is_discrete and "z" in used and "z" not in values.constants and "s" not in used:
        raise Fault(f"is written in z, so it is discrete; give its period as {key}", value)


def _from_fields(value: dict[str, Any], values: Values, is_discrete: bool = False) -> Rational:
    if any(value.get(part) is not None for part in ROOTS):
        return _from_roots(value, values)
    if value.get("num") is None or value.get("den") is None:
        raise Fault("needs both num and den, as in {num: [5], den: [1, 11, 0]}")
    num, den = (_polynomial(values.evaluate(value[part]), is_discrete) for part in ("num", "den"))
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


def _polynomial(coefficients: Any, is_discrete: bool) -> tuple[float, ...]:
    listed = coefficients if isinstance(coefficients, list) else [coefficients]
    polynomial = tuple(dropwhile(lambda coefficient: coefficient == 0, listed))
    if len(np.trim_zeros(polynomial) if is_discrete else polynomial) > MAX_DEGREE + 1:
        raise Fault(f"has a degree past the limit of {MAX_DEGREE}; use a lower order")
    return polynomial


def _rows(
    value: Any, values: Values, dead_times: list[float] | None = None, is_discrete: bool = False
) -> TransferMatrix:
    """A flat list becomes a column."""
    rows = [row if isinstance(row, list) else [row] for row in value]
    matrix = tuple(
        tuple(_entry_in_z(e, values) if is_discrete else _entry(e, values, dead_times) for e in row)
        for row in rows
    )
    dens = (np.trim_zeros(e.den) if is_discrete else e.den for row in matrix for e in row)
    if sum(len(den) - 1 for den in dens) > limits.TRANSFER_ORDER:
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


def controller_system(
    value: Any, values: Values, is_discrete: bool, m: int, why: str
) -> LinearSystem:
    """A proper transfer matrix with m rows. One entry, or a list of m, stands for a diagonal."""
    _check_variable(value, values, "baseline", is_discrete)
    matrix = _rows(value if isinstance(value, list) else [value] * m, values, None, is_discrete)
    if not (isinstance(value, list) and isinstance(value[0], list)):
        entries = [row[0] for row in matrix]
        matrix = (tuple(entries),) if m == 1 else _diagonal(entries)
    if len(matrix) != m:
        raise Fault(f"has {len(matrix)} rows, but {why}; give it a row for each input")
    if any(len(entry.num) > len(entry.den) for row in matrix for entry in row):
        if is_discrete:
            raise Fault("is not proper, so it needs errors that are yet to come; check its powers")
        raise Fault("is not proper; give its derivative a filter, as in 2*s/(0.01*s + 1)")
    if sum(len(entry.den) - 1 for row in matrix for entry in row) > limits.TRANSFER_ORDER:
        raise Fault(f"has more than the limit of {limits.TRANSFER_ORDER:,} poles in all; reduce it")
    return _realized(matrix)


def plant_system(
    value: Any, values: Values, period: float | None
) -> tuple[LinearSystem, DeadTime | None]:
    """A realization of a strictly proper p×m transfer matrix, and the dead times left out of it.

    With a `period`, the matrix is in z, and the result is the continuous plant that it samples.
    """
    _check_variable(value, values, "plant", bool(period))
    dead_times: list[float] = []
    matrix = _rows(value if isinstance(value, list) else [value], values, dead_times, bool(period))
    for i, row in enumerate(matrix, start=1):
        for j, entry in enumerate(row, start=1):
            if any(entry.num) and len(entry.num) >= len(entry.den):
                which = f" in entry ({i}, {j})" if isinstance(value, list) else ""
                remedy = "add the sensor's or the actuator's lag to the denominator"
                if period:
                    remedy = (
                        "a sample of y cannot depend on the input that follows it. Use a model "
                        "for a held input (zoh, not Tustin), with coefficients in falling powers "
                        "of z, or multiply it by z^-1"
                    )
                elif len(entry.num) == 1:
                    remedy = "write an expression in s, or coefficients as {num: […], den: […]}"
                raise Fault(f"is not strictly proper{which}; {remedy}")
    if period:
        return _from_discrete(matrix, period)
    late = iter(dead_times)
    return _from_paths([[{next(late): entry} for entry in row] for row in matrix])


def discrete_plant(A: Array, B: Array, C: Array, T: float) -> tuple[LinearSystem, DeadTime | None]:
    """The continuous plant that these matrices sample. It keeps their states, unless it is late."""
    from l1ctl.lti.sampling import continuous_matrices, discrete_poles  # loads SciPy

    if (poles := discrete_poles(A)).all():
        with converting():
            return LinearSystem(
                *continuous_matrices(A, B, T), C, np.zeros((len(C), len(B.T)))
            ), None
    entries = [[ratio(A, b, c, 0.0, poles) for b in B.T] for c in C]
    return _from_discrete(
        tuple(tuple(Rational(tuple(num), tuple(den)) for num, den in row) for row in entries), T
    )


def _from_discrete(matrix: TransferMatrix, T: float) -> tuple[LinearSystem, DeadTime | None]:
    from l1ctl.lti.sampling import continuous_paths  # loads SciPy

    def paths(i: int, j: int) -> dict[float, Rational]:
        is_alone = len(matrix) == len(matrix[0]) == 1
        with converting("" if is_alone else f" from input {j + 1} to output {i + 1}"):
            return continuous_paths(matrix[i][j], T) or {0.0: _ZERO}

    return _from_paths([[paths(i, j) for j in range(len(row))] for i, row in enumerate(matrix)])


def _from_paths(rows: list[list[dict[float, Rational]]]) -> tuple[LinearSystem, DeadTime | None]:
    """Realize the plant with an input of its own for each input and dead time, then join them.

    Each entry is a sum of transfer functions, given by their dead times.
    """
    taps = sorted(
        {(j, seconds) for row in rows for j, paths in enumerate(row) for seconds in paths}
    )
    wide = _realized(
        tuple(tuple(row[j].get(seconds, _ZERO) for j, seconds in taps) for row in rows)
    )
    if not len(wide.A):
        raise Fault("is zero; give the plant's transfer function")
    inputs, times = zip(*taps, strict=True)
    if not any(times):
        return wide, None
    join = np.eye(len(rows[0]))[list(inputs)]
    system = LinearSystem(wide.A, wide.B @ join, wide.C, wide.D @ join)
    return system, DeadTime(frozen(wide.B), inputs, frozen(times))


@functools.lru_cache(maxsize=128)
def _realized(matrix: TransferMatrix) -> LinearSystem:
    from l1ctl.lti.realize import realize  # loads SciPy, which other specs do not need

    try:
        return realize(matrix)
    except DesignError as error:
        raise Fault(f": {error}") from None
