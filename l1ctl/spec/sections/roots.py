"""Complex numbers in a spec: poles and zeros such as -1+2j, and factors such as s + 1 - 2j."""

import cmath
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from l1ctl.expr import logic, nodes
from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.rational import MAX_DEGREE, rational
from l1ctl.expr.symbols import LAPLACE
from l1ctl.spec.faults import Fault, count
from l1ctl.spec.literals import Scalar
from l1ctl.spec.scope import Scope, words
from l1ctl.spec.values import constant

_UNIT = sympy.Symbol("imaginary unit", real=True)  # the parser knows only real numbers
_SUFFIX = re.compile(r"(?<![\w.])([\d.]+(?:[eE][-+]?\d+)?) ?[ij]\b|(\)) ?[ij]\b")
_BOTH_SIGNS = re.compile(r"±|\+/-")
_PAIRED = 1e-9  # relative distance within which two numbers are conjugates


def read_poles(value: Any, names: Mapping[str, Any], n: int, why: str) -> tuple[complex, ...]:
    """The n desired poles."""
    poles = _listed(value, names, "pole")
    if len(poles) != n:
        raise Fault(f"has {count(len(poles), 'pole')}, but {why}; give it {n}, written as -1+2j")
    return _paired(poles)


def polynomial(value: Any, names: Mapping[str, Any], noun: str) -> tuple[float, ...]:
    """The monic polynomial with these roots, highest power first."""
    roots = _listed(value, names, noun)
    if len(roots) > MAX_DEGREE:
        raise Fault(f"has a degree past the limit of {MAX_DEGREE}; use a lower order")
    with np.errstate(all="ignore"):
        return tuple((np.atleast_1d(np.poly(_paired(roots))).real + 0.0).tolist())


def in_s(text: Scalar, names: Mapping[str, Any], variable: str = "s") -> sympy.Expr:
    """A real expression in s, from one that may have complex factors in conjugate pairs.

    `variable` is how the text writes s: a discrete model has z in its place.
    """
    scope = Scope({**names, variable: LAPLACE}, {})
    if not isinstance(text, str) or not (
        _SUFFIX.search(text) or {"i", "j"}.intersection(words(text)).difference(names)
    ):
        return scope.parse(text)
    try:
        real = logic.substitute(_parsed(text, scope.names), {}, {sympy.Mul: _multiplied})
    except ExpressionError as error:
        raise Fault(f": {error.message}", text) from None
    if real.has(_UNIT):
        raise Fault(
            "is not real; multiply or divide each complex factor by its conjugate, as in "
            "2/((s + 1 + 2j)*(s + 1 - 2j))",
            text,
        )
    return real


def _multiplied(*factors: sympy.Expr) -> sympy.Expr:
    """A product, with the complex polynomials above and below the line joined if that is real."""
    parts = sympy.Mul.make_args(product := nodes.multiply(*factors))
    rest, sides = [], {1: [np.ones(1)], -1: [np.ones(1)]}
    for part in parts:
        base, power = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        if not part.has(_UNIT):
            rest.append(part)
        elif (coefficients := _complex_polynomial(base)) is None:
            return product
        else:
            sides[1 if power > 0 else -1] += [coefficients] * abs(int(power))
    for sign, side in sides.items():
        joined = functools.reduce(np.convolve, side)
        if (abs(joined.imag) > _PAIRED * functools.reduce(np.convolve, map(abs, side))).any():
            return product
        powers = (nodes.power(LAPLACE, nodes.constant(k)) for k in range(len(joined)))
        real = nodes.combine(zip(joined.real[::-1].tolist(), powers, strict=True))
        rest.append(nodes.power(real, nodes.constant(sign)))
    return nodes.multiply(*rest)


def _complex_polynomial(node: sympy.Expr) -> Any:
    """The coefficients of p(s) + j q(s), or None for any other form."""
    if (imaginary := derivative(node, _UNIT)).has(_UNIT):
        return None
    p, q = rational(node, {_UNIT: 0.0}), rational(imaginary, {})
    if len(p[1]) > 1 or len(q[1]) > 1:
        return None
    return np.polyadd(np.divide(*p), 1j * np.divide(*q))


def _listed(value: Any, names: Mapping[str, Any], noun: str) -> list[complex]:
    """Returns the roots. a ± bj is a pair, and so is a +- bj unless its conjugate is listed."""
    entries = value if isinstance(value, list) else [value]
    signs = [("+", "-") if _BOTH_SIGNS.search(str(entry)) else ("+",) for entry in entries]
    groups = [
        [_root(entry, sign, names, noun) for sign in own]
        for entry, own in zip(entries, signs, strict=True)
    ]
    for entry, group in zip(entries, groups, strict=True):
        if "+-" in str(entry):
            listed, mirror = np.concatenate(groups), group[0].conjugate()
            own, mirrored = (np.isclose(listed, z, _PAIRED, 0).sum() for z in (group[0], mirror))
            if mirrored < own:
                group.insert(0, mirror)
    return [root for group in groups for root in group]


def _paired(roots: list[complex]) -> tuple[complex, ...]:
    """Returns the roots with exact conjugate pairs, and refuses one that has no conjugate."""
    unpaired = [index for index, root in enumerate(roots) if root.imag]
    while unpaired:
        mirror = roots[unpaired.pop(0)].conjugate()
        match = next(
            (i for i in unpaired if cmath.isclose(roots[i], mirror, rel_tol=_PAIRED)), None
        )
        if match is None:
            raise Fault(f"has {mirror.conjugate():g} without its conjugate; add {mirror:g}")
        roots[match] = mirror
        unpaired.remove(match)
    return tuple(roots)


def _parsed(text: str, names: Mapping[str, Any]) -> sympy.Expr:
    scope = Scope({"i": _UNIT, "j": _UNIT, **names, "_j": _UNIT}, {})
    try:
        return scope.parse(_SUFFIX.sub(r"\1\2*_j", text))
    except Fault as fault:
        raise Fault(fault.problem.replace(", _j", ""), text) from None


def _root(entry: Scalar, sign: str, names: Mapping[str, Any], noun: str) -> complex:
    if not isinstance(entry, str):
        return complex(constant(entry, names))
    try:
        expression = _parsed(_BOTH_SIGNS.sub(sign, entry), names)
    except Fault as fault:
        raise Fault(fault.problem, entry) from None
    if derivative(expression, _UNIT).has(_UNIT):
        raise Fault(f"has the {noun} {entry}; write it as a + b*j, with real a and b", entry)
    root = complex(expression.xreplace({_UNIT: sympy.I}))
    if not cmath.isfinite(root):
        raise Fault(f"has the {noun} {entry}, which is too large; the limit is 1.8e308", entry)
    return root
