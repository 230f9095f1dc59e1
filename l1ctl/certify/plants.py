"""A controller with the class of plants that it is to be certified for."""

from dataclasses import dataclass

from l1ctl.certify.uncertainty.bounds import UncertaintyBounds, uncertainty_bounds
from l1ctl.law.controller import Controller
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class PlantClass:
    """Every ω in the range, every ‖x_0‖ ≤ ρ_0, and every f and r within the bounds."""

    controller: Controller
    uncertainty: UncertaintyBounds
    omega_range: tuple[float, float]
    rho_0: float

    @property
    def words(self) -> tuple[str, ...]:
        low, high = self.omega_range
        sizes = [f"{size:g}" for size in self.uncertainty.r_max]
        r = f"‖r‖ ≤ {sizes[0]}" if len(set(sizes)) == 1 else f"|r| ≤ [{', '.join(sizes)}]"
        return (
            f"every input gain ω from {low:g} to {high:g}",
            f"every start with ‖x0‖ ≤ {self.rho_0:g}",
            f"every reference with {r}",
        )


def plant_class(spec: Spec, controller: Controller) -> PlantClass:
    stated = spec.uncertainty
    bounds = uncertainty_bounds(spec, controller)
    return PlantClass(controller, bounds, stated.omega_range, stated.rho_0)
