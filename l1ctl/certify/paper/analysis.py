"""The paper's theorem, as far as it can be taken without knowing Γ."""

import math
from dataclasses import dataclass, replace

from l1ctl.certify.defaults import OPERATING_MULTIPLE, default_sets, expected_scales
from l1ctl.certify.paper.bounds import (
    PaperBounds,
    alpha_phi,
    design_bounds,
    offset_in_use,
    with_adaptation,
    with_envelopes,
    with_tracking,
)
from l1ctl.certify.paper.condition import Condition
from l1ctl.certify.paper.norms import interactor_norms, loop_norms
from l1ctl.certify.paper.radius import STATEMENT, RadiusProblem
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds
from l1ctl.design.result import Scales
from l1ctl.law.controller import Controller
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized

_ALPHA = "2α > α_φ"
_GAMMA = "Γ > Γ_min"
_PROJECTION = "max(d̄/theta_max, b̄/sigma_max) ≤ 1"


@dataclass(frozen=True)
class Setting:
    """The keys of the spec that the theorem depends on, beside the controller, f and Γ."""

    omega_range: tuple[float, float]
    rho_0: float
    gamma_bar: float
    theta_max: float | None
    sigma_max: float | None
    operating_radius: float | None


class PaperAnalysis:
    """The norms, the constants, the projection sets in force, and the conditions free of Γ."""

    def __init__(
        self, controller: Controller, uncertainty: UncertaintyBounds, setting: Setting
    ) -> None:
        self.controller, self.uncertainty, self.setting = controller, uncertainty, setting
        omega_range, rho_0 = setting.omega_range, setting.rho_0
        self.norms = loop_norms(controller, omega_range)
        self.Z = interactor_norms(controller.Z, controller.T_z, omega_range[1])
        self.scales: Scales = expected_scales(
            controller, uncertainty, self.norms, omega_range[0], rho_0
        )
        self.operating_radius = setting.operating_radius or OPERATING_MULTIPLE * self.scales.x
        bounds = design_bounds(controller, self.norms, omega_range, rho_0, setting.gamma_bar)
        bounds = replace(bounds, radius=self.operating_radius)
        self.unknown = uncertainty.unknown
        if not math.isfinite(bounds.rho_int + self.norms.G + self.norms.H_r + self.norms.C_0):
            self.unknown = "the loop's norms have no proved bound over omega_range: narrow it"
        self.radius_problem = None
        if self.unknown is None:
            unforced = bounds.rho_int + self.norms.H_r * float(uncertainty.r_max.max())
            self.radius_problem = RadiusProblem(
                self.norms.G, unforced, setting.gamma_bar, uncertainty
            )
            bounds = self._with_uncertainty(self._with_radius(bounds, self.radius_problem))
        defaults = default_sets(controller, self.Z, bounds)
        self.theta_max = defaults[0] if setting.theta_max is None else setting.theta_max
        self.sigma_max = defaults[1] if setting.sigma_max is None else setting.sigma_max
        self.bounds = self._with_gamma_min(bounds)
        self.l1_norm = (
            self.radius_problem.condition(bounds.rho_r)
            if self.radius_problem
            else Condition(None, _or_none(self.norms.G), None, STATEMENT, self.unknown)
        )
        self.alpha, self.projection = self._alpha(), self._projection()

    def adaptation(self, gamma: tuple[float, float, float]) -> Adaptation:
        return Adaptation(gamma, self.setting.omega_range, self.theta_max, self.sigma_max)

    def gamma(self, gamma: float) -> Condition:
        """The condition on the least of the three gains."""
        least = self.bounds.gamma_min
        if least is None:
            return Condition(None, gamma, None, _GAMMA, self._why_no_gamma())
        remedy = f"raise controller.gamma to {_rounded_up(least)}"
        return Condition(gamma > least, gamma, least, _GAMMA, None if gamma > least else remedy)

    def _with_radius(self, bounds: PaperBounds, problem: RadiusProblem) -> PaperBounds:
        r_max, b_0 = float(self.uncertainty.r_max.max()), self.uncertainty.b_0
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
        return with_tracking(bounds, self.controller, self.norms)

    def _with_uncertainty(self, bounds: PaperBounds) -> PaperBounds:
        d, b = self.uncertainty.d(bounds.radius), self.uncertainty.b(bounds.radius)
        d_bar, b_bar = self.Z.d_bar(d), self.Z.b_bar(bounds.radius, d, self.uncertainty.b_0)
        coupling = alpha_phi(self.controller, d_bar)
        return replace(
            bounds,
            d=_or_none(d),
            b=_or_none(b),
            d_bar=_or_none(d_bar),
            b_bar=_or_none(b_bar),
            alpha_phi=_or_none(coupling),
            alpha_y=_or_none(2 * self.controller.alpha - coupling),
        )

    def _with_gamma_min(self, bounds: PaperBounds) -> PaperBounds:
        if bounds.rho_r is None or bounds.b is None or not (bounds.alpha_y or 0) > 0:
            return bounds
        sets = self.adaptation((1.0, 1.0, 1.0))
        bounds = with_adaptation(bounds, self.controller, self.Z, sets)
        if bounds.gamma_min is None:
            return bounds
        return with_envelopes(bounds, self.controller, self.norms, self.setting.omega_range)

    def _alpha(self) -> Condition:
        left, right = 2 * self.controller.alpha, self.bounds.alpha_phi
        if right is None:
            return Condition(None, left, None, _ALPHA, self._why_no_d())
        remedy = f"raise controller.alpha to {_rounded_up(right / 2)}, with Q and P_y as they are"
        if self.Z.D_z:
            remedy += "; more if the larger ρ_r that follows raises ∂f/∂x"
        return Condition(left > right, left, right, _ALPHA, None if left > right else remedy)

    def _projection(self) -> Condition:
        d_bar, b_bar = self.bounds.d_bar, self.bounds.b_bar
        if d_bar is None or b_bar is None:
            return Condition(None, None, 1.0, _PROJECTION, self._why_no_d())
        b_bar = b_bar if self.sigma_max else offset_in_use(self.bounds, 0.0)
        sets = (("theta_max", d_bar, self.theta_max), ("sigma_max", b_bar, self.sigma_max))
        small = [
            f"controller.{key} to {_rounded_up(need)}" for key, need, has in sets if need > has
        ]
        left = max(need / has if has else math.inf if need else 0.0 for _, need, has in sets)
        remedy = f"raise {' and '.join(small)}" if small else None
        return Condition(not small, _or_none(left), 1.0, _PROJECTION, remedy)

    def _why_no_d(self) -> str:
        return self.unknown or f"∂f/∂x has no bound within ‖x‖ ≤ {self.bounds.radius:.4g}"

    def _why_no_gamma(self) -> str:
        if self.unknown:
            return self.unknown
        if self.bounds.rho_r is None:
            return "Γ_min exists only once the L1 condition holds"
        if self.bounds.b is None:
            return f"∂f/∂t has no bound within ‖x‖ ≤ {self.bounds.radius:.4g}"
        if not self.alpha.holds:
            return "Γ_min exists only once the condition on α holds"
        return "Γ_min overflows: raise gamma_bar, or lower theta_max and sigma_max"


@memoized
def paper_analysis(
    controller: Controller, uncertainty: UncertaintyBounds, setting: Setting
) -> PaperAnalysis:
    """The analysis, shared by all the specs that differ only in Γ or in the run."""
    return PaperAnalysis(controller, uncertainty, setting)


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _rounded_up(value: float) -> str:
    """Four digits that lie strictly above `value`, so that the remedy works as printed."""
    return f"{value * 1.001:.4g}"
