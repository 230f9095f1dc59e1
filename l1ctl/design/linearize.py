"""A and B of a nonlinear plant at its equilibrium."""

from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.stability import unstable_eigenvalues
from l1ctl.spec.model import Ode
from l1ctl.spec.trim import Rates, point_of

_OFFSETS = np.logspace(-9, 9, 73)  # from the equilibrium, to look for the edge of a dead zone


def linearize(ode: Ode, names: tuple[str, ...]) -> tuple[Array, Array]:
    """∂ẋ/∂x and ∂ẋ/∂u at (x_e, u_e), for the n states in `names`.

    The parameters are nominal, t = 0, and the extra states are held at their initial values.
    """
    n = len(names)
    rates, J = Rates(ode)(point_of(ode)), Rates(ode).slopes(point_of(ode))
    for name, rate, row in zip(names, rates, J, strict=True):
        if not np.isfinite([rate, *row]).all():
            raise DesignError(
                f"the plant cannot be linearized: the rate of {name} or its slope is not finite "
                "at the equilibrium. Move the equilibrium, smooth that term, or state the model "
                "as plant.A_m and plant.B."
            )
    if ode.unrest:
        raise DesignError(f"{ode.unrest}.")
    if entry := dead_zone(ode, J):
        raise DesignError(f"{describe_dead_zone(names, J, *entry)}. {_remedy(ode, *entry)}")
    return J[:, :n], J[:, n:]


def dead_zone(ode: Ode, J: Array) -> tuple[int, int] | None:
    """The entry of J = [A, B] that a dead zone makes zero, if no loop can then be closed.

    That is so where it leaves an input idle, or a mode that is not stable out of reach.
    """
    n, m = len(ode.x_e), len(ode.u_e)
    reached = np.arange(n + m) >= n
    for _ in range(n):
        reached[:n] |= J[:, reached].any(axis=1)
    cut_off = np.flatnonzero(~reached)
    gaps = [(i, j) for j in range(n, n + m) if not J[:, j].any() for i in range(n)]
    if cut_off.size and unstable_eigenvalues(J[np.ix_(cut_off, cut_off)]).size:
        gaps += [(int(i), int(j)) for i in cut_off for j in np.flatnonzero(reached)]
    return next((entry for entry in gaps if _is_flat_only_nearby(ode, *entry)), None)


def describe_dead_zone(names: tuple[str, ...], J: Array, i: int, j: int) -> str:
    n, m = len(J), J.shape[1] - len(J)
    signal = names[j] if j < n else "the input" if m == 1 else f"input {j - n + 1}"
    return (
        f"at the equilibrium, {signal} lies in a dead zone (deadband) or beyond a limit, so small "
        f"changes of it have no effect on {names[i]}"
    )


def _is_flat_only_nearby(ode: Ode, i: int, j: int) -> bool:
    """Whether rate i has no slope in entry j of (x, u) around the equilibrium, but has one afar."""
    slopes = Rates(ode).slopes_along(point_of(ode), i, j, np.outer(_OFFSETS, [-1, 1]))
    return bool(not slopes[0].any() and (abs(slopes) > 0).any())


def _remedy(ode: Ode, i: int, j: int) -> str:
    """Suggest the parameter that closes the dead zone, if there is one."""
    for name in ode.nominal:
        closed = Rates(replace(ode, nominal={**ode.nominal, name: 0.0}))
        if 0 < abs(closed.slope(point_of(ode), i, j)) < np.inf:
            return (
                f"Design for the plant without it: in plant, write `nominal: {{{name}: 0}}`. "
                "Simulations keep the true value."
            )
    return (
        "Make its width a parameter and set that to 0 in plant.nominal, move the equilibrium out "
        "of it, or state the model as plant.A_m and plant.B."
    )
