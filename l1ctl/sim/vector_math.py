"""Arithmetic for generated kernels, free of calls and branches so that it runs in vector lanes.

The C library's functions take one number at a time. These stay within a few units in the last
place of them; sin and cos keep that absolute accuracy up to |x| = 1e6.
"""

import math
from typing import Any

import numpy as np
from numba import njit

# Fused multiply-add only: any other fast-math licence would lose NaN, or the rounding trick below.
OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
_inlined = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUND = 1.5 * 2.0**52
# Constants in two parts, the first short enough that its product with a whole number is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(12))


@_inlined
def where(condition: bool, a: float, b: float) -> float:
    return a if condition else b


@_inlined
def larger(a: float, b: float) -> float:
    return b if a < b else a


@_inlined
def smaller(a: float, b: float) -> float:
    return b if a > b else a


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Twelve coefficients, lowest power first, by Estrin's scheme: few steps wait on another."""
    c, x2 = coefficients, x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@_inlined
def _split_exp(x: float) -> tuple[float, float]:
    """(2^(k−1), e^r − 1) for x = k ln 2 + r. Halving lets k reach 1024, where exp overflows."""
    rounded = x * (1 / math.log(2)) + _ROUND
    k = rounded - _ROUND
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    half_power = np.int64((np.float64(rounded).view(np.int64) + 1022) << 52).view(np.float64)
    return float(half_power), r * _polynomial(_EXP_SERIES, r)


@_inlined
def exp(x: float) -> float:
    half_power, rest = _split_exp(smaller(larger(x, -708.5), 710.0))
    return half_power * (2.0 + 2.0 * rest)


@_inlined
def tanh(x: float) -> float:
    half_power, rest = _split_exp(2.0 * smaller(abs(x), 20.0))
    half_expm1 = half_power * rest + (half_power - 0.5)
    return math.copysign(half_expm1 / (half_expm1 + 1.0), x)


@_inlined
def _shifted_sin(x: float, shift: float) -> float:
    """sin(x + shift·π), by way of the nearest of its zeros."""
    rounded = (x * (1 / math.pi) + shift) + _ROUND
    turns = (rounded - _ROUND) - shift
    # The limits only bind where x is too large to reduce, and keep the result within ±1 there.
    r = smaller(larger(x - turns * _PI_HIGH - turns * _PI_LOW, -1.6), 1.6)
    value = r * _polynomial(_SIN_SERIES, r * r)
    return where(np.float64(rounded).view(np.int64) & 1 == 1, -value, value)


@_inlined
def sin(x: float) -> float:
    return _shifted_sin(x, 0.0)


@_inlined
def cos(x: float) -> float:
    return _shifted_sin(x, 0.5)


@_inlined
def add_product(
    w: Any, out: int, sign: float, matrix: int, rows: int, columns: int, vector: int, lanes: int
) -> None:
    """out += sign · matrix · vector, in every lane, for the workspace rows given."""
    for column in range(columns):
        for row in range(rows):
            for i in range(lanes):
                entry = w[(matrix + column * rows + row) * lanes + i]
                w[(out + row) * lanes + i] += entry * (sign * w[(vector + column) * lanes + i])
