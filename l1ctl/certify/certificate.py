"""Both certificates for one controller, at one Γ."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.paper.analysis import PaperAnalysis
from l1ctl.certify.paper.bounds import PaperBounds
from l1ctl.certify.paper.condition import Condition
from l1ctl.certify.paper.norms import Norms
from l1ctl.certify.sharp.box import Sharp, SharpProblem, certify_sharp
from l1ctl.certify.sharp.gains import sharp_gains
from l1ctl.memo import memoized


@dataclass(frozen=True)
class Conditions:
    """The hypotheses of the paper's theorem."""

    l1_norm: Condition
    alpha: Condition
    gamma: Condition
    projection: Condition


@dataclass(frozen=True)
class Certificate:
    """What is proved for every ω in the range, every ‖x_0‖ ≤ ρ_0, and every f and r in bounds."""

    norms: Norms
    bounds: PaperBounds
    conditions: Conditions
    paper: bool  # the paper's theorem holds in full
    sharp: Sharp
    reason: str | None  # why neither certificate holds
    analysis: PaperAnalysis = field(compare=False, repr=False)

    def l1_sides(self, radii: Array) -> tuple[Array, Array] | None:
        """Both sides of the L1 condition at each ρ > 0, or None where f has no known bounds.

        The right side is ±inf where f does not depend on x.
        """
        problem = self.analysis.radius_problem
        if problem is None:
            return None
        right = np.array([problem.right_side(rho) for rho in radii.tolist()])
        return np.full(len(right), problem.G), right


@memoized
def certify(analysis: PaperAnalysis, gamma: tuple[float, float, float]) -> Certificate:
    """Judge both certificates at the gains `gamma`."""
    bounds, least = analysis.bounds, min(gamma)
    conditions = Conditions(
        analysis.l1_norm, analysis.alpha, analysis.gamma(least), analysis.projection
    )
    paper = all(condition.holds for condition in vars(conditions).values())
    if bounds.gamma_y is not None:
        error = bounds.kappa_y * bounds.rho_0 + bounds.gamma_y / math.sqrt(least)
        bounds = replace(bounds, estimation_error=error)
    if analysis.unknown is None:
        sharp = certify_sharp(sharp_problem(analysis), analysis.adaptation(gamma))
    else:
        sharp = Sharp(False, analysis.unknown)
    reason = None if paper or sharp.certified else _reason(analysis, conditions, sharp)
    return Certificate(analysis.norms, bounds, conditions, paper, sharp, reason, analysis)


def sharp_problem(analysis: PaperAnalysis) -> SharpProblem:
    """The sharp certificate's problem for the same controller and class of plants."""
    gains = sharp_gains(analysis.controller, analysis.setting.omega_range)
    return _problem(gains, analysis.uncertainty, analysis.setting.rho_0)


_problem = memoized(SharpProblem)


def _reason(analysis: PaperAnalysis, conditions: Conditions, sharp: Sharp) -> str:
    if analysis.unknown is not None:
        return analysis.unknown
    failures = (
        (conditions.l1_norm, "no ρ_r satisfies the paper's L1 condition"),
        (conditions.alpha, "α is too small for the paper's theorem"),
        (conditions.projection, "the projection sets are too small for the paper's theorem"),
        (conditions.gamma, "Γ is not high enough for the paper's theorem"),
    )
    first = next(text for condition, text in failures if not condition.holds)
    return f"{first}, and in the sharp certificate {sharp.reason}"
