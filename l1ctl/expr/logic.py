"""Build conditions and piecewise values, and rebuild trees with parts replaced."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.nodes import SCALAR, add, call, lookup, multiply, power
from l1ctl.expr.table import Lookup, has_jump

MAX_CASES = 6  # piecewise parts in one comparison: each at least doubles it

RELATIONS: dict[type, Callable] = {
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
}


def compare(relation: type, left: sympy.Expr, right: sympy.Expr) -> sympy.Basic:
    """Builds a comparison. A piecewise operand is split into cases, or sympy would make an ITE."""
    if left.is_Number and right.is_Number:
        return sympy.true if RELATIONS[relation](float(left), float(right)) else sympy.false
    whole = relation(left, right, evaluate=False)
    parts = [n for n in sympy.preorder_traversal(whole) if isinstance(n, sympy.Piecewise)]
    if not parts:
        return whole
    if sum(len(part.args) - 1 for part in set(parts)) > MAX_CASES:
        raise ExpressionError(
            f"a condition can depend on at most {MAX_CASES} steps or piecewise cases; "
            "compare their arguments instead"
        )
    result = sympy.false
    for value, condition in reversed(parts[0].args):
        case = substitute(whole, {parts[0]: value})
        result = connect(
            sympy.Or,
            connect(sympy.And, condition, case),
            connect(sympy.And, invert(condition), result),
        )
    return result


def connect(connective: type, *conditions: sympy.Basic) -> sympy.Basic:
    """Joins the conditions with sympy.And or sympy.Or, and folds those that are constant."""
    neutral = sympy.true if connective is sympy.And else sympy.false
    kept = list(dict.fromkeys(c for c in conditions if c is not neutral))
    if invert(neutral) in kept:
        return invert(neutral)
    return connective(*kept, evaluate=False) if len(kept) > 1 else (*kept, neutral)[0]


def invert(condition: sympy.Basic) -> sympy.Basic:
    return sympy.Not(condition, evaluate=not condition.args)


def piecewise(cases: Iterable[tuple[sympy.Expr, sympy.Basic]]) -> sympy.Expr:
    """The first value whose condition holds. The last condition must be true."""
    kept = [(value, condition) for value, condition in cases if condition is not sympy.false]
    if kept[0][1] is sympy.true or all(value == kept[0][0] for value, _ in kept):
        return kept[0][0]
    return sympy.Piecewise(*kept, evaluate=False)


def is_switch(node: sympy.Basic) -> bool:
    return node.is_Relational or node.func in (sympy.sign, sympy.floor) or has_jump(node)


def substitute(
    expression: sympy.Basic, replacements: Mapping, builders: Mapping[type, Callable] | None = None
) -> sympy.Basic:
    """Like sympy's xreplace, but with no automatic evaluation beyond that of `nodes`.

    `builders` replace the usual ones for the given types of node.
    """
    build = {**_BUILDERS, **(builders or {})}

    @functools.cache
    def visit(node: sympy.Basic) -> sympy.Basic:
        if node in replacements:
            return replacements[node]
        if node.func is sympy.Piecewise:
            return piecewise((visit(value), condition) for value, condition in live(node))
        return build[node.func](*map(visit, node.args)) if node.args else node

    def live(node: sympy.Piecewise) -> Iterator[tuple[sympy.Expr, sympy.Basic]]:
        """Yields the cases that can still be reached, since the others may have no value."""
        for value, condition in node.args:
            if visit(condition) is not sympy.false:
                yield value, visit(condition)
            if visit(condition) is sympy.true:
                return

    return visit(expression)


_BUILDERS: dict[type, Callable] = {
    sympy.Add: add,
    sympy.Mul: multiply,
    sympy.Pow: power,
    sympy.Not: invert,
    Lookup: lookup,
    **{kind: functools.partial(call, kind) for kind in SCALAR},
    **{kind: functools.partial(compare, kind) for kind in RELATIONS},
    **{kind: functools.partial(connect, kind) for kind in (sympy.And, sympy.Or)},
}
