"""Print expressions as branch-free Python, which a compiler can spread over vector lanes."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce

import sympy

from l1ctl.expr.table import Lookup

# Each call is to a function that the module around the printed code must provide.
FUNCTIONS = {
    **{
        getattr(sympy, name): name
        for name in "sin cos tan asin acos atan atan2 sinh cosh tanh exp log sign floor".split()  # noqa: SIM905
    },
    sympy.Abs: "abs",
}
_LONGEST = 200
_FOLDS = {sympy.Max: "larger", sympy.Min: "smaller"}
_OPERATORS = {sympy.Add: " + ", sympy.And: " & ", sympy.Or: " | "}


def python_code(
    expressions: Sequence[sympy.Basic], name_of: Callable[[sympy.Symbol], str], prefix: str
) -> tuple[list[str], list[str]]:
    """Statements that give repeated parts names after `prefix`, and each expression's text."""
    uses: Counter[sympy.Basic] = Counter()
    names: dict[sympy.Basic, str] = {}
    statements: list[str] = []

    def count(node: sympy.Basic) -> None:
        uses[node] += 1
        for arg in node.args if uses[node] == 1 else ():
            count(arg)

    def code(node: sympy.Basic) -> str:
        if node in names:
            return names[node]
        text = written_out(node)
        # A long part gets a name too, since Python limits the depth of parentheses.
        if node.args and (uses[node] > 1 or len(text) > _LONGEST):
            names[node] = f"{prefix}{len(names)}"
            statements.append(f"{names[node]} = {text}")
        return names.get(node, text)

    def written_out(node: sympy.Basic) -> str:
        if node.is_Symbol:
            return name_of(node)
        if node.is_Atom:
            return f"({float(node)!r})" if isinstance(node, sympy.Expr) else str(bool(node))
        if node.func in _OPERATORS:
            return f"({_OPERATORS[node.func].join(map(code, node.args))})"
        if node.func in _FOLDS:
            return reduce(lambda a, b: f"{_FOLDS[node.func]}({a}, {b})", map(code, node.args))
        if node.is_Mul or node.is_Pow:
            return quotient(sympy.Mul.make_args(node))
        if node.is_Relational:
            return f"({code(node.lhs)} {node.rel_op} {code(node.rhs)})"
        if node.func is Lookup:
            return f"lookup({', '.join([*map(code, node.args), '0.0'][:3])})"
        if node.func is sympy.Not:
            return f"(not {code(node.args[0])})"
        if node.func is sympy.Piecewise:
            *cases, (otherwise, _) = node.args
            text = code(otherwise)
            for value, condition in reversed(cases):
                text = f"where({code(condition)}, {code(value)}, {text})"
            return text
        return f"{FUNCTIONS[node.func]}({', '.join(map(code, node.args))})"

    def quotient(factors: tuple[sympy.Expr, ...]) -> str:
        above, below = [], []
        for factor in factors:
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if exponent.is_Rational and exponent < 0:
                below.append(power(base, -exponent))
            elif factor != -1:
                above.append(power(base, exponent))
        text = "-" * (factors.count(-1) % 2) + (" * ".join(above) or "1.0")
        return f"({text} / ({' * '.join(below)}))" if below else f"({text})"

    def power(base: sympy.Expr, exponent: sympy.Expr) -> str:
        if exponent == 1:
            return code(base)
        if exponent == sympy.S.Half:
            return f"sqrt({code(base)})"
        return f"({code(base)} ** {exponent if exponent.is_Integer else code(exponent)})"

    for expression in expressions:
        count(expression)
    return statements, [code(expression) for expression in expressions]
