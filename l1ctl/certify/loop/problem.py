"""Whether a proof can be tried: "What it cannot do" in docs/theory/loop-certificate.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.parameters import prove
from l1ctl.certify.loop.plant import PlantEquations, plant_equations, split_plant
from l1ctl.certify.loop.search import TIGHT, Failure
from l1ctl.certify.loop.setting import Setting
from l1ctl.certify.plants import PlantClass
from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.bounds import UNBOUNDED_REFERENCE
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.expr.errors import ExpressionError
from l1ctl.law.projection import LAYER

QUICK = 150  # states of the whole loop, up to which a proof takes a second or two
_MOST_STATES = 600
_MOST_WORK = 3e9  # substeps × states³


@dataclass(frozen=True)
class LoopProblem:
    setting: Setting
    stated: PlantEquations

    @cached_property
    def size(self) -> int:
        """About how many states the whole loop has."""
        setting, c = self.setting, self.setting.controller
        copies, diagram = 1 + (c.K_i is not None), setting.diagram
        size = len(self.stated.A) + copies * len(c.A_m) + len(c.Z.A) + len(c.D.A) + 2 * len(c.C_m)
        size += len(c.baseline.A) if c.baseline else 0
        if diagram.sample_time:
            dead = self.stated.dead_time.seconds.max() if self.stated.dead_time else 0.0
            longest = max(diagram.actuator.delay.max() + dead, c.delay.max())
            size += int((len(c.K) * longest + diagram.sensor_delays.sum()) / diagram.sample_time)
        return size

    @cached_property
    def obstacle(self) -> Reason | None:
        """Why no proof can be attempted, or None where one can."""
        if not np.isfinite(self.setting.r_max).all():
            return Reason("reference", UNBOUNDED_REFERENCE)
        if self.size > _MOST_STATES:
            return Reason(
                "loop.size",
                f"the loop has about {self.size} states, with one for each sample of a delay, and "
                f"the loop certificate takes up to {_MOST_STATES}",
            )
        if self.setting.substeps > (most := int(min(2000, _MOST_WORK / self.size**3)) + 8):
            return Reason(
                "controller.substeps",
                f"the controller takes {self.setting.substeps} substeps, and the loop certificate "
                f"follows up to {most}: lower controller.gamma, or shorten the sample time",
            )
        try:
            plant = split_plant(self.stated, None)
        except ExpressionError as error:
            return Reason("uncertainty", f"the plant cannot be bounded ({error.message})")
        start = np.zeros(len(self.stated.origin))
        start[: len(self.setting.controller.A_m)] = self.setting.rho_0
        declared = self.stated.declared
        if declared and "d" not in declared.declared and np.isinf(declared.d_f(start.max())):
            return Reason(
                "uncertainty.d",
                "once b_0 or b is declared, f is bounded by its slope, and no bound on that was "
                "found: f may jump or be singular; remove those declarations",
            )
        if not np.isfinite([plant.sizes(start, True), plant.sizes(0 * start, False)]).all():
            terms = "plant.ode" if self.stated.rates else "uncertainty.f"
            return Reason(
                terms,
                f"no bound was found on the plant's terms for ‖x‖ ≤ {self.setting.rho_0:g} and "
                "t ≥ 0: one may grow without limit in t, or be singular or undefined there",
            )
        return None

    def bounds(self, theta_max: float, tolerance: float = TIGHT) -> Signals | Failure:
        """Return bounds on every signal, which hold if σ̂ stays in its set and no limit acts."""
        return prove(self.setting, self.stated, (1 + LAYER) * theta_max, tolerance)


def loop_problem(design: Design, plants: PlantClass) -> LoopProblem:
    spec, sets = design.spec, design.adaptation
    T = spec.adaptation.sample_time
    setting = Setting(
        diagram=design.diagram,
        omega_range=plants.omega_range,
        gamma_sigma=sets.gamma[2] if sets.sigma_max else 0.0,
        holds_omega=sets.holds_omega,
        substeps=controller_substeps(design, T) if T else 0,
        r_max=plants.uncertainty.r_max,
        rho_0=plants.rho_0,
        varying=spec.varying_omega is not None,
    )
    return LoopProblem(setting, plant_equations(spec, plants.uncertainty))
