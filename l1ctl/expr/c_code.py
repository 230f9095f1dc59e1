"""Print expressions as C99, in double or in float with no promotion to double."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import sympy
from sympy.codegen import ast
from sympy.printing.c import C99CodePrinter

Precision = Literal["double", "float"]
DTYPES: dict[Precision, Any] = {"double": np.float64, "float": np.float32}


class Clipped(sympy.Function):
    """Clipped(value, low, high), for limits that are never NaN. It saves the tests for NaN."""


def c_number(value: float, precision: Precision) -> str:
    """The shortest literal that reads back as `value`, rounded to the precision."""
    if np.isinf(value):  # AVR's C library has neither HUGE_VAL nor HUGE_VALF
        return "-" * int(value < 0) + "(double)" * (precision == "double") + "INFINITY"
    return repr(float(value)) if precision == "double" else f"{np.float32(value)!s}f"


def c_code(expression: sympy.Expr, precision: Precision) -> str:
    """The text of `expression`. Its file must provide `larger`, `smaller` and `clipped`."""
    return " ".join(_printer(precision).doprint(expression).split())


class _Printer(C99CodePrinter):
    def __init__(self, precision: Precision) -> None:
        real = ast.float64 if precision == "double" else ast.float32
        super().__init__({"type_aliases": {ast.real: real}, "math_macros": {}})
        self.precision = precision

    def _print_Float(self, node: sympy.Float) -> str:
        return c_number(float(node), self.precision)

    _print_Infinity = _print_NegativeInfinity = _print_Float

    # fmax, fmin and pow are slow calls on small processors, and the first two would hide a NaN.
    def _print_Max(self, node: sympy.Max) -> str:
        return self._pairwise("larger", node.args)

    def _print_Min(self, node: sympy.Min) -> str:
        return self._pairwise("smaller", node.args)

    def _print_Clipped(self, node: Clipped) -> str:
        return f"clipped({', '.join(map(self._print, node.args))})"

    def _pairwise(self, function: str, terms: Sequence[sympy.Expr]) -> str:
        """A balanced tree of calls: C99 promises only 63 levels of parentheses."""
        if len(terms) == 1:
            return self._print(terms[0])
        half = (len(terms) + 1) // 2
        left, right = (self._pairwise(function, part) for part in (terms[:half], terms[half:]))
        return f"{function}({left}, {right})"

    def _print_Pow(self, node: sympy.Pow) -> str:
        if node.exp != 2:
            return super()._print_Pow(node)
        base = self._print(node.base)
        return f"(({base})*({base}))"


_printer = functools.cache(_Printer)  # making one takes longer than printing with it
