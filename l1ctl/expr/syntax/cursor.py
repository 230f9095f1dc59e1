"""A parser's position in the tokens, with its limits on nesting and on an expression's size."""

import functools
from collections.abc import Callable

import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.syntax.tokens import Token, tokenize

MAX_NESTING = 40  # of brackets, signs and powers in one text
# A tree can grow exponentially through names for its parts, so its size is limited too.
MAX_NODES = 20_000
MAX_DEPTH = 80


class Cursor:
    def __init__(self, text: str) -> None:
        self.tokens = tokenize(text)
        self.position = self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *operators: str) -> Token | None:
        if self.next.text not in operators:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, message: str) -> ExpressionError:
        return ExpressionError(message, self.next.offset)

    def build(self, place: Token, builder: Callable, *arguments: object) -> sympy.Basic:
        """Call a builder, and report any error at the token `place`."""
        try:
            node = builder(*arguments)
            _check_size(node)
        except ExpressionError as error:
            raise ExpressionError(error.message, place.offset) from None
        return node

    def nested(self, rule: Callable[[], sympy.Basic]) -> sympy.Basic:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.error(f"the expression is nested over {MAX_NESTING} deep; simplify it")
        node = rule()
        self.nesting -= 1
        return node

    def close(self, opening: Token, bracket: str) -> None:
        if self.accept(bracket):
            return
        self.refuse_comma()
        raise ExpressionError(f"this {opening.text} is never closed; add {bracket}", opening.offset)

    def listed(self, rule: Callable, bracket: str = ")") -> list[tuple[Token, sympy.Basic]]:
        """The items from an opening bracket to its closing one, each with its place."""
        opening = self.next
        self.position += 1
        items = [(self.next, self.nested(rule))]
        while self.accept(","):
            items.append((self.next, self.nested(rule)))
        self.close(opening, bracket)
        return items

    def refuse_comma(self) -> None:
        if self.next.text == ",":
            raise self.error("a comma is out of place; write decimals with a point, as in 0.5")


def _check_size(node: sympy.Basic) -> None:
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
