"""The part of "The paper's certificate" in docs/theory/ideal-loop.md that needs no Γ or sets."""

import math
from dataclasses import fields, replace

from l1ctl.certify.norms import Norms, interactor_norms, loop_norms
from l1ctl.certify.paper.bounds import PaperBounds, alpha_phi, design_bounds, with_tracking
from l1ctl.certify.paper.radius import RadiusProblem
from l1ctl.certify.plants import PlantClass
from l1ctl.memo import memoized


class PaperReach:
    """It holds ρ_r and f's constants at ρ_x, or at the operating radius where there is no ρ_r."""

    def __init__(self, plants: PlantClass, gamma_bar: float, operating_radius: float) -> None:
        self.plants = plants
        c, uncertainty, omega_range = plants.controller, plants.uncertainty, plants.omega_range
        self.Z = interactor_norms(c.Z, c.T_z, omega_range[1])
        self.unknown, self.problem = plants.beyond_paper, None
        if not c.has_reference_system:
            nan = math.nan
            self.norms = Norms(*[nan] * len(fields(Norms)))
            self.bounds = PaperBounds(
                nan, nan, nan, nan, nan, plants.rho_0, nan, gamma_bar, operating_radius
            )
            return
        self.norms = loop_norms(c, omega_range)
        bounds = design_bounds(c, self.norms, omega_range, plants.rho_0, gamma_bar)
        self.bounds = replace(bounds, radius=operating_radius)
        if not math.isfinite(bounds.rho_int + self.norms.G + self.norms.H_r + self.norms.C_0):
            self.unknown = "the loop's norms have no proved bound over omega_range: narrow it"
        if self.unknown is None:
            unforced = bounds.rho_int + self.norms.H_r * float(uncertainty.r_max.max())
            self.problem = RadiusProblem(self.norms.G, unforced, gamma_bar, uncertainty)
            self.bounds = self._with_uncertainty(self._with_radius(self.bounds, self.problem))

    def _with_radius(self, bounds: PaperBounds, problem: RadiusProblem) -> PaperBounds:
        r_max, b_0 = float(problem.uncertainty.r_max.max()), problem.uncertainty.b_0
        rho_ext = self.norms.H_r * r_max + self.norms.G * b_0
        bounds = replace(bounds, r_max=r_max, b_0=b_0, rho_ext=rho_ext)
        rho_r = problem.smallest()
        if rho_r is None:
            return bounds
        bounds = replace(
            bounds,
            radius=rho_r + bounds.gamma_bar,
            rho_r=rho_r,
            rho_r_max=problem.largest(rho_r),
            L=problem.growth(rho_r) / rho_r,
        )
        return with_tracking(bounds, self.plants.controller, self.norms)

    def _with_uncertainty(self, bounds: PaperBounds) -> PaperBounds:
        c, uncertainty = self.plants.controller, self.plants.uncertainty
        d, b = uncertainty.d(bounds.radius), uncertainty.b(bounds.radius)
        d_bar, b_bar = self.Z.d_bar(d), self.Z.b_bar(bounds.radius, d, uncertainty.b_0)
        coupling = alpha_phi(c, d_bar)
        return replace(
            bounds,
            d=or_none(d),
            d_f=or_none(uncertainty.d_f(bounds.radius)),
            d_feedback=uncertainty.d_feedback,
            b=or_none(b),
            d_bar=or_none(d_bar),
            b_bar=or_none(b_bar),
            alpha_phi=or_none(coupling),
            alpha_y=or_none(2 * c.alpha - coupling),
        )


paper_reach = memoized(PaperReach)


def or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
