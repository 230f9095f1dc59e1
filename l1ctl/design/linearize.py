"""A and B of a nonlinear plant at its equilibrium."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.spec.model import Ode
from l1ctl.spec.trim import Rates, point_of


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
    return J[:, :n], J[:, n:]
