"""The adaptation gains, and the sets that the projection keeps the estimates in."""

from dataclasses import dataclass

LAYER = 0.05


@dataclass(frozen=True)
class ProjectionSet:
    """A declared interval, and the boundary layer outside it."""

    centre: float
    radius: float
    outer: float  # the radius with the layer


@dataclass(frozen=True)
class Adaptation:
    gamma: tuple[float, float, float]  # for omega, theta, sigma
    omega_range: tuple[float, float]
    theta_max: float
    sigma_max: float
    holds_omega: bool = False  # whether ω̂ stays at its start

    @property
    def omega(self) -> ProjectionSet:
        low, high = (self.omega_start,) * 2 if self.holds_omega else self.omega_range
        radius = (high - low) / 2
        # The layer stops at half of the lowest gain, so that the estimate keeps its sign.
        return ProjectionSet((low + high) / 2, radius, radius + min(LAYER * radius, low / 2))

    @property
    def theta(self) -> ProjectionSet:
        return ProjectionSet(0.0, self.theta_max, (1 + LAYER) * self.theta_max)

    @property
    def sigma(self) -> ProjectionSet:
        return ProjectionSet(0.0, self.sigma_max, (1 + LAYER) * self.sigma_max)

    @property
    def omega_highest(self) -> float:
        """The highest value that ω̂ takes within its declared set."""
        return self.omega_start if self.holds_omega else self.omega_range[1]

    @property
    def omega_start(self) -> float:
        return nominal_gain(self.omega_range)


def nominal_gain(omega_range: tuple[float, float]) -> float:
    """The input gain of the nominal plant, at which ω̂ starts: the nearest to one."""
    return min(max(1.0, omega_range[0]), omega_range[1])
