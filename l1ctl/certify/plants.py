"""The class of plants to certify for: "What is covered" in docs/guides/certificates.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.certify.fixed_parameters import ignored_ranges
from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds, spans_in_use, uncertainty_bounds
from l1ctl.certify.uncertainty.declarations import TOLERANCE
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.symbols import parameter
from l1ctl.law.controller import Controller
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import depends_on_range, extremes_of, written

_LYAPUNOV_TOLERANCE = 1e-4  # of Q: the most that rounding may take from it
SHARED_GAIN = (
    "only an ω that is the same on all inputs (for a gain each, list a parameter with a range "
    "for each input in uncertainty.omega)"
)


@dataclass(frozen=True)
class PlantClass:
    """Every ω in the range, every ‖x_0‖ ≤ ρ_0, and every f and r within the bounds."""

    controller: Controller
    uncertainty: UncertaintyBounds
    omega_range: tuple[float, float]
    rho_0: float
    is_absolute: bool = False  # whether the user's r includes the equilibrium

    @property
    def beyond_paper(self) -> str | None:
        """Why the paper's theorem and the sharp certificate cannot even be stated, if so."""
        if self.controller.is_add_on:
            return (
                "the paper's bounds do not apply where L1 is added to a baseline outside its model"
            )
        if self.controller.all_pass:
            return "the paper's bounds do not apply to a plant with unstable zeros"
        if self.controller.needs_held_omega:
            return "the paper's bounds do not apply to a filter that is made for one value of ω̂"
        if not _lyapunov_shortfall(self.controller) <= _LYAPUNOV_TOLERANCE:
            return (
                "rounding spoils the predictor's Lyapunov equation, on which the paper's bounds "
                "rest: choose units that bring the states nearer in size"
            )
        return self.uncertainty.unknown

    @property
    def words(self) -> tuple[str, ...]:
        low, high = self.omega_range
        return (
            f"every input gain ω from {low:g} to {high:g}",
            *[SHARED_GAIN] * (len(self.controller.K) > 1),
            *self.size_words,
        )

    @property
    def size_words(self) -> tuple[str, str]:
        """The starts and the references, in words."""
        sizes = [f"{size:g}" for size in self.uncertainty.r_max]
        r = f"‖r‖ ≤ {sizes[0]}" if len(set(sizes)) == 1 else f"|r| ≤ [{', '.join(sizes)}]"
        r = f"every reference with {r}" if self.uncertainty.r_max.any() else "a reference of zero"
        return (
            f"every start with ‖x0‖ ≤ {self.rho_0:g}" if self.rho_0 else "a start at rest",
            r + " from the equilibrium" * self.is_absolute,
        )


@memoized
def _lyapunov_shortfall(c: Controller) -> float:
    """The least ε for which A_vᵀ P_v + P_v A_v ≤ −(1 − ε) Q, with the matrices as they are."""
    excess = c.A_v.T @ c.P_v + c.P_v @ c.A_v + c.Q
    return float(scipy.linalg.eigh(excess, c.Q, eigvals_only=True)[-1])


def plant_class(spec: Spec, controller: Controller) -> PlantClass:
    stated, bounds = spec.uncertainty, uncertainty_bounds(spec, controller)
    return PlantClass(
        controller, bounds, stated.omega_range, stated.rho_0, bool(spec.r_origin.any())
    )


def outside_class(spec: Spec, omega: float) -> Iterator[Reason]:
    """Yield what the spec's run has beyond the class, anywhere in its parameters' ranges.

    `omega` is the run's true gain: the spec's, times any that its ODE has beyond the design model.
    """
    yield from ignored_ranges(spec)
    (low, high), rho_0 = spec.uncertainty.omega_range, spec.uncertainty.rho_0
    rounding = 0 if omega == spec.omega else TOLERANCE * high
    if spec.varying_omega:
        spans = spans_in_use(spec.varying_omega, spec)
        cells = tuple((parameter(name), *span) for name, span in spans.items())
        yield from _outside_range(spec, ranges_over(spec.varying_omega, {}, cells))
    elif not low - rounding <= omega <= high + rounding:
        text = f"the true ω = {omega:g} lies outside omega_range [{low:g}, {high:g}]"
        yield Reason("uncertainty.omega", text)
    elif (gains := _ranged(spec, "uncertainty.omega")) is not None:
        yield from _outside_range(spec, gains * omega / spec.omega)
    size = float(np.abs(spec.x0).max())
    if size > rho_0:
        yield Reason("uncertainty.rho_0", f"‖x0‖ = {size:g} exceeds rho_0 = {rho_0:g}")
    elif not (size := float(np.abs(own_starts(spec)).max())) <= rho_0 * (1 + TOLERANCE):
        text = f"over parameter_ranges ‖x0‖ is only bounded by {size:g}, beyond rho_0 = {rho_0:g}"
        yield Reason("uncertainty.rho_0", f"{text}: raise rho_0, or narrow those ranges")


def own_gains(spec: Spec) -> Array:
    """Return the lowest and highest value of a constant, shared ω over the parameters' ranges."""
    gains = None if spec.varying_omega else _ranged(spec, "uncertainty.omega")
    return np.full(2, spec.omega) if gains is None else gains[:, 0]


def own_starts(spec: Spec) -> Array:
    """Return the lowest and highest x0 over the parameters' ranges, from the equilibrium: 2×n."""
    starts = _ranged(spec, "plant.x0")
    return np.array([spec.x0] * 2) if starts is None else starts - spec.plant.x_e


def _ranged(spec: Spec, key: str) -> Array | None:
    is_ranged = spec.uncertainty.parameter_ranges and depends_on_range(spec, written(spec, key))
    return extremes_of(spec, key) if is_ranged else None


def _outside_range(spec: Spec, gains: Array) -> Iterator[Reason]:
    low, high = spec.uncertainty.omega_range
    if not low * (1 - TOLERANCE) <= gains.min() <= gains.max() <= high * (1 + TOLERANCE):
        yield Reason(
            "uncertainty.omega",
            f"the true ω is only known to stay within [{gains.min():.4g}, {gains.max():.4g}], "
            f"which is not inside omega_range [{low:g}, {high:g}]: widen omega_range to hold it",
        )
