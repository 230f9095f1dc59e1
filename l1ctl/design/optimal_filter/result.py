"""A designed filter: D(s) as poles and zeros, its figures, and the demand that binds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.numbers import rounded
from l1ctl.design.optimal_filter.candidate import Candidate, roots
from l1ctl.design.optimal_filter.limits import Limit
from l1ctl.lti.system import Rational

Factor = tuple[float, ...]  # (a,) for s/a + 1, and (a, b) for (s/a)^2 + b s/a + 1


@dataclass(frozen=True)
class PolesAndZeros:
    """D(s) = gain · Π zeros / Π poles, over s if it `integrates`. It serves every input."""

    gain: float
    zeros: tuple[Factor, ...]
    poles: tuple[Factor, ...]
    integrates: bool

    @property
    def order(self) -> int:
        return sum(map(len, self.poles)) + self.integrates

    @property
    def rational(self) -> Rational:
        den = np.append(_expanded(self.poles), [0.0] * self.integrates)
        return Rational(tuple((self.gain * _expanded(self.zeros)).tolist()), tuple(den.tolist()))

    def __str__(self) -> str:
        """The text for `filter.D`."""
        top = "*".join([f"{self.gain:.12g}", *map(_written, self.zeros)])
        bottom = ["s"] * self.integrates + [*map(_written, self.poles)]
        return f"{top}/{bottom[0]}" if len(bottom) == 1 else f"{top}/({'*'.join(bottom)})"


@dataclass(frozen=True)
class DemandUse:
    """A demand that is in force, and how the filter stands to it on the exact loop."""

    name: str
    wanted: str  # in words, as "a peak of S of 1.6"
    reached: str | None  # in the same words; None for an unstable loop
    is_stated: bool  # by the user, and not by default
    used: float  # the share of it at the worst plant: above 1 where it is missed
    price: float | None  # the share of the error saved for each share that it is relaxed by

    @staticmethod
    def of(limit: Limit, used: float, price: float | None = None) -> "DemandUse":
        reached = limit.describe(used) if np.isfinite(used) else None
        return DemandUse(limit.name, limit.describe(), reached, limit.is_given, used, price)


@dataclass(frozen=True)
class Binding:
    """The demand that costs the most, and what relaxing it would give."""

    name: str
    relaxed: str  # the demand in words, once relaxed
    saving: float  # the share by which the error under a load would then fall


@dataclass(frozen=True)
class OptimalFilter:
    D: PolesAndZeros
    load_error: float  # ∫|y| dt as `LoadError` takes it, on the grid
    figures: Mapping[str, float]  # of each limit, on the exact loop, at the worst plant
    demands: tuple[DemandUse, ...]
    binding: Binding | None
    note: str  # which demand binds and what relaxing it would give, or which is missed

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of any defaults that no filter was found to meet."""
        return tuple(demand.name for demand in self.demands if demand.used > 1)


def poles_and_zeros(C: Candidate, omega_hat: float, digits: int) -> PolesAndZeros:
    """D = C/(ω̂ (1 − C)), with every number rounded to that many digits."""
    den = (C.Y - np.pad(C.X, (0, len(C.Y) - len(C.X))))[int(C.unit_gain) :]
    gain = rounded(C.X[0] / den[0] / omega_hat, digits)
    return PolesAndZeros(gain, _factors(C.X, digits), _factors(den, digits), C.unit_gain)


def _factors(coefficients: Array, digits: int) -> tuple[Factor, ...]:
    upper = sorted((root for root in roots(coefficients) if root.imag >= 0), key=abs)
    exact = [(abs(z), -2 * z.real / abs(z)) if z.imag else (-z.real,) for z in upper]
    return tuple(tuple(rounded(number, digits) for number in factor) for factor in exact)


def _expanded(factors: tuple[Factor, ...]) -> Array:
    product = np.ones(1)
    for a, *b in factors:
        product = np.convolve(product, [1 / a**2, b[0] / a, 1.0] if b else [1 / a, 1.0])
    return product


def _written(factor: Factor) -> str:
    a, *b = factor
    if b:
        return f"((s/{a:.12g})^2 {'-' if b[0] < 0 else '+'} {abs(b[0]):.12g}*s/{a:.12g} + 1)"
    return f"(s/{a:.12g} + 1)" if a > 0 else f"(1 - s/{-a:.12g})"
