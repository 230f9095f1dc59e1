"""The law's definitions for one design, without the work that its numbers make needless.

Every step is exact for finite values. A term goes only if its factor is zero, however small the
others are, so the code remains the law that was simulated and certified.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import sympy

from l1ctl.arrays import Array
from l1ctl.expr.c_code import Clipped
from l1ctl.law.equations import Definition, Vector, locate, rate_of
from l1ctl.law.law import ESTIMATES

# The definitions of one vector, one for each form of the law that has a different one.
Alternatives = tuple[Definition, ...]

_TRIVIAL = {0.0: sympy.S.Zero, 1.0: sympy.S.One, -1.0: sympy.S.NegativeOne}


def held_estimates(constants: Mapping[str, Array]) -> list[str]:
    """Returns the estimates whose set is a single point, and which therefore never move."""
    ends = zip(ESTIMATES, constants["lowest"], constants["highest"], strict=True)
    return [name for name, lowest, highest in ends if lowest == highest]


def simplified(
    forms: Sequence[Sequence[Definition]], results: Collection[str], constants: Mapping[str, Array]
) -> list[Alternatives]:
    """Returns what `results` depend on in any of the law's `forms`, in an order of evaluation."""
    stated: dict[str, Alternatives] = {}
    for definition in (definition for form in forms for definition in form):
        if definition not in (earlier := stated.get(definition.target.name, ())):
            stated[definition.target.name] = (*earlier, definition)
    for name in stated.keys() & map(rate_of, held_estimates(constants)):
        target = stated[name][0].target
        stated[name] = (Definition(target, (sympy.S.Zero,) * target.size, ()),)

    known: dict[sympy.Basic, sympy.Expr] = {
        symbol: _TRIVIAL[value]
        for name, values in constants.items()
        if values.ndim == 1
        for symbol, value in zip(Vector(name, len(values)), values, strict=True)
        if value in _TRIVIAL
    }
    folded: dict[str, Alternatives] = {}
    for name, alternatives in _needed(stated, results).items():
        folded[name] = tuple(_folded(each, known, constants) for each in alternatives)
        definition, *others = folded[name]
        if not others and not definition.products:
            entries = zip(definition.target, definition.entries, strict=True)
            known |= {symbol: entry for symbol, entry in entries if entry in _TRIVIAL.values()}
    return list(_needed(folded, results).values())


def _needed(
    defined: Mapping[str, Alternatives], results: Collection[str]
) -> dict[str, Alternatives]:
    """Returns those that `results` depend on, each as late as it can come."""
    needed: dict[str, Alternatives] = {}

    def visit(name: str) -> None:
        if name in defined and name not in needed:
            for read in sorted({read for each in defined[name] for read in each.reads}):
                visit(read)
            needed[name] = defined[name]

    for name in results:
        visit(name)
    return needed


def _folded(
    definition: Definition, known: Mapping[sympy.Basic, sympy.Expr], constants: Mapping[str, Array]
) -> Definition:
    """Returns the definition with the `known` entries put in, and no product with a zero matrix."""

    def value(node: sympy.Expr) -> float | None:
        """The number that a constant, or its negative, stands for."""
        sign, symbol = node.as_coeff_Mul()
        if isinstance(symbol, sympy.Symbol) and (place := locate(symbol))[0] in constants:
            return float(sign) * float(constants[place[0]][place[1]])
        return None

    def clipped(node: sympy.Min) -> sympy.Expr | None:
        """The short form of a value that is held between two constants."""
        # sympy keeps the arguments of Min and Max in an order of its own.
        if len(node.args) != 2:
            return None
        inner, high = sorted(node.args, key=lambda part: value(part) is not None)
        if not isinstance(inner, sympy.Max) or len(inner.args) != 2:
            return None
        signal, low = sorted(inner.args, key=lambda part: value(part) is not None)
        if value(low) is None or value(high) is None:
            return None
        if value(low) == value(high):
            return fold(low)
        if (value(low), value(high)) == (-float("inf"), float("inf")):
            return fold(signal)
        return Clipped(fold(signal), low, high)

    def fold(node: sympy.Expr) -> sympy.Expr:
        if not node.args:
            return known.get(node, node)
        if isinstance(node, sympy.Min) and (short := clipped(node)) is not None:
            return short
        parts = tuple(map(fold, node.args))
        if parts == node.args:
            return node
        if isinstance(node, sympy.Min | sympy.Max):
            return node.func(*parts, evaluate=all(part.is_number for part in parts))
        return node.func(*parts)

    products = tuple(p for p in definition.products if constants[p.matrix].any())
    return replace(definition, entries=tuple(map(fold, definition.entries)), products=products)
