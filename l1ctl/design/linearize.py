"""A and B of a nonlinear plant at its equilibrium."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, parameter, plant_input, state
from l1ctl.spec.model import Ode

# An equilibrium typed with six digits passes.
_AT_REST = 1e-5


def linearize(ode: Ode, names: tuple[str, ...]) -> tuple[Array, Array]:
    """∂ẋ/∂x and ∂ẋ/∂u at (x_e, u_e), for the n states in `names`.

    The parameters are nominal, t = 0, and the extra states are held at their initial values.
    """
    n = len(names)
    variables = [*map(state, range(n)), *map(plant_input, range(len(ode.u_e)))]
    point = np.concatenate([ode.x_e, ode.u_e])
    values = {
        TIME: 0.0,
        **{parameter(name): value for name, value in ode.nominal.items()},
        **{state(n + i): float(value) for i, value in enumerate(ode.extra_x0)},
        **dict(zip(variables, point.tolist(), strict=True)),
    }
    rates = np.array([evaluate(rate, values) for rate in ode.rates[:n]], float)
    J = np.array([[evaluate(derivative(f, v), values) for v in variables] for f in ode.rates[:n]])
    for name, rate, row in zip(names, rates, J, strict=True):
        if not np.isfinite([rate, *row]).all():
            raise DesignError(
                f"the plant cannot be linearized: the rate of {name} or its slope is not finite "
                "at the equilibrium. Move the equilibrium, smooth that term, or state the model "
                "as plant.A_m and plant.B."
            )
    allowed = _AT_REST * abs(J) @ abs(point) + 1e-12 * abs(J).sum(axis=1)
    moving = [f"d{names[i]}/dt = {rates[i]:.6g}" for i in np.flatnonzero(abs(rates) > allowed)]
    if moving:
        raise DesignError(
            f"the plant is not at rest at its equilibrium: {', '.join(moving)}. Give a state and "
            "an input at which every rate is zero, for the nominal parameters and t = 0."
        )
    return J[:, :n], J[:, n:]
