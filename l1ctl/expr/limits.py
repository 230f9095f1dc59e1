"""Limits on an expression's tree, which can grow exponentially through names for its parts."""

import functools

import sympy

from l1ctl.expr.errors import ExpressionError

MAX_NESTING = 40  # of brackets, signs and powers in one text
MAX_NODES = 20_000
MAX_DEPTH = 80


def check_size(node: sympy.Basic) -> None:
    count, depth = _measure(node)
    if count > MAX_NODES:
        raise ExpressionError(
            f"with its names written out, the expression has over {MAX_NODES:,} terms; simplify it"
        )
    if depth > MAX_DEPTH:
        raise ExpressionError(
            f"with its names written out, the expression is over {MAX_DEPTH} levels deep; "
            "simplify it"
        )


@functools.lru_cache(maxsize=MAX_NODES)
def _measure(node: sympy.Basic) -> tuple[int, int]:
    """The number of nodes and the depth, counting a shared part each time it appears."""
    parts = [_measure(part) for part in node.args]
    return 1 + sum(count for count, _ in parts), 1 + max((depth for _, depth in parts), default=0)
