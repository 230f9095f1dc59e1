"""The search for the smallest sharp box, and the way from its result to a verified design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed, design
from l1ctl.certify.fixed_point import LARGEST
from l1ctl.certify.paper.norms import loop_norms
from l1ctl.certify.result import tightest
from l1ctl.certify.sharp.box import SharpProblem, sharp_problem
from l1ctl.certify.sharp.gains import SharpGains
from l1ctl.errors import L1ctlError
from l1ctl.lti.l1norm import l1_norm
from l1ctl.spec.load import with_overrides
from l1ctl.study.tune.estimate import EstimatedGains
from l1ctl.study.tune.space import Candidate, Knobs, Space
from l1ctl.study.tune.text import rounded_down, tuned_keys

HEADROOM = 1.25  # sigma_max over the bound on Z(s) f
_LEAST_SET = 0.05  # of Z(s) u, at the expected peak of u
_FIRST_STEP, _LAST_STEP = 0.7, 0.03
_WORTHWHILE = 1e-3  # a smaller gain does not justify leaving the spec's value
_ITERATES = 12

Progress = Callable[[float], None]
# The class of plants to certify, as a problem for any gains.
Plants = Callable[[SharpGains], SharpProblem]
# (0, the largest x_max) where the box converges; else a higher rank and how far it ran.
Score = tuple[int, float]


class Search:
    """A compass search over the knobs. It is deterministic, and indifferent to failed designs."""

    def __init__(self, start: Assessed, pinned: frozenset[str]) -> None:
        self.start, self.pinned = start, pinned
        self.space = Space(start, pinned)
        self.uncertainty = start.plants.uncertainty
        self.rho_0 = start.spec.uncertainty.rho_0
        # θ is zero in the proof, so its set only costs. Both keep some room for what f leaves out.
        least = _LEAST_SET * l1_norm(start.controller.Z).upper
        norms = loop_norms(start.controller, start.plants.omega_range)
        room = least * norms.C_r * float(self.uncertainty.r_max.max())
        room = room or least * start.scales.u
        sets = {"theta_max": rounded_down(room / max(start.scales.x, 1.0)), "sigma_max": room}
        free: Any = {key: size for key, size in sets.items() if f"controller.{key}" not in pinned}
        self.sets = replace(start.adaptation, **free)
        self.headroom = HEADROOM if "sigma_max" in free else 1.0

    def plants(self, f_scale: float = 1.0, rho_0_scale: float = 1.0) -> Plants:
        uncertainty = self.uncertainty.scaled(f_scale)
        return lambda gains: SharpProblem(gains, uncertainty, rho_0_scale * self.rho_0)

    def improve(
        self, knobs: Knobs, plants: Plants, margin: float, sweeps: int, tick: Progress
    ) -> Knobs:
        """Turn each knob in turn, with a step that grows on success and halves on failure."""
        best = self.score(self.space.candidate(knobs, margin), plants)
        steps = dict.fromkeys(self.space.ranges, _FIRST_STEP)
        for sweep in range(sweeps):
            for k, (name, (low, high)) in enumerate(self.space.ranges.items()):
                tick((sweep + k / len(steps)) / sweeps)
                now, step = knobs.get(name, 0.0), steps[name]
                steps[name] /= 2
                for move in (step, -step) if abs(step) > _LAST_STEP else ():
                    trial = {**knobs, name: min(max(now + move, low), high)}
                    if trial[name] == now:
                        continue
                    score = self.score(self.space.candidate(trial, margin), plants)
                    if score < (best[0], best[1] * (1 - _WORTHWHILE)):
                        knobs, best, steps[name] = trial, score, 1.5 * move
                        break
        return knobs

    @np.errstate(all="ignore")
    def score(self, candidate: Candidate | None, plants: Plants) -> Score:
        """A few iterates of the box, extrapolated. Their growth ranks the designs that fail."""
        failed = _ITERATES + 2, math.inf
        if candidate is None:
            return failed
        try:
            problem = plants(EstimatedGains(candidate.controller, self.sets.omega_range))
            box, rise, ratio = problem.commanded, math.inf, 0.0
            for done in range(_ITERATES):
                last, box = box[: problem.n].max(), problem.implied(box, self.sets, self.headroom)
                size = float(box[: problem.n].max())
                if not np.all(box < LARGEST):
                    return 1 + _ITERATES - done, float(last)
                rise, ratio = size - last, (size - last) / rise
                if rise <= 1e-3 * size:
                    break
        except np.linalg.LinAlgError:
            return failed
        if ratio >= 1 or self._overfull(problem, box):
            return 1, size
        return 0, float(size + rise * ratio / (1 - ratio))

    def holds(self, problem: SharpProblem) -> bool:
        """Whether the sets can be sized so that the sharp certificate holds."""
        box = problem.box(self.sets, self.headroom)
        return box is not None and not self._overfull(problem, box)

    def verified(self, candidate: Candidate | None, changes: Mapping[str, Any]) -> Assessed | None:
        """The candidate as a written spec with `changes`, if the real certificate holds for it."""
        if candidate is None:
            return None
        found = _preferred(*(self._written(candidate, changes, digits) for digits in (4, 15)))
        if found is None or "controller.theta_max" in self.pinned:
            return found
        # Beside the set for σ̂, this much room for θ̂ usually costs next to nothing.
        wider = {"controller.theta_max": rounded_down(found.adaptation.sigma_max / 2)}
        return _preferred(design(with_overrides(found.spec, wider)), found)

    def _written(
        self, candidate: Candidate, changes: Mapping[str, Any], digits: int
    ) -> Assessed | None:
        keys = tuned_keys(candidate.spec, digits) | {"controller.theta_max": self.sets.theta_max}
        keys = {key: value for key, value in keys.items() if key not in self.pinned}
        try:
            found = design(with_overrides(self.start.spec, {**keys, **changes}))
        except L1ctlError:  # rounding broke it
            return None
        if "controller.sigma_max" not in self.pinned and not found.plants.uncertainty.unknown:
            problem = sharp_problem(found.plants)
            box = problem.box(self.sets, self.headroom)
            if box is None:
                return None
            size = max(self.sets.sigma_max, self.headroom * problem.budget(box, self.sets).sigma)
            found = design(with_overrides(found.spec, {"controller.sigma_max": rounded_down(size)}))
        return found if found.certificate.sharp.certified else None

    def _overfull(self, problem: SharpProblem, box: Array) -> bool:
        """Whether Z(s) f may leave a set for σ̂ that is pinned."""
        pinned = "controller.sigma_max" in self.pinned
        return pinned and problem.budget(box, self.sets).sigma > self.sets.sigma_max


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Progress for a stage that spans this part of the whole."""
    return lambda fraction: progress(start + fraction * (end - start))


def _preferred(nicer: Assessed | None, other: Assessed | None) -> Assessed | None:
    """`nicer`, unless it loosens the bound by more than 2%."""
    if nicer is None or (other is not None and best_bound(nicer) > 1.02 * best_bound(other)):
        return other
    return nicer


def best_bound(found: Assessed) -> float:
    """The least bound on ‖x‖ that either certificate gives; inf for none."""
    best = tightest(certificate.bounds for certificate in found.certificates.values())
    return math.inf if best is None else float(best.x.max())
