"""Desired poles, such as -2 or -1+2j."""

import cmath
import re
from collections.abc import Mapping
from typing import Any

import sympy

from l1ctl.spec.faults import Fault, count
from l1ctl.spec.literals import Scalar
from l1ctl.spec.scope import Scope
from l1ctl.spec.values import constant

_UNIT = sympy.Symbol("imaginary unit", real=True)  # the parser knows only real numbers
_SUFFIX = re.compile(r"(?<![\w.])([\d.]+(?:[eE][-+]?\d+)?) ?[ij]\b|(\)) ?[ij]\b")
_PAIRED = 1e-9  # relative distance within which two poles are conjugates


def read_poles(
    value: Any, parameters: Mapping[str, float], n: int, why: str
) -> tuple[complex, ...]:
    """n poles, each complex one with its exact conjugate. a ± bj stands for both."""
    poles = []
    for entry in value if isinstance(value, list) else [value]:
        poles.append(_pole(entry, parameters))
        if "±" in str(entry):
            poles.append(poles[-1].conjugate())
    if len(poles) != n:
        raise Fault(f"has {count(len(poles), 'pole')}, but {why}; give it {n}, written as -1+2j")
    unpaired = [index for index, pole in enumerate(poles) if pole.imag]
    while unpaired:
        mirror = poles[unpaired.pop(0)].conjugate()
        match = next(
            (i for i in unpaired if cmath.isclose(poles[i], mirror, rel_tol=_PAIRED)), None
        )
        if match is None:
            raise Fault(f"has {mirror.conjugate():g} without its conjugate; add {mirror:g}")
        poles[match] = mirror
        unpaired.remove(match)
    return tuple(poles)


def _pole(entry: Scalar, parameters: Mapping[str, float]) -> complex:
    if not isinstance(entry, str):
        return complex(constant(entry, parameters))
    scope = Scope({"i": _UNIT, "j": _UNIT, **parameters, "_j": _UNIT}, {})
    try:
        expression = scope.parse(_SUFFIX.sub(r"\1\2*_j", entry).replace("±", "+"))
    except Fault as fault:
        raise Fault(fault.problem.replace(", _j", ""), entry) from None
    if sympy.diff(expression, _UNIT).has(_UNIT):
        raise Fault(f"has the pole {entry}; write it as a + b*j, with real a and b", entry)
    pole = complex(expression.xreplace({_UNIT: sympy.I}))
    if not cmath.isfinite(pole):
        raise Fault(f"has the pole {entry}, which is too large; the limit is 1.8e308", entry)
    return pole
