"""The L1 norm of a linear system."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from l1ctl.api.systems import coefficients, is_state_space, is_system
from l1ctl.errors import SpecError
from l1ctl.lti.norms import l1norm
from l1ctl.lti.norms.measures import DEFAULT_RTOL
from l1ctl.lti.realize import realize
from l1ctl.lti.system import LinearSystem, Rational

if TYPE_CHECKING:
    import control

Matrices = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


class NormBounds(NamedTuple):
    """Two numbers between which a norm is proved to lie.

    Examples
    --------
    >>> lower, upper = l1ctl.l1_norm((-2, 1, 1, 0))
    >>> print(lower <= 0.5 <= upper)
    True
    """

    lower: float
    upper: float


def l1_norm(
    system: "control.StateSpace | control.TransferFunction | Matrices",
    *,
    rtol: float = DEFAULT_RTOL,
) -> NormBounds:
    """Bracket max_i Σ_j (∫|g_ij(t)| dt + |D_ij|), the gain from peak input to peak output.

    Parameters
    ----------
    system : StateSpace, TransferFunction or (A, B, C, D)
        A linear system in continuous time.
    rtol : float
        The relative gap between the bounds, where rounding allows.

    Returns
    -------
    NormBounds
        Both are infinite if A is unstable, even in a hidden mode.

    Examples
    --------
    >>> print(round(l1ctl.l1_norm((-2, 1, 1, 0)).upper, 3))
    0.5
    """
    return NormBounds(*l1norm.l1_norm(_linear(system), rtol))


def _linear(system: "control.StateSpace | control.TransferFunction | Matrices") -> LinearSystem:
    if isinstance(system, tuple | list) or not is_system(system):
        return _from_matrices(system)
    if is_state_space(system, "system"):
        return _from_matrices((system.A, system.B, system.C, system.D))
    rows = coefficients(system, "system")
    if not all(np.isfinite(e["num"] + e["den"]).all() for row in rows for e in row):
        raise SpecError("system has a coefficient that is not finite; correct it.")
    return realize(
        tuple(tuple(Rational(tuple(e["num"]), tuple(e["den"])) for e in row) for row in rows)
    )


def _from_matrices(matrices: Matrices) -> LinearSystem:
    try:
        A, B, C, D = (
            np.atleast_2d(np.asarray(M).astype(float, casting="same_kind")) for M in matrices
        )
    except (TypeError, ValueError):
        raise SpecError(
            "system must be a StateSpace, a TransferFunction, or four real matrices (A, B, C, D)."
        ) from None
    if B.shape == (1, len(A)):  # a flat list
        B = B.T
    if D.size == 1 and not D.any():
        D = np.zeros((len(C), B.shape[1]))
    if D.shape != (shape := (len(C), B.shape[1])):
        raise SpecError(f"D has shape {D.shape}, but B and C need {shape}; give it in full.")
    return LinearSystem(A, B, C, D)
