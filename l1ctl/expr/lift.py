"""Split expressions by how often their parts change: never, with time alone, or with the state.

Code made from the split holds no number of the spec, so new numbers need no new code.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from l1ctl.expr.symbols import TIME
from l1ctl.expr.table import Lookup, has_jump

_CONSTANT, _TIMED, _VARYING = range(3)


@dataclass(frozen=True)
class Lifted:
    """Expressions in which number[k] stands for numbers[k], and timed[k] for timed[k]."""

    expressions: tuple[sympy.Expr, ...]
    timed: tuple[sympy.Expr, ...]  # of t and number[k] alone
    numbers: tuple[sympy.Expr, ...]  # of parameters alone


def lift(expressions: Sequence[sympy.Expr], variables: frozenset[sympy.Symbol]) -> Lifted:
    """Pull the largest constant parts, and the largest parts of t alone, out of `expressions`.

    `variables` are the symbols that change with the state; all others but t are constants.
    """
    numbers: list[sympy.Expr] = []
    timed: list[sympy.Expr] = []

    @functools.cache
    def kind(node: sympy.Basic) -> int:
        if node.args:
            return max(map(kind, node.args))
        return _VARYING if node in variables else _TIMED if node == TIME else _CONSTANT

    @functools.cache
    def shape(node: sympy.Basic) -> str:
        """Returns a sort key that ignores the numbers, which sympy's own order depends on."""
        if kind(node) == _CONSTANT:
            return "#"
        return (
            f"{type(node).__name__}{[shape(a) for a in ordered(node)]}" if node.args else str(node)
        )

    def ordered(node: sympy.Basic) -> list[sympy.Basic]:
        return sorted(node.args, key=shape) if node.is_Add or node.is_Mul else list(node.args)

    def slot(name: str, slots: list[sympy.Expr], node: sympy.Expr) -> sympy.Symbol:
        slots.append(node)
        return sympy.Symbol(f"{name}[{len(slots) - 1}]", real=True)

    def part(node: sympy.Basic, within: int) -> sympy.Basic:
        if not isinstance(node, sympy.Expr) or kind(node) == within:
            return rebuilt(node, within)
        if kind(node) == _CONSTANT:
            # Exact numbers are exponents and signs: they belong to the form.
            return node if node.is_Rational else slot("number", numbers, node)
        return timed_slot(node)

    @functools.cache
    def timed_slot(node: sympy.Expr) -> sympy.Symbol:
        return slot("timed", timed, rebuilt(node, _TIMED))

    @functools.cache
    def rebuilt(node: sympy.Basic, within: int) -> sympy.Basic:
        if not node.args:
            return node
        args = ordered(node)
        if node.is_Add or node.is_Mul:
            args = _gather(node.func, args, lambda arg: kind(arg) < within)
        parts = [part(arg, within) for arg in args]
        return node.func(*parts) if isinstance(node, ExprCondPair) else _as_given(node.func, parts)

    lifted = tuple(
        slot("number", numbers, node) if kind(node) == _CONSTANT else part(node, _VARYING)
        for node in expressions
    )
    return Lifted(lifted, tuple(timed), tuple(numbers))


def _as_given(kind: type[sympy.Basic], args: list[sympy.Basic]) -> sympy.Basic:
    """Builds a node unevaluated, since sympy's rewrites can bring in forms that no kernel has."""
    return kind(*args, evaluate=False)


def _gather(
    join: type[sympy.Expr], args: list[sympy.Basic], is_slow: Callable[[sympy.Basic], bool]
) -> list[sympy.Basic]:
    """Join the slow terms of a sum or product, so that they take one slot between them."""
    slow = [arg for arg in args if is_slow(arg)]
    return [_as_given(join, slow), *(arg for arg in args if not is_slow(arg))] if slow else args


def may_jump(expression: sympy.Expr) -> bool:
    """Whether the form of `expression` allows a jump in time."""
    parts = expression.atoms(sympy.Piecewise, sympy.floor, sympy.sign)
    return any(part.has(TIME) for part in (*parts, *filter(has_jump, expression.atoms(Lookup))))
