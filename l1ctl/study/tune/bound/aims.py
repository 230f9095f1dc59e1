"""What the search aims at: the loop certificate, or the sharp one where that is out of reach."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.fixed_point import LARGEST
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.certify.loop import search as loop
from l1ctl.certify.loop.box import limit_use, sigma_needed
from l1ctl.certify.loop.problem import QUICK, LoopProblem, loop_problem
from l1ctl.certify.result import Name
from l1ctl.certify.sharp.box import SharpProblem, sharp_problem
from l1ctl.certify.sharp.gains import Route, SharpGains, sharp_gains
from l1ctl.design.lowpass import filter_rate
from l1ctl.expr import nodes
from l1ctl.law.controller import Controller
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.measures import ENERGY, L1, Groups, Measure
from l1ctl.lti.system import LinearSystem

ITERATES = 12
_LEAST_SET = 1e-6  # of the spec's own sigma_max

# (0, the largest x_max) where all is well; else a higher rank, and how far from well it is.
Score = tuple[int, float]
FAILED: Score = ITERATES + 4, math.inf
_TIMES = 120


def aim_for(start: Assessed, pinned: frozenset[str], f: float = 1.0, rho_0: float = 1.0) -> "Aim":
    """Returns the certificate to aim at, for the start's theta_max and with f and ρ_0 scaled.

    Its `score` is a quick estimate, `holds` says whether the sets can be sized for a proof, and
    `sigma_max` returns a bound on σ̂ with room to spare, or None where there is no box.
    """
    uncertainty, problem = start.plants.uncertainty, start.loop.problem
    plants = replace(
        start.plants, uncertainty=uncertainty.scaled(f), rho_0=rho_0 * start.plants.rho_0
    )
    sigma_cap = start.adaptation.sigma_max if "controller.sigma_max" in pinned else math.inf
    scaled, stated = replace(start, plants=plants), start.spec.uncertainty
    if stated.f and f != 1:
        stated = replace(stated, f=tuple(nodes.multiply(nodes.constant(f), g) for g in stated.f))
        scaled = replace(scaled, spec=replace(start.spec, uncertainty=stated))
    if uncertainty.unknown or beyond_ideal(start):
        return _Loop(scaled, sigma_cap)
    # An ODE's declarations can cover what intervals cannot, such as states that never settle.
    is_hard = (
        problem.size > QUICK or problem.obstacle or (start.spec.plant.ode and not start.loop.box)
    )
    return (_Sharp if is_hard else _Loop)(scaled, sigma_cap)


class _Loop:
    name: Name = "loop"

    def __init__(self, start: Assessed, sigma_cap: float) -> None:
        self.start, self.sigma_cap, self.theta = start, sigma_cap, start.adaptation.theta.outer

    @cached_property
    def _fit(self) -> Array | None:
        """The start's fit of the plant's slopes, which saves fitting them to each design."""
        problem = self.start.loop.problem
        return loop.search(problem.setting, problem.stated).fit

    def score(self, controller: Controller) -> Score:
        problem = self._problem(controller)
        if problem.obstacle:
            return FAILED
        search = loop.OmegaSearch(problem.setting, problem.stated, self._fit)
        if not all(map(search.response, search.ends)):
            # A slower filter is the likeliest way back to stability.
            return ITERATES + 3, filter_rate(controller.D, search.ends[1])
        bounds = search.at_points(search.ends, self.theta)
        if isinstance(bounds, loop.Failure):
            return _growth(*search.iteration(bounds.omega, self.theta))
        excess = max(
            sigma_needed(bounds) / (self.sigma_cap or 1.0), limit_use(problem.setting, bounds)
        )
        size = float(bounds["x"][: len(controller.A_m)].max())
        # The proof for all of ω's range lies a little above this estimate.
        return (1, excess) if excess > 1 - 2 * loop.TIGHT else (0, size)

    def holds(self, controller: Controller) -> bool:
        problem = self._problem(controller)
        theta_max, tolerance = self.start.adaptation.theta_max, loop.TIGHT
        if problem.obstacle:
            return False
        bounds = problem.bounds(theta_max, tolerance if self.sigma_cap < math.inf else math.inf)
        return isinstance(bounds, dict) and sigma_needed(bounds) <= self.sigma_cap

    def sigma_max(self, design: Assessed) -> float | None:
        problem = design.loop.problem
        box = None if problem.obstacle else problem.bounds(design.adaptation.theta_max)
        least = _LEAST_SET * self.start.adaptation.sigma_max
        return max(2 * sigma_needed(box), least) if isinstance(box, dict) else None

    def _problem(self, controller: Controller) -> LoopProblem:
        return loop_problem(replace(self.start, controller=controller), self.start.plants)


class _Sharp:
    name: Name = "sharp"

    def __init__(self, start: Assessed, sigma_cap: float) -> None:
        self.plants, self.sigma_cap, self.sets = start.plants, sigma_cap, start.adaptation
        self.headroom = 1.0 if sigma_cap < math.inf else 1.25
        if sigma_cap == math.inf:
            self.sets = replace(self.sets, sigma_max=_LEAST_SET * self.sets.sigma_max)

    def score(self, controller: Controller) -> Score:
        problem = self._problem(EstimatedGains(controller, self.plants.omega_range))
        box = problem.box(self.sets, self.headroom)
        if box is None:
            return _growth(
                lambda box: problem.implied(box, self.sets, self.headroom), problem.commanded
            )
        excess = problem.budget(box, self.sets).sigma / (self.sigma_cap or 1e-300)
        return (1, excess) if excess > 1 else (0, float(box[: problem.n].max()))

    def holds(self, controller: Controller) -> bool:
        problem = self._problem(sharp_gains(controller, self.plants.omega_range))
        box = problem.box(self.sets, self.headroom)
        return box is not None and problem.budget(box, self.sets).sigma <= self.sigma_cap

    def sigma_max(self, design: Assessed) -> float | None:
        problem = sharp_problem(design.plants)
        box = problem.box(self.sets, self.headroom)
        if box is None:
            return None
        return max(self.sets.sigma_max, self.headroom * problem.budget(box, self.sets).sigma)

    def _problem(self, gains: SharpGains) -> SharpProblem:
        return SharpProblem(gains, self.plants.uncertainty, self.plants.rho_0)


Aim = _Loop | _Sharp


def _growth(image: Callable[[Array], Array], box: Array) -> Score:
    """Scores a design with no box: the slower its iterates grow, the nearer it is to one."""
    for done in range(ITERATES):
        last, box = box, image(box)
        if not np.all(box < LARGEST):
            return 2 + ITERATES - done, float(np.nan_to_num(last.max(), nan=np.inf))
    return 2, float(box.max() / max(last.max(), 1e-300))


class EstimatedGains(SharpGains):
    """Sampled energy gains at the ends of ω's range guide the search, but prove nothing."""

    def worst(self, family: GainFamily, measure: Measure, groups: Groups) -> Array:
        ends = [
            _sampled_gains(family.at(omega), measure, groups) for omega in set(self.omega_range)
        ]
        return np.max(ends, axis=0)

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        return self.energy_routes


def _sampled_gains(system: LinearSystem, measure: Measure, groups: Groups) -> Array:
    """L1, ENERGY or PEAK of a stable system, from its modes."""
    poles, modes = np.linalg.eig(system.A)
    slowest = -poles.real.max()
    if not slowest > 0:
        return np.full((len(system.C), len(groups)), np.inf)
    t = np.append(0.0, np.geomspace(0.05 / np.abs(poles).max(), 10 / slowest, _TIMES))
    seen = (system.C @ modes) * np.exp(np.outer(t, poles))[:, None, :]
    driven = np.linalg.solve(modes, system.B)
    values = []
    for group in map(list, groups):
        response = np.abs((seen @ driven[:, group]).real)  # times × outputs × inputs
        if measure is L1:
            direct = np.abs(system.D[:, group]).sum(axis=1)
            values.append(np.trapezoid(response.sum(axis=2), t, axis=0) + direct)
        elif measure is ENERGY:
            values.append(np.sqrt(np.trapezoid((response**2).sum(axis=2), t, axis=0)))
        else:
            values.append(response.sum(axis=2).max(axis=0))
    return np.transpose(values)
