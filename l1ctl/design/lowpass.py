"""The filter D(s): its default, and the conditions that C(s) = ωD (I + ωD)⁻¹ must meet."""

import numpy as np

from l1ctl.design.desired import DesiredModel
from l1ctl.design.interactor import Interactor, Quotient, divide
from l1ctl.design.numbers import two_digits
from l1ctl.design.timescale import natural_rate, state_response
from l1ctl.errors import DesignError
from l1ctl.lti.realize import realize, repeat
from l1ctl.lti.scaling import balance
from l1ctl.lti.stability import ComplexArray, is_hurwitz, stable_gains
from l1ctl.lti.system import LinearSystem, Rational

_BANDWIDTH = 5.0  # of C(s) at the lowest ω, in natural rates
_LAG_SPACING = 3.0  # from the highest crossover to the lags, for each lag
_PEAK_SENSITIVITY = 2.0
_WIDENINGS = 60
_AT_ORIGIN = 1e-13  # as a share of ‖A‖


def default_filter(
    model: DesiredModel, rate: float, degree: int, omega_range: tuple[float, float]
) -> tuple[LinearSystem, str]:
    """D(s) = k/(s (s/b + 1)^degree) I, and the same as an expression."""
    low, high = omega_range
    frequencies, X = state_response(model.A, model.B)
    for widening in range(_WIDENINGS):
        k = two_digits(_BANDWIDTH * 1.5**widening * rate / low)
        b = two_digits(_LAG_SPACING * degree * high * k)
        num, den = k * b**degree, np.poly([0.0] + [-b] * degree)
        D = repeat(realize(((Rational((num,), tuple(den)),),)), len(model.K))
        loop = k / (1j * frequencies) * (b / (1j * frequencies + b)) ** degree
        if all(_dominates(model, D, w, loop, X) for w in np.geomspace(low, high, 5)):
            return D, _expression(k, b, degree)
    raise DesignError(
        "no default filter is fast enough to hold the plant to its desired dynamics. Narrow "
        "uncertainty.omega_range, ask for slower desired dynamics, or give filter.D."
    )


def _expression(k: float, b: float, degree: int) -> str:
    lags = f"(s/{b:g} + 1)" + (f"^{degree}" if degree > 1 else "")
    return f"{k:g}/(s*{lags})" if degree else f"{k:g}/s"


def _dominates(
    model: DesiredModel, D: LinearSystem, omega: float, loop: ComplexArray, X: ComplexArray
) -> bool:
    """Whether the reference system is stable, with a margin, under f = (K − ω K_baseline) x.

    `loop` and X are the scalar D(s) and (sI − A_m)⁻¹ B_m on one grid of frequencies.
    """
    F = model.K - omega * model.K_baseline
    if not F.any():
        return True
    A = np.block(
        [[model.A + model.B @ F, omega * model.B @ D.C], [-D.B @ F, D.A - omega * D.B @ D.C]]
    )
    difference = np.eye(len(F)) - F @ X / (1 + omega * loop)[:, None, None]
    return is_hurwitz(A) and abs(np.linalg.eigvals(difference)).min() * _PEAK_SENSITIVITY >= 1


def divide_filter(
    D: LinearSystem, interactor: Interactor, omega_range: tuple[float, float]
) -> Quotient:
    """D(s) Z⁻¹(s), for a minimal D(s) that meets the method's three conditions."""
    quotient = divide(D.A, D.B, D.C, interactor)
    example = f"`{_expression(5, 5 * _LAG_SPACING * interactor.degree, interactor.degree)}`"
    _require_integrator(D, example)
    if D.D.any() or not quotient.strictly_proper:
        raise DesignError(
            "filter.D has too low a relative degree: D(s) Z⁻¹(s) must be strictly proper, for "
            f"which relative degree {interactor.degree + 1} is enough. Add lags, as in {example}."
        )
    _require_stability(D, omega_range)
    return quotient


def _require_integrator(D: LinearSystem, example: str) -> None:
    m = len(D.D)
    sizes = np.linalg.svd(balance(D.A, D.B, D.C)[0], compute_uv=False)
    integrators = np.count_nonzero(sizes <= _AT_ORIGIN * sizes.max(initial=0))
    if integrators < m:
        fault = f"has an integrator in only {integrators} of {m} directions"
        raise DesignError(
            f"filter.D {fault if integrators else 'has no integrator'}, so C(0) is not the "
            f"identity. Give it a factor 1/s{' in each' * (m > 1)}, as in {example}."
        )


def _require_stability(D: LinearSystem, omega_range: tuple[float, float]) -> None:
    low, high = omega_range
    stable = stable_gains(D.A, D.B @ D.C)
    if any(start < low and high < end for start, end in stable):
        return
    lost = next((end for start, end in stable if start < low < end), low)
    spans = " or ".join(
        f"{start:.5g} < ω < {end:.5g}" if end < np.inf else f"ω > {start:.5g}"
        for start, end in stable
    )
    remedy = (
        "Scale its gain to suit, make its lags faster" if stable else "Check its sign and poles"
    )
    raise DesignError(
        f"filter.D makes C(s) unstable at ω = {lost:.5g}, within uncertainty.omega_range "
        f"[{low:g}, {high:g}]; it is stable for {spans or 'no ω > 0'}. {remedy}, or leave "
        "filter.D out to have one chosen."
    )


def filter_rate(D: LinearSystem, omega: float) -> float:
    """The natural rate of C(s), which is ωk for D(s) = k/s."""
    return natural_rate(D.A - omega * D.B @ D.C, D.B, D.C)
