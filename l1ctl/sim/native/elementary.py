"""Arithmetic without calls or branches, so that it runs in vector lanes. None of it hides a NaN.

The C library's functions take one number at a time. These stay within a few units in the last
place of them; sin and cos keep that absolute accuracy up to |x| = 1e6.
"""

import math

from l1ctl.sim.native.values import REAL, WHOLE, Operand, Value, intrinsic, where

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUND = 1.5 * 2.0**52
# Constants in two parts, the first short enough that its product with a whole number is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(12))


def at_least(x: Value, limit: Operand) -> Value:
    """Returns max(x, limit) in one instruction, for a limit that cannot be NaN."""
    return where(x < limit, limit, x)


def at_most(x: Value, limit: Operand) -> Value:
    return where(x > limit, limit, x)


def larger(a: Value, b: Value) -> Value:
    return where(b.is_nan(), b, at_least(a, b))


def smaller(a: Value, b: Value) -> Value:
    return where(b.is_nan(), b, at_most(a, b))


def sign(x: Value) -> Value:
    return where(x > 0, 1, where(x < 0, -1, x))


def whole_power(x: Value, exponent: int) -> Value:
    if exponent == 1:
        return x
    half = whole_power(x * x, exponent // 2)
    return half * x if exponent % 2 else half


def exp(x: Value) -> Value:
    x = at_most(at_least(x, -708.5), 710.0)
    rounded = x * (1 / math.log(2)) + _ROUND
    k = rounded - _ROUND
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    # Halving lets k reach 1024, where exp overflows.
    return _half_power(rounded) * (2.0 + 2.0 * (r * _polynomial(_EXP_SERIES, r)))


def tanh(x: Value) -> Value:
    """|x| = k ln 2 / 2 + r, and tanh r = p / q from Lambert's continued fraction."""
    size = at_most(abs(x), 20.0)
    rounded = size * (2 / math.log(2)) + _ROUND
    r = size - (rounded - _ROUND) * (math.log(2) / 2)
    square = r * r
    p = ((21.0 * square + 1260.0) * square + 10395.0) * r
    q = ((square + 210.0) * square + 4725.0) * square + 10395.0
    # With one term for both sums, no rounding can take the quotient past 1.
    both = (_half_power(rounded) - 0.5) * (p + q)
    return intrinsic("copysign", (both + p) / (both + q), x)


def sin(x: Value) -> Value:
    return _shifted_sin(x, 0.0)


def cos(x: Value) -> Value:
    return _shifted_sin(x, 0.5)


def tan(x: Value) -> Value:
    return sin(x) / cos(x)


def _polynomial(c: tuple[float, ...], x: Value) -> Value:
    """Evaluates twelve coefficients, lowest power first, by Estrin's scheme, which pipelines."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


def _half_power(rounded: Value) -> Value:
    """2^(k−1), given k + _ROUND."""
    return ((rounded.cast("bitcast", WHOLE) + 1022) << 52).cast("bitcast", REAL)


def _shifted_sin(x: Value, shift: float) -> Value:
    """sin(x + shift·π), by way of the nearest of its zeros."""
    rounded = (x * (1 / math.pi) + shift) + _ROUND
    turns = (rounded - _ROUND) - shift
    # The limits only bind where x is too large to reduce, and keep the result near ±1 there.
    r = at_most(at_least(x - turns * _PI_HIGH - turns * _PI_LOW, -1.6), 1.6)
    value = r * _polynomial(_SIN_SERIES, r * r)
    odd = rounded.cast("bitcast", WHOLE) << 63
    return (value.cast("bitcast", WHOLE) ^ odd).cast("bitcast", REAL)
