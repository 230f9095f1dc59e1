"""The L1 norm: the gain of a linear system from peak input to peak output."""

from l1ctl.arrays import Array
from l1ctl.lti.norms.measures import DEFAULT_RTOL, L1, Bounds
from l1ctl.lti.system import LinearSystem


def l1_norm(system: LinearSystem, rtol: float = DEFAULT_RTOL) -> Bounds[float]:
    """Return bounds on max_i Σ_j (∫|g_ij(t)| dt + |D_ij|), where g = C e^{At} B.

    They are infinite if A is unstable, even in a mode that g hides.
    """
    inputs = range(system.D.shape[1])
    lower, upper = L1(system, [inputs] if inputs else [], rtol)
    return Bounds(float(lower.max(initial=0)), float(upper.max(initial=0)))


def entry_norms(system: LinearSystem, rtol: float = DEFAULT_RTOL) -> Bounds[Array]:
    """Return bounds on each ∫|g_ij(t)| dt + |D_ij|, as outputs × inputs."""
    return L1(system, [[j] for j in range(system.D.shape[1])], rtol)
