"""A parser's place in the tokens: brackets, lists, nesting, and where a fault is laid."""

from collections.abc import Callable

import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.limits import MAX_NESTING, check_size
from l1ctl.expr.syntax.tokens import Token, tokenize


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
        """Call a builder, and lay any fault at `place`."""
        try:
            node = builder(*arguments)
            check_size(node)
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
