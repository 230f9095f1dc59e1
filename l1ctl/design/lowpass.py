"""The filter D(s): its default, and the conditions that C(s) = ωD (I + ωD)⁻¹ must meet."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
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
# Z⁻¹(s) differentiates once for each lag. From this many on, the filter gives up phase margin and
# then speed to keep its gain down, which would else reach 1e9 at relative degree 8.
_STEEP, _PEAK_GAIN, _CLOSE_SPACING, _LEAST_BANDWIDTH = 3, 300.0, 1.8, 0.5
_WIDENINGS = 60
_AT_ORIGIN = 1e-13  # as a share of ‖A‖


@dataclass(frozen=True)
class Lowpass:
    """D(s) = k/(s (s/b + 1)^degree), the same for every input."""

    k: float
    b: float
    degree: int

    def __str__(self) -> str:
        lags = f"(s/{self.b:g} + 1)" + (f"^{self.degree}" if self.degree > 1 else "")
        return f"{self.k:g}/(s*{lags})" if self.degree else f"{self.k:g}/s"

    def scaled(self, speed: float) -> "Lowpass":
        return Lowpass(two_digits(speed * self.k), two_digits(speed * self.b), self.degree)

    def system(self, m: int) -> LinearSystem:
        num, den = self.k * self.b**self.degree, np.poly([0.0] + [-self.b] * self.degree)
        return repeat(realize(((Rational((num,), tuple(den)),),)), m)

    def response(self, frequencies: Array) -> ComplexArray:
        return self.k / (1j * frequencies) * (self.b / (1j * frequencies + self.b)) ** self.degree


def ideal_filter(
    model: DesiredModel,
    rate: float,
    degree: int,
    omega_range: tuple[float, float],
    pole: float | None,
) -> Lowpass:
    """The default for a perfect actuator. Given Z's `pole`, it spares a high relative degree."""
    low, high = omega_range
    frequencies, X = state_response(model.A, model.B)
    speed, spacing = _BANDWIDTH, _LAG_SPACING

    def candidate(speed: float) -> Lowpass:
        k = two_digits(speed * rate / low)
        return Lowpass(k, two_digits(spacing * degree * high * k), degree)

    if pole and degree >= _STEEP and _peak_gain(candidate(speed), high, pole) > _PEAK_GAIN:
        spacing = _CLOSE_SPACING
        while speed > _LEAST_BANDWIDTH and _peak_gain(candidate(speed), high, pole) > _PEAK_GAIN:
            speed /= 1.1
    for widening in range(_WIDENINGS):
        lowpass = candidate(speed * 1.5**widening)
        D, loop = lowpass.system(len(model.K)), lowpass.response(frequencies)
        if all(_dominates(model, D, w, loop, X) for w in np.geomspace(low, high, 5)):
            return lowpass
    raise DesignError(
        "no default filter is fast enough to hold the plant to its desired dynamics. Narrow "
        "uncertainty.omega_range, ask for slower desired dynamics, or give filter.D."
    )


def _peak_gain(lowpass: Lowpass, omega: float, pole: float) -> float:
    """The peak of |C(s) Z⁻¹(s)|/ω: how far the filter magnifies an error in the estimates."""
    frequencies = lowpass.b * np.geomspace(0.1, 10, 41)
    D = lowpass.response(frequencies)
    return float(abs(D / (1 + omega * D) * (1j * frequencies / pole + 1) ** lowpass.degree).max())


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
    D: LinearSystem,
    entry: LinearSystem,
    interactor: Interactor,
    omega_range: tuple[float, float],
    held: float | None,
) -> Quotient:
    """D(s) Z⁻¹(s), for a minimal D(s), made of copies of `entry`, that meets the conditions.

    Where ω̂ is `held` at a value, D needs no integrator, and C(s) need only be stable there.
    """
    quotient = divide(D.A, D.B, D.C, interactor)
    example = f"`{Lowpass(5, 5 * _LAG_SPACING * interactor.degree, interactor.degree)}`"
    if held is None:
        _require_integrator(D, example)
    if D.D.any() or not quotient.strictly_proper:
        raise DesignError(
            "filter.D has too low a relative degree: D(s) Z⁻¹(s) must be strictly proper, for "
            f"which relative degree {interactor.degree + 1} is enough. Add lags, as in {example}."
        )
    if held is None or not is_stable_at(entry, held):
        _require_stability(entry, omega_range if held is None else (held, held), omega_range)
    return quotient


def is_lowpass(D: LinearSystem, omega_range: tuple[float, float]) -> bool:
    """Whether C(0) = I, and C(s) is stable for every ω in the range, as the paper asks."""
    low, high = omega_range
    if not (integrates(D) and is_stable_at(D, low) and is_stable_at(D, high)):
        return False
    return any(start < low and high < end for start, end in stable_gains(D.A, D.B @ D.C))


def is_stable_at(D: LinearSystem, omega: float) -> bool:
    return is_hurwitz(D.A - omega * D.B @ D.C)


def integrates(D: LinearSystem) -> bool:
    return _integrators(D) >= len(D.D)


def _integrators(D: LinearSystem) -> int:
    sizes = np.linalg.svd(balance(D.A, D.B, D.C)[0], compute_uv=False)
    return int(np.count_nonzero(sizes <= _AT_ORIGIN * sizes.max(initial=0)))


def _require_integrator(D: LinearSystem, example: str) -> None:
    m, integrators = len(D.D), _integrators(D)
    if integrators < m:
        fault = f"has an integrator in only {integrators} of {m} directions"
        raise DesignError(
            f"filter.D {fault if integrators else 'has no integrator'}, so C(0) is not the "
            f"identity. Give it a factor 1/s{' in each' * (m > 1)}, as in {example}."
        )


def _require_stability(
    D: LinearSystem, gains: tuple[float, float], omega_range: tuple[float, float]
) -> None:
    low, high = gains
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
        f"[{omega_range[0]:g}, {omega_range[1]:g}]; it is stable for {spans or 'no ω > 0'}. "
        f"{remedy}, or leave filter.D out to have one chosen."
    )


def filter_rate(D: LinearSystem, omega: float) -> float:
    """The natural rate of C(s), which is ωk for D(s) = k/s."""
    return natural_rate(D.A - omega * D.B @ D.C, D.B, D.C)


def rejection_bandwidth(D: LinearSystem, omega: float) -> float:
    """The frequency up to which C(s) stays near C(0), and so cancels a load: ωk for D(s) = k/s.

    A designed filter has its energy far above that, where it makes up for the loop's lags.
    """
    A = D.A - omega * D.B @ D.C
    frequencies, X = state_response(A, D.B)
    steady = -D.C @ np.linalg.solve(A, D.B)
    changes = np.linalg.norm(D.C @ X - steady, 2, axis=(1, 2))
    return float(frequencies[np.argmax(changes >= np.linalg.norm(steady, 2) / np.sqrt(2))])
