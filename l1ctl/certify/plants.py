"""A controller with the class of plants that it is to be certified for."""

from dataclasses import dataclass

from l1ctl.certify.folded import folded_ranges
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
