"""The search for the smallest box, and the way from its result to a verified design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed, design
from l1ctl.certify.outside import beyond_ideal
from l1ctl.certify.result import Bounds, tightest
from l1ctl.design.numbers import rounded_down
from l1ctl.errors import L1ctlError
from l1ctl.spec.load import with_overrides
from l1ctl.study.tune.bound.aims import FAILED, Aim, Score, aim_for
from l1ctl.study.tune.bound.space import Candidate, Knobs, Space
from l1ctl.study.tune.text import tuned_keys

_FIRST_STEP, _LAST_STEP = 0.7, 0.03
_WORTHWHILE = 1e-3  # a smaller gain does not justify leaving the spec's value

Progress = Callable[[float], None]


class Search:
    """A compass search over the knobs. It is deterministic, and indifferent to failed designs."""

    def __init__(self, start: Assessed, pinned: frozenset[str]) -> None:
        self.start, self.pinned, self.space = start, pinned, Space(start, pinned)
        # Room for θ̂ only costs, in either proof.
        theta_max = start.adaptation.theta_max if "controller.theta_max" in pinned else 0.0
        self._lean = replace(start, adaptation=replace(start.adaptation, theta_max=theta_max))
        self.whole = self.aim()

    def aim(self, **scales: float) -> Aim:
        """The certificate to aim at, with `f` or `rho_0` multiplied by a scale."""
        return aim_for(self._lean, self.pinned, **scales)

    def improve(self, knobs: Knobs, aim: Aim, margin: float, sweeps: int, tick: Progress) -> Knobs:
        """Turn each knob in turn, with a step that grows on success and halves on failure."""
        best = score(self.space.candidate(knobs, margin), aim)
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
                    found = score(self.space.candidate(trial, margin), aim)
                    if found < (best[0], best[1] * (1 - _WORTHWHILE)):
                        knobs, best, steps[name] = trial, found, 1.5 * move
                        break
        return knobs

    def verified(self, candidate: Candidate | None, changes: Mapping[str, Any]) -> Assessed | None:
        """The candidate as a written spec with `changes`, if the real certificate holds for it."""
        if candidate is None:
            return None
        short, exact = (self._written(candidate, changes, digits) for digits in (4, 15))
        return exact if short is None or (exact and is_tighter(exact, short, 1.02)) else short

    def _written(
        self, candidate: Candidate, changes: Mapping[str, Any], digits: int
    ) -> Assessed | None:
        keys = tuned_keys(candidate.spec, digits) | {"controller.theta_max": 0}
        keys = {key: value for key, value in keys.items() if key not in self.pinned}
        try:
            found = design(with_overrides(self.start.spec, {**keys, **changes}))
        except L1ctlError:  # rounding broke it
            return None
        if "controller.sigma_max" not in self.pinned:
            if (size := self.whole.sigma_max(found)) is None:
                return None
            sets = {"controller.sigma_max": size and rounded_down(size)}
            found = design(with_overrides(found.spec, sets))
        return found if found.certificates[self.whole.name].holds else None


@np.errstate(all="ignore")
def score(candidate: Candidate | None, aim: Aim) -> Score:
    try:
        return FAILED if candidate is None else aim.score(candidate.controller)
    except np.linalg.LinAlgError:
        return FAILED


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """Progress for a stage that spans this part of the whole."""
    return lambda fraction: progress(start + fraction * (end - start))


def is_tighter(one: Assessed, other: Assessed, factor: float = 1.0) -> bool:
    """Whether it is certified and the other is not, or else has a bound less by the factor."""
    return (not one.certified, factor * best_bound(one)) < (not other.certified, best_bound(other))


def best_bound(found: Assessed) -> float:
    """The least bound on ‖x‖; inf for none. It is for the spec's own run, if that is certified."""
    bounds = held_bounds(found)
    return math.inf if bounds is None else float(bounds.x.max())


def held_bounds(found: Assessed) -> Bounds | None:
    """The guarantee, or else what is proved of the loop without what is not covered."""
    names = found.guarantee.names or (("loop",) if beyond_ideal(found) else found.certificates)
    return tightest(found.certificates[name].bounds for name in names)
