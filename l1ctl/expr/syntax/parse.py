"""Text to a sympy tree, by precedence climbing. The text is data: it is never run."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import sympy

from l1ctl.expr import logic, nodes
from l1ctl.expr.errors import BareVectorError, ExpressionError
from l1ctl.expr.syntax.cursor import Cursor
from l1ctl.expr.syntax.functions import CALLABLE, FUNCTIONS, indicator, norm
from l1ctl.expr.syntax.spelling import missing_operator, unknown_name
from l1ctl.expr.syntax.tokens import Token
from l1ctl.expr.table import Table

RESERVED = frozenset({*CALLABLE, "and", "or", "not"})

_CONSTANTS = {"pi": math.pi, "π": math.pi}
_RELATIONS = {
    "<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne,
}  # fmt: skip


def parse(
    text: str,
    names: Mapping[str, sympy.Expr],
    vectors: Mapping[str, Sequence[sympy.Expr]] = MappingProxyType({}),
) -> sympy.Expr:
    """Read `text`, in which `names` stand for expressions or tables, and `vectors` for lists.

    Raises ExpressionError, with the offset of the fault.
    """
    return _parse(text, tuple(names.items()), tuple((k, tuple(v)) for k, v in vectors.items()))


def number(text: str, values: Mapping[str, float]) -> float:
    """The finite value of a constant expression, such as -1/3 or 2*pi*hertz."""
    return float(_parse(text, tuple(values.items()), ()))


@functools.lru_cache(maxsize=16384)
def _parse(text: str, names: tuple, vectors: tuple) -> sympy.Expr:
    return _Parser(text, dict(names), dict(vectors)).whole()


def _value(node: sympy.Basic) -> sympy.Expr:
    """Returns the node as a number. A condition becomes 1 or 0, as in MATLAB."""
    return node if isinstance(node, sympy.Expr) else indicator(node)


def _condition(node: sympy.Basic) -> sympy.Basic:
    if isinstance(node, sympy.Expr):
        raise ExpressionError("a condition is needed here; write a comparison, such as t < 1")
    return node


class _Parser(Cursor):
    """One method for each level of precedence, loosest first."""

    def __init__(self, text: str, names: Mapping, vectors: Mapping) -> None:
        super().__init__(text)
        self.names, self.vectors = names, vectors

    def whole(self) -> sympy.Expr:
        if self.next.kind == "end":
            raise ExpressionError("the expression is empty; write 0 for nothing")
        result = self.build(self.next, _value, self.disjunction())
        self.refuse_comma()
        if self.next.kind != "end":
            raise self.error(f"{self.next.text} is out of place; check the brackets and operators")
        return result

    def disjunction(self) -> sympy.Basic:
        return self.connected("or", sympy.Or, lambda: self.connected("and", sympy.And, self.test))

    def connected(self, word: str, connective: type, rule: Callable) -> sympy.Basic:
        parts = [(self.next, rule())]
        while self.accept(word):
            parts.append((self.next, rule()))
        if len(parts) == 1:
            return parts[0][1]
        conditions = [self.build(place, _condition, node) for place, node in parts]
        return self.build(parts[0][0], logic.connect, connective, *conditions)

    def test(self) -> sympy.Basic:
        if place := self.accept("not"):
            return logic.invert(self.build(place, _condition, self.nested(self.test)))
        start, left, links = self.next, self.sum(), []
        while place := self.accept(*_RELATIONS):
            right, relation = _value(self.sum()), _RELATIONS[place.text]
            links.append(self.build(place, logic.compare, relation, _value(left), right))
            left = right
        return self.build(start, logic.connect, sympy.And, *links) if links else left

    def sum(self) -> sympy.Basic:
        start, terms = self.next, [self.product()]
        while sign := self.accept("+", "-"):
            term = _value(self.product())
            terms.append(term if sign.text == "+" else nodes.negate(term))
        return self.build(start, nodes.add, *map(_value, terms)) if len(terms) > 1 else terms[0]

    def product(self) -> sympy.Basic:
        start, factors = self.next, [self.signed()]
        while place := self.accept("*", "/"):
            factor = _value(self.signed())
            if place.text == "*":
                factors.append(factor)
            else:
                factors.append(self.build(place, nodes.divide, _value(factors.pop()), factor))
        if len(factors) == 1:
            return factors[0]
        return self.build(start, nodes.multiply, *map(_value, factors))

    def signed(self, is_exponent: bool = False) -> sympy.Basic:
        if sign := self.accept("+", "-"):
            operand = _value(self.nested(lambda: self.signed(is_exponent)))
            return operand if sign.text == "+" else nodes.negate(operand)
        start, base = self.position, self.atom()
        if self.next.kind in ("name", "number") or self.next.text == "(":
            divisor = start > 0 and self.tokens[start - 1].text == "/"
            raise self.error(missing_operator(self.tokens[self.position - 1], self.next, divisor))
        if is_exponent and self.next.text == "^":
            raise self.error("MATLAB and Python differ on a^b^c; write (a^b)^c or a^(b^c)")
        if place := self.accept("^"):
            exponent = self.nested(lambda: self.signed(is_exponent=True))
            return self.build(place, nodes.power, _value(base), _value(exponent))
        return base

    def atom(self) -> sympy.Basic:
        token = self.next
        if self.accept("("):
            inner = self.nested(self.disjunction)
            self.close(token, ")")
            return inner
        if token.text in ("[", "or"):
            remedy = "group with ( and )" if token.text == "[" else "write abs(a) for |a|"
            raise self.error(f"a number or a name is needed here; {remedy}")
        if token.kind not in ("number", "name"):
            position = f"before {token.text}" if token.text else "at the end"
            raise self.error(f"a number or a name is missing {position}")
        self.position += 1
        if token.kind == "name":
            return self.named(token)
        if float(token.text) == 0 and token.text.lower().partition("e")[0].strip("0."):
            raise ExpressionError("this is too small a number; keep it above 1e-308", token.offset)
        return self.build(token, nodes.constant, float(token.text))

    def named(self, token: Token) -> sympy.Expr:
        name, called = token.text, self.next.text == "("
        if name in self.vectors and (name not in self.names or self.next.text in ("(", "[")):
            return self.entry(token)
        if called and name == "norm":
            return self.norm(token)
        if called and name == "piecewise":
            return self.piecewise(token)
        if called and name in FUNCTIONS:
            function = FUNCTIONS[name]
            arguments = [_value(node) for _, node in self.listed(self.disjunction)]
            if not function.fewest <= len(arguments) <= function.most:
                message = f"wrong number of arguments; write {name}({function.usage})"
                raise ExpressionError(message, token.offset)
            return self.build(token, function.build, *arguments)
        value = self.names.get(name, _CONSTANTS.get(name))
        if value is None:
            known = [*self.names, *self.vectors, "pi"]
            tables = [word for word, meaning in self.names.items() if isinstance(meaning, Table)]
            raise ExpressionError(unknown_name(name, called, known, tables), token.offset)
        if isinstance(value, Table):
            return self.lookup(token, value)
        if isinstance(value, sympy.Basic):
            return self.build(token, _value, value)
        return self.build(token, nodes.constant, value)

    def lookup(self, token: Token, table: Table) -> sympy.Expr:
        listed = self.listed(self.disjunction) if self.next.text == "(" else []
        if len(listed) != len(table.axes):
            usage = "one argument; write {}(a)", "two arguments; write {}(a, b)"
            message = f"this table takes {usage[len(table.axes) - 1].format(token.text)}"
            raise ExpressionError(message, token.offset)
        return self.build(token, nodes.lookup, table, *(_value(node) for _, node in listed))

    def entry(self, token: Token) -> sympy.Expr:
        name, vector = token.text, self.vectors[token.text]
        spelling = f"write {name}(1) to {name}({len(vector)}), counting from 1"
        if self.next.text == "[":
            raise self.error(f"{name}[...] could count from 0 or from 1; {spelling}")
        if self.next.text != "(":
            if len(vector) == 1:
                return vector[0]
            raise BareVectorError(f"{name} is a vector; {spelling}, or norm({name})", token.offset)
        (place, index), *others = self.listed(self.disjunction)
        if others or not index.is_Number or float(index) not in range(1, len(vector) + 1):
            raise ExpressionError(f"{name} has no such entry; {spelling}", place.offset)
        return vector[int(index) - 1]

    def norm_argument(self) -> object:
        """A tuple for a vector, math.inf for that order, or an expression."""
        token = self.next
        if token.text == "[":
            return tuple(_value(node) for _, node in self.listed(self.disjunction, "]"))
        if token.kind == "name" and self.tokens[self.position + 1].text in (",", ")"):
            is_order = token.text in ("inf", "Inf")
            if token.text not in self.names and (is_order or token.text in self.vectors):
                self.position += 1
                return self.vectors.get(token.text, math.inf)
        return _value(self.disjunction())

    def norm(self, token: Token) -> sympy.Expr:
        first, *rest = (node for _, node in self.listed(self.norm_argument))
        if isinstance(first, tuple):
            order = rest[0] if rest else 2
            order = float(order) if getattr(order, "is_Number", False) else order
            if len(rest) < 2 and order in (1, 2, math.inf):
                return self.build(token, norm, first, order)
        scalars = all(isinstance(node, sympy.Expr) for node in (first, *rest))
        if scalars and not (len(rest) == 1 and rest[0].is_Number):
            return self.build(token, norm, (first, *rest), 2)
        raise ExpressionError(
            "this norm is unclear; write norm(x), norm([a, b]), or either with an order of "
            "1, 2 or inf, as in norm(x, 1)",
            token.offset,
        )

    def piecewise(self, token: Token) -> sympy.Expr:
        items = self.listed(self.disjunction)
        if len(items) < 3 or len(items) % 2 == 0:
            message = "wrong number of arguments; write piecewise(condition, value, ..., otherwise)"
            raise ExpressionError(message, token.offset)
        conditions = [self.build(place, _condition, node) for place, node in items[:-1:2]]
        values = [_value(node) for _, node in (*items[1::2], items[-1])]
        cases = zip(values, (*conditions, sympy.true), strict=True)
        return self.build(token, logic.piecewise, cases)
