"""Trim: the equilibrium of an ODE that is nearest to the user's guess.

A point is (x, u) in one vector. The parameters are nominal, t = 0, and the extra states keep their
initial values.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from l1ctl.arrays import Array
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.slopes import slope_at
from l1ctl.expr.symbols import TIME, parameter_values, plant_input, state
from l1ctl.memo import memoized
from l1ctl.spec.model import Ode

# A rate is zero below this part of its terms. A point typed with six digits passes the first.
TYPED, SOLVED = 1e-5, 1e-10
_ITERATIONS, _HALVINGS, _PULLS = 100, 30, 20


@dataclass(frozen=True)
class Rates:
    """The rates of the design model's states."""

    ode: Ode

    def __call__(self, point: Array) -> Array:
        values = self._values(point)
        return np.array([evaluate(rate, values) for rate in self.ode.rates[: len(self.ode.x_e)]])

    def slopes(self, point: Array) -> Array:
        """[∂ẋ/∂x, ∂ẋ/∂u]."""
        values, n = self._values(point), len(self.ode.x_e)
        slopes = np.zeros((n, len(point)))
        for i, rate in enumerate(self.ode.rates[:n]):
            for j, variable in enumerate(self._variables()):
                if variable in symbols_of(rate):
                    slopes[i, j] = slope_at(rate, variable, values)
        return slopes

    def slope(self, point: Array, i: int, j: int) -> float:
        """The slope of rate i in entry j of the point."""
        return slope_at(self.ode.rates[i], self._variables()[j], self._values(point))

    def slopes_along(self, point: Array, i: int, j: int, offsets: Array) -> Array:
        """Returns `slope` with entry j moved by each offset, for points that lie on no kink."""
        variable = self._variables()[j]
        moved = self._values(point) | {variable: point[j] + offsets}
        return evaluate(derivative(self.ode.rates[i], variable), moved)

    def moving(self, point: Array, tolerance: float) -> dict[int, float]:
        """The rates that are not zero, by the index of their state."""
        rates, sizes = self(point), abs(self.slopes(point))
        allowed = tolerance * sizes @ abs(point) + 1e-12 * sizes.sum(axis=1)
        at_rest = (abs(rates) <= allowed) & np.isfinite(allowed)
        return {int(i): float(rates[i]) for i in np.flatnonzero(~at_rest)}

    def _variables(self) -> list:
        return [*map(state, range(len(self.ode.x_e))), *map(plant_input, range(len(self.ode.u_e)))]

    def _values(self, point: Array) -> dict:
        n = len(self.ode.x_e)
        return {
            TIME: 0.0,
            **parameter_values(self.ode.nominal),
            **{state(n + i): float(value) for i, value in enumerate(self.ode.extra_x0)},
            **dict(zip(self._variables(), point.tolist(), strict=True)),
        }


def point_of(ode: Ode) -> Array:
    return np.concatenate([ode.x_e, ode.u_e])


@memoized
@np.errstate(all="ignore")
def rest_status(ode: Ode) -> Literal["at rest", "moving", "not finite"]:
    """Says whether the ODE is at rest at the point that the user typed."""
    rates, point = Rates(ode), point_of(ode)
    if not rates(point).any():
        return "at rest"
    if not np.isfinite([*rates(point), *rates.slopes(point).flat]).all():
        return "not finite"
    return "moving" if rates.moving(point, TYPED) else "at rest"


@memoized
@np.errstate(all="ignore")
def nearest_rest(ode: Ode, held: Array) -> tuple[Array, dict[int, float]]:
    """The point found from the ODE's own, and the rates that remain there.

    `held` @ point keeps its value. Where many points are at rest, the distance is Euclidean.
    """
    rates, guess = Rates(ode), point_of(ode)
    if not rates(guess).any() or not rates.moving(guess, SOLVED):
        return guess, {}
    # Entries that are held alone keep their every digit.
    fixed = (held[np.count_nonzero(held, axis=1) == 1] != 0).any(axis=0)
    free = np.eye(len(guess))[:, ~fixed] @ _null_space(held[:, ~fixed])
    sizes = abs(rates.slopes(guess)).sum(axis=1)
    weights = 1 / np.where(sizes > 0, sizes, 1)

    def settled(start: Array) -> Array:
        point = _newton(rates, weights, free, start)
        rounded = np.where((abs(point) < 1e-13 * abs(guess).max()) & ~fixed, 0.0, point)
        # An entry may be small beside the others only because of its units.
        is_needed = rates.moving(rounded, SOLVED) and not rates.moving(point, SOLVED)
        return point if is_needed else rounded

    point = settled(guess)
    if moving := rates.moving(point, SOLVED):
        return point, moving
    for _ in range(_PULLS):  # along the equilibria, towards the guess
        along = free @ _null_space(weights[:, None] * rates.slopes(point) @ free)
        pull, distance = along @ (along.T @ (guess - point)), np.linalg.norm(guess - point)
        if np.linalg.norm(pull) <= 1e-7 * distance:
            break
        closer = settled(point + pull)
        if rates.moving(closer, SOLVED) or np.linalg.norm(guess - closer) >= distance:
            break
        point = closer
    return point, {}


def _null_space(matrix: Array) -> Array:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[np.count_nonzero(sizes > 1e-12 * sizes[0]) :].T


def _newton(rates: Rates, weights: Array, free: Array, point: Array) -> Array:
    """Shortest Newton steps along the columns of `free`, while the weighted rates fall."""
    error = weights * rates(point)
    for _ in range(_ITERATIONS):
        slopes = weights[:, None] * rates.slopes(point) @ free
        if not (np.isfinite(slopes).all() and np.isfinite(error).all()):
            break
        step = -free @ np.linalg.lstsq(slopes, error, rcond=1e-13)[0]
        if np.array_equal(point + step, point):
            break
        # A long step could pass over the nearest equilibrium. Each entry has its own scale.
        step /= max(1.0, 4 * (abs(step) / np.maximum(1.0, abs(point))).max())
        for _ in range(_HALVINGS):
            if np.linalg.norm(new := weights * rates(point + step)) < np.linalg.norm(error):
                break
            step /= 2
        else:
            break
        point, error = point + step, new
    return point
