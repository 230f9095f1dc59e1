"""The two certificates of docs/theory/ideal-loop.md, each worked out when first asked for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.norms import Norms
from l1ctl.certify.paper.analysis import PaperAnalysis, paper_analysis
from l1ctl.certify.paper.bounds import PaperBounds
from l1ctl.certify.paper.radius import Hypothesis
from l1ctl.certify.paper.reach import PaperReach, paper_reach
from l1ctl.certify.plants import PlantClass
from l1ctl.certify.result import Name, Reason, SignalBounds
from l1ctl.certify.sharp.box import Sharp, certify_sharp, sharp_problem
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized

_FAILURES = {
    "l1_norm": "no ρ_r satisfies the paper's L1 condition",
    "alpha": "α is too small for the paper's theorem",
    "projection": "the projection sets are too small for the paper's theorem",
    "gamma": "Γ is not high enough for the paper's theorem",
}


@dataclass(frozen=True)
class Conditions:
    """The hypotheses of the paper's theorem."""

    l1_norm: Hypothesis
    alpha: Hypothesis
    gamma: Hypothesis
    projection: Hypothesis


class IdealLoop:
    """The paper's theorem and the sharp certificate: for a continuous loop on perfect hardware."""

    def __init__(
        self, plants: PlantClass, adaptation: Adaptation, gamma_bar: float, operating_radius: float
    ) -> None:
        self.plants, self.adaptation = plants, adaptation
        self.gamma_bar, self.operating_radius = gamma_bar, operating_radius

    @cached_property
    def reach(self) -> PaperReach:
        return paper_reach(self.plants, self.gamma_bar, self.operating_radius)

    @cached_property
    def analysis(self) -> PaperAnalysis:
        sets = self.adaptation.theta_max, self.adaptation.sigma_max
        return paper_analysis(self.reach, *sets)

    @property
    def norms(self) -> Norms:
        return self.reach.norms

    @cached_property
    def conditions(self) -> Conditions:
        analysis = self.analysis
        gamma = analysis.gamma(min(self.adaptation.gamma))
        return Conditions(analysis.l1_norm, analysis.alpha, gamma, analysis.projection)

    @cached_property
    def bounds(self) -> PaperBounds:
        k = self.analysis.bounds
        if k.gamma_y is None:
            return k
        error = k.kappa_y * k.rho_0 + k.gamma_y / math.sqrt(min(self.adaptation.gamma))
        return replace(k, estimation_error=error)

    @property
    def paper(self) -> bool:
        """Whether the paper's theorem holds in full."""
        return all(condition.holds for condition in vars(self.conditions).values())

    @cached_property
    def sharp(self) -> Sharp:
        if unknown := self.plants.beyond_paper:
            return Sharp(False, unknown)
        return certify_sharp(sharp_problem(self.plants), self.adaptation)

    @property
    def holds(self) -> bool:
        return self.sharp.certified or self.paper

    def failures(self, name: Name) -> tuple[Reason, ...]:
        """Return the conditions of one certificate that do not hold."""
        if name == "sharp":
            return (Reason("sharp.box", self.sharp.reason),) if self.sharp.reason else ()
        if unknown := self.reach.unknown:
            return (Reason("uncertainty", unknown),)
        failed = (key for key in _FAILURES if not getattr(self.conditions, key).holds)
        return tuple(Reason(f"paper.{key}", _FAILURES[key]) for key in failed)

    def proved(self, name: Name) -> SignalBounds | None:
        """Return the bounds of one certificate, if it holds."""
        if name == "sharp":
            parts = self.sharp.x_max, self.sharp.u_max, self.sharp.u_applied_max
            return SignalBounds(*map(np.asarray, parts)) if self.sharp.certified else None
        if not self.paper:
            return None
        baseline, k = self.plants.uncertainty.baseline_gain, self.bounds
        x, u = np.full(baseline.shape[1], k.radius), np.full(len(baseline), k.rho_u)
        return SignalBounds(x, u, u + baseline.sum(axis=1) * k.radius)

    def l1_sides(self, radii: Array) -> tuple[Array, Array] | None:
        """Return both sides of the L1 condition at each ρ > 0, or None where f has no bounds.

        The right side is ±inf where f does not depend on x.
        """
        problem = self.reach.problem
        if problem is None:
            return None
        right = np.array([problem.right_side(rho) for rho in radii.tolist()])
        return np.full(len(right), problem.G), right


ideal_loop = memoized(IdealLoop)
