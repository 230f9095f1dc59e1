"""The loop without its plant and its sets: section 1 of docs/theory/loop-certificate.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.law.diagram import Diagram
from l1ctl.law.linear import linear_actuator, linear_law, linear_start
from l1ctl.law.projection import Adaptation
from l1ctl.lti.network import Block, Sizes
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized


@dataclass(frozen=True)
class Setting:
    """What the linear model depends on, so that designs which agree in it share that model."""

    diagram: Diagram
    omega_range: tuple[float, float]
    gamma_sigma: float  # zero where σ̂ has no room to move
    holds_omega: bool
    substeps: int
    r_max: Array
    rho_0: float
    varying: bool  # whether ω may differ between the inputs, and change in time

    @property
    def controller(self) -> Controller:
        return self.diagram.controller

    @cached_property
    def adaptation(self) -> Adaptation:
        """Stand-in gains and sets: of these, only Γ_σ and ω's range shape the linear model."""
        sigma_max = float(self.gamma_sigma > 0)
        return Adaptation(
            (1.0, 1.0, self.gamma_sigma), self.omega_range, 0.0, sigma_max, self.holds_omega
        )

    @cached_property
    def law(self) -> Block:
        """The linear law, with w as an input."""
        return _law(self.controller, self.adaptation)[0]

    @cached_property
    def dynamics(self) -> LinearSystem:
        """The true actuator within its limits, without its delay."""
        return linear_actuator(self.diagram.actuator)

    def law_start(self, y: Array) -> Array:
        """Return the linear law's first state, for each column of first measurements."""
        _, states = _law(self.controller, self.adaptation)
        return linear_start(self.controller, self.adaptation, states, y)


@memoized
def _law(c: Controller, adaptation: Adaptation) -> tuple[Block, Sizes]:
    outputs, added = [*c.issued, "u_law", "u_z", "x_v_hat", "x_u"], {"w": "eta_hat"}
    if adaptation.sigma_max:
        outputs.append("sigma_hat")
    if c.actuator:
        outputs.append("delta_z")
        added["w_told"] = "eta_told"
    if c.actuator and np.isfinite(c.actuator.rate_limit).any():
        outputs.append("model_wanted")
    return linear_law(c, adaptation, outputs, added)
