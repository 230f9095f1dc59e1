"""The filter D(s): its default, and the conditions that C(s) = ωD (I + ωD)⁻¹ must meet."""

import numpy as np

from l1ctl.design.desired import DesiredModel
from l1ctl.design.numbers import two_digits
from l1ctl.design.timescale import state_response
from l1ctl.errors import DesignError
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.scaling import balance
from l1ctl.lti.stability import is_hurwitz, stable_gains
from l1ctl.lti.system import LinearSystem, Rational

_BANDWIDTH = 5.0  # of C(s) at the lowest ω, in natural rates
_LAG_SPACING = 3.0  # from the highest crossover to the lags, for each lag
_PEAK_SENSITIVITY = 2.0
_WIDENINGS = 60


def default_filter(
    model: DesiredModel, rate: float, degree: int, omega_range: tuple[float, float]
) -> tuple[LinearSystem, str]:
    """The scalar D(s) = k/(s (s/b + 1)^degree), and the same as an expression."""
    low, high = omega_range
    frequencies, X = state_response(model.A, model.B)
    for widening in range(_WIDENINGS):
        k = two_digits(_BANDWIDTH * 1.5**widening * rate / low)
        b = two_digits(_LAG_SPACING * degree * high * k)
        den = np.poly([0.0] + [-b] * degree)
        D = realize(((Rational((k * b**degree,), tuple(den)),),))
        loop = k * b**degree / np.polyval(den, 1j * frequencies)
        if all(_dominates(model, D, w, loop, X) for w in np.geomspace(low, high, 5)):
            break
    else:
        raise DesignError(
            "no default filter is fast enough to hold the plant to its desired dynamics. Narrow "
            "uncertainty.omega_range, ask for slower desired dynamics, or give filter.D."
        )
    lags = f"(s/{b:g} + 1)" + (f"^{degree}" if degree > 1 else "")
    return D, f"{k:g}/(s*{lags})" if degree else f"{k:g}/s"


def _dominates(
    model: DesiredModel, D: LinearSystem, omega: float, loop: np.ndarray, X: np.ndarray
) -> bool:
    """Whether the reference system is stable, with a margin, under f = (K − ω K_baseline) x."""
    F = model.K - omega * model.K_baseline
    if not F.any():
        return True
    m = len(F)
    D = repeat(D, m)
    A = np.block(
        [[model.A + model.B @ F, omega * model.B @ D.C], [-D.B @ F, D.A - omega * D.B @ D.C]]
    )
    difference = np.eye(m) - F @ X / (1 + omega * loop)[:, None, None]
    return is_hurwitz(A) and abs(np.linalg.eigvals(difference)).min() * _PEAK_SENSITIVITY >= 1


def check_filter(D: LinearSystem, omega_range: tuple[float, float], example: str) -> None:
    """Refuse a minimal D(s) unless C(s) is stable with C(0) = I for every ω in the range."""
    A, B, C, _ = balance(D.A, D.B, D.C)
    m = B.shape[1]
    sizes = np.linalg.svd(A, compute_uv=False)
    integrators = np.count_nonzero(sizes <= 1e-14 * sizes.max(initial=0))
    if integrators < m:
        fault = f"integrates in only {integrators} of {m} directions"
        raise DesignError(
            f"filter.D {fault if integrators else 'has no integrator'}, so C(0) is not the "
            f"identity. Give it a factor 1/s, as in `{example}`."
        )
    low, high = omega_range
    stable = stable_gains(A, B @ C)
    if any(start < low and high < end for start, end in stable):
        return
    lost = next((end for start, end in stable if start < low < end), low)
    spans = " or ".join(f"{start:.5g} < ω < {end:.5g}" for start, end in stable)
    raise DesignError(
        f"filter.D makes C(s) unstable at ω = {lost:.5g}, within uncertainty.omega_range "
        f"[{low:g}, {high:g}]; it is stable for {spans or 'no ω > 0'}. Change its gain or make "
        f"its lags faster, as in `{example}`."
    )
