"""Round numbers for defaults and for bounds, and the size of what an equation leaves over."""

import decimal
import math

import numpy as np

from l1ctl.arrays import Array


def two_digits(value: float) -> float:
    return rounded(value, 2)


def ceiling(value: float, digits: int) -> float:
    """`value` rounded up to that many digits, so that a bound is still one."""
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_CEILING)
    return float(context.create_decimal(repr(float(value))))


def round_up(value: float) -> float:
    """The least of …, 0.5, 1, 2, 5, 10, … that is at least the positive `value`."""
    exponent = math.floor(math.log10(value))
    steps = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return next(step for step in steps if step >= value * (1 - 1e-9))


def relative_residual(*products: tuple[Array, ...]) -> float:
    """‖Σ X Y…‖ / Σ ‖X‖‖Y‖… over products that should sum to zero, in the Frobenius norm."""
    total = sum(np.linalg.multi_dot(p) if len(p) > 1 else p[0] for p in products)
    size = sum(math.prod(float(np.linalg.norm(M)) for M in p) for p in products)
    return float(np.linalg.norm(total)) / size if size else 0.0


def rounded_down(value: float) -> float:
    """The positive `value`, cut to three digits."""
    exponent = math.floor(math.log10(value)) - 2
    return float(f"{math.floor(value / 10.0**exponent)}e{exponent}")


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
