"""What the method assumes of the plant: full column rank, and an interactor.

Unstable zeros are factored out as an all-pass, of which the predictor is told.
"""

from dataclasses import replace

import numpy as np

from l1ctl.design.desired import DesiredModel
from l1ctl.design.interactor import (
    Interactor,
    Quotient,
    check_interactor,
    divide,
    find_interactor,
)
from l1ctl.design.numbers import two_digits
from l1ctl.design.timescale import state_response
from l1ctl.errors import DesignError
from l1ctl.lti.allpass import factor_all_pass
from l1ctl.lti.stability import describe_roots, spectral_radius
from l1ctl.lti.system import LinearSystem
from l1ctl.lti.zeros import unstable_zeros

# A zero this many times faster than every pole more likely comes from rounded data.
_SUSPECT = 1e3


def default_pole(model: DesiredModel, rate: float) -> float:
    """A pole for Z(s): twice the natural rate, or as much faster as keeps T_z small.

    The adaptive laws multiply by ‖x − T_z x_z‖, and T_z grows as the pole falls. A T_z far above
    the plant's own gain from u to x would make them oscillate that many times faster.
    """
    gain = np.linalg.norm(
        state_response(model.closed.A, model.closed.B)[1][:, : len(model.A)], 2, axis=(1, 2)
    ).max()
    pole = two_digits(2 * rate)
    while (interactor := _interactor(model, pole)).degree:
        excess = np.linalg.norm(divide(model.A, model.B, model.C, interactor).T, 2) / gain
        if excess <= 1:
            break
        pole = two_digits(pole * max(1.2, excess ** (1 / interactor.degree)))
    return pole


def without_unstable_zeros(
    model: DesiredModel, pole: float
) -> tuple[DesiredModel, LinearSystem | None]:
    """M(s) = M_o(s) B(s): the model M_o, and the all-pass B where M has unstable zeros."""
    quotient = divide(model.A, model.B, model.C, _interactor(model, pole))
    zeros = unstable_zeros(model.A, quotient.B_bar, model.C)
    if not zeros.size:
        return model, None
    if abs(zeros).max() > _SUSPECT * spectral_radius(model.closed.A):
        raise DesignError(
            f"the plant has an unstable zero at {describe_roots(zeros[[abs(zeros).argmax()]])}, "
            "far faster than any of its poles. It may come from a small entry that should be "
            "exactly 0: set that entry to 0, or leave the zero out of the model."
        )
    factors = factor_all_pass(model.A, model.B, model.C)
    return replace(model, B=factors.B_o), factors.all_pass


def factor_plant(
    model: DesiredModel, given: LinearSystem | None, pole: float
) -> tuple[Interactor, Quotient]:
    """M_o(s) = M̄(s) Z(s), with the `given` Z or one found with its poles at −`pole`."""
    A, B, C = model.A, model.B, model.C
    automatic = _interactor(model, pole)
    quotient = divide(A, B, C, automatic)
    if given is None:
        return automatic, quotient
    interactor = check_interactor(given)
    quotient = divide(A, B, C, interactor)
    # With the right order, M Z⁻¹ cannot be strictly proper and yet lose rank at infinity.
    if len(given.A) != len(automatic.Z.A):
        fault = f"it has order {len(given.A)} where the plant needs {len(automatic.Z.A)}"
    elif not quotient.strictly_proper:
        fault = "its lags act on the wrong combinations of inputs"
    else:
        return interactor, quotient
    raise DesignError(
        f"filter.Z is no interactor of this plant: {fault}, so M(s) Z⁻¹(s) does not have relative "
        "degree one. Leave filter.Z out to have one found; filter.Z_pole sets its pole."
    )


def _interactor(model: DesiredModel, pole: float) -> Interactor:
    p, m = len(model.C), model.B.shape[1]
    if p < m:
        raise DesignError(
            f"the plant has {m} inputs but only {p} output{'s' * (p > 1)}, and the method needs at "
            "least as many outputs as inputs. Add rows to plant.C, or drop or combine inputs."
        )
    interactor = find_interactor(model.A, model.B, model.C, pole)
    if interactor is None:
        raise DesignError(
            "the plant is rank-deficient: some combination of its inputs never shows in its "
            "outputs. Drop or combine the redundant columns of plant.B, or add an output to "
            "plant.C that sees them."
        )
    return interactor
