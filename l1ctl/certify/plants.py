"""A controller with the class of plants that it is to be certified for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.certify.folded import folded_ranges
from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds, spans_in_use, uncertainty_bounds
from l1ctl.certify.uncertainty.declarations import TOLERANCE
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.symbols import parameter
from l1ctl.law.controller import Controller
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class PlantClass:
    """Every ω in the range, every ‖x_0‖ ≤ ρ_0, and every f and r within the bounds."""

    controller: Controller
    uncertainty: UncertaintyBounds
    omega_range: tuple[float, float]
    rho_0: float
    folded: tuple[tuple[str, str], ...] = ()  # keys of the true loop, with a ranged parameter each

    @property
    def words(self) -> tuple[str, ...]:
        low, high = self.omega_range
        sizes = [f"{size:g}" for size in self.uncertainty.r_max]
        r = f"‖r‖ ≤ {sizes[0]}" if len(set(sizes)) == 1 else f"|r| ≤ [{', '.join(sizes)}]"
        return (
            f"every input gain ω from {low:g} to {high:g}",
            f"every start with ‖x0‖ ≤ {self.rho_0:g}",
            f"every reference with {r}",
            *self._fixed(),
        )

    def _fixed(self) -> list[str]:
        keys, names = (", ".join(dict.fromkeys(pair[k] for pair in self.folded)) for k in (0, 1))
        return [f"only the stated value of {names} in {keys}"] if self.folded else []


def plant_class(spec: Spec, controller: Controller) -> PlantClass:
    stated = spec.uncertainty
    bounds = uncertainty_bounds(spec, controller)
    folded = tuple(
        (key, name)
        for key, name in folded_ranges(spec)
        if key.startswith(("plant.", "hardware.", "effects.")) and key != "plant.x0"
    )
    return PlantClass(controller, bounds, stated.omega_range, stated.rho_0, folded)


def outside_class(spec: Spec, omega: float) -> Iterator[Reason]:
    """Whether the run's own input gain and start are among those that the spec asks to cover."""
    (low, high), rho_0 = spec.uncertainty.omega_range, spec.uncertainty.rho_0
    rounding = 0 if omega == spec.omega else TOLERANCE * high
    if spec.varying_omega:
        yield from _outside_range(spec, spec.varying_omega)
    elif not low - rounding <= omega <= high + rounding:
        text = f"the true ω = {omega:g} lies outside omega_range [{low:g}, {high:g}]"
        yield Reason("uncertainty.omega", text)
    size = float(np.abs(spec.x0).max())
    if size > rho_0:
        yield Reason("uncertainty.rho_0", f"‖x0‖ = {size:g} exceeds rho_0 = {rho_0:g}")


def _outside_range(spec: Spec, gains: tuple[sympy.Expr, ...]) -> Iterator[Reason]:
    (low, high), spans = spec.uncertainty.omega_range, spans_in_use(gains, spec)
    ends = ranges_over(gains, {}, tuple((parameter(k), *span) for k, span in spans.items()))
    if ends.min() < low * (1 - TOLERANCE) or ends.max() > high * (1 + TOLERANCE):
        yield Reason(
            "uncertainty.omega",
            f"the true ω is only known to stay within [{ends.min():.4g}, {ends.max():.4g}], "
            f"which is not inside omega_range [{low:g}, {high:g}]",
        )
