"""A linear system as four matrices, and a transfer function as two polynomials."""

from dataclasses import dataclass

from l1ctl.arrays import Array


@dataclass(frozen=True)
class LinearSystem:
    """ẋ = A x + B u, y = C x + D u. Every matrix is two-dimensional; there may be no states."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class Rational:
    """num(s) / den(s), highest power first, with a leading coefficient of den that is not zero."""

    num: tuple[float, ...]
    den: tuple[float, ...]


TransferMatrix = tuple[tuple[Rational, ...], ...]
