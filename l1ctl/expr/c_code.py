"""Print expressions as C99, in double or in float with no promotion to double."""

from functools import reduce
from typing import Literal

import numpy as np
import sympy
from sympy.codegen import ast
from sympy.printing.c import C99CodePrinter

Precision = Literal["double", "float"]


def c_number(value: float, precision: Precision) -> str:
    """The shortest literal that reads back as `value`, rounded to the precision."""
    if np.isinf(value):
        return "-" * int(value < 0) + ("HUGE_VAL" if precision == "double" else "HUGE_VALF")
    return repr(float(value)) if precision == "double" else f"{np.float32(value)!s}f"


def c_code(expression: sympy.Expr, precision: Precision) -> str:
    """The text of `expression`. The file around it must provide `larger` and `smaller`."""
    return " ".join(_Printer(precision).doprint(expression).split())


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
        return reduce("larger({}, {})".format, map(self._print, node.args))

    def _print_Min(self, node: sympy.Min) -> str:
        return reduce("smaller({}, {})".format, map(self._print, node.args))

    def _print_Pow(self, node: sympy.Pow) -> str:
        if node.exp != 2:
            return super()._print_Pow(node)
        base = self._print(node.base)
        return f"(({base})*({base}))"
