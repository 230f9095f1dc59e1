"""The search for the smallest box, and the way from its result to a verified design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.certify.result import SignalBounds, tightest
from l1ctl.defaults.choose import design
from l1ctl.design.filter_summary import demands_in_force
from l1ctl.design.numbers import rounded_down
from l1ctl.errors import L1ctlError
from l1ctl.spec.load import with_overrides
from l1ctl.study.tune.bound.aims import FAILED, Aim, Score, aim_for
from l1ctl.study.tune.bound.delay import estimated_margin, guiding_conditions
from l1ctl.study.tune.bound.space import D_SPEED, Knobs, Space
from l1ctl.study.tune.keys import tuned_keys

_FIRST_STEP, _LAST_STEP = 0.7, 0.03
_WORTHWHILE = 1e-3  # a smaller gain does not justify leaving the spec's value
_SLOWINGS, _SLACK = 8, 1.01  # the tries at slowing the filter, and the margin that they aim for

Progress = Callable[[float], None]


class Search:
    """A compass search over the knobs. It is deterministic, and indifferent to failed designs."""

    def __init__(self, start: Assessed, pinned: frozenset[str]) -> None:
        self.start, self.pinned, self.space = start, pinned, Space(start, pinned)
        # A larger set for θ̂ only loosens the bound, in either proof.
        theta_max = start.adaptation.theta_max if "controller.theta_max" in pinned else 0.0
        self._base = replace(start, adaptation=replace(start.adaptation, theta_max=theta_max))
        self.whole = self.aim()
        self._conditions = guiding_conditions(start)
        self._missed_before = _missed_filter_demands(start)

    def aim(self, **scales: float) -> Aim:
        """The certificate to aim at, with `f` or `rho_0` multiplied by a scale."""
        return aim_for(self._base, self.pinned, **scales)

    def improve(self, knobs: Knobs, aim: Aim, margin: float, sweeps: int, tick: Progress) -> Knobs:
        """Turn each knob in turn, with a step that grows on success and halves on failure.

        A move that leaves less delay margin than `margin` is judged with its filter slowed.
        """
        knobs, best = self._within_margin(knobs, aim, margin)
        steps = dict.fromkeys(self.space.ranges, _FIRST_STEP)

        def is_better(trial_score: Score) -> bool:
            return trial_score < (best[0], best[1] * (1 - _WORTHWHILE))

        for sweep in range(sweeps):
            for k, (name, (low, high)) in enumerate(self.space.ranges.items()):
                tick((sweep + k / len(steps)) / sweeps)
                now, step = knobs.get(name, 0.0), steps[name]
                steps[name] /= 2
                for move in (step, -step) if abs(step) > _LAST_STEP else ():
                    trial: Knobs = {**knobs, name: min(max(now + move, min(low, now)), high)}
                    if trial[name] == now:
                        continue
                    # The margin is worked out only for a move that tightens the bound.
                    unchecked = score(self.space.candidate(trial), aim)
                    if not is_better(unchecked):
                        continue
                    trial, checked = self._within_margin(trial, aim, margin, unchecked)
                    if is_better(checked):
                        knobs, best, steps[name] = trial, checked, 1.5 * move
                        break
        return knobs

    def _within_margin(
        self, knobs: Knobs, aim: Aim, margin: float, known: Score | None = None
    ) -> tuple[Knobs, Score]:
        """The knobs with the filter slowed until the delay margin is `margin`, and their score.

        `known` is the score of the knobs as given. Falling short ranks just above a failed design.
        """
        slowed, reached, last = knobs, 0.0, (0.0, 0.0)
        for _ in range(_SLOWINGS if D_SPEED in self.space.ranges else 1):
            if (candidate := self.space.candidate(slowed)) is None:
                return knobs, FAILED
            if (reached := self._margin(candidate)) >= margin:
                if not self._keeps_filter_demands(candidate):
                    return knobs, FAILED
                return slowed, known if known and slowed is knobs else score(candidate, aim)
            # The margin is nearly affine in the filter's time scale, so secants find it quickly.
            scale = math.exp(-slowed.get(D_SPEED, 0.0))
            slope = (reached - last[1]) / (scale - last[0])
            step = (_SLACK * margin - reached) / slope if slope > 0 else scale
            last = scale, reached
            slowed = {**knobs, D_SPEED: -math.log(scale + min(step, 2 * scale))}
        return knobs, (FAILED[0], margin / reached) if reached else FAILED

    @np.errstate(all="ignore")
    def _margin(self, candidate: Assessed) -> float:
        return estimated_margin(candidate, self._conditions)

    def _keeps_filter_demands(self, candidate: Assessed) -> bool:
        """Whether it keeps each demand under `filter` that the spec's own design keeps."""
        return _missed_filter_demands(candidate) <= self._missed_before

    def verified(self, candidate: Assessed | None, changes: Mapping[str, Any]) -> Assessed | None:
        """The candidate as a written spec with `changes`, if the real certificate holds for it."""
        if candidate is None:
            return None
        short, exact = (self._written(candidate, changes, digits) for digits in (4, 15))
        return exact if short is None or (exact and is_tighter(exact, short, 1.02)) else short

    def _written(
        self, candidate: Assessed, changes: Mapping[str, Any], digits: int
    ) -> Assessed | None:
        keys = tuned_keys(candidate.spec, digits) | {"controller.theta_max": 0}
        keys = {key: value for key, value in keys.items() if key not in self.pinned}
        try:
            written = design(with_overrides(self.start.spec, {**keys, **changes}))
        except L1ctlError:  # rounding broke it
            return None
        if "controller.sigma_max" not in self.pinned:
            if (size := self.whole.sigma_max(written)) is None:
                return None
            sets = {"controller.sigma_max": size and rounded_down(size)}
            written = design(with_overrides(written.spec, sets))
        holds = written.certificates[self.whole.name].holds
        return written if holds and self._keeps_filter_demands(written) else None


def _missed_filter_demands(candidate: Assessed) -> set[str]:
    return {use.name for use in demands_in_force(candidate) if use.used > 1}


@np.errstate(all="ignore")
def score(candidate: Assessed | None, aim: Aim) -> Score:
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


def best_bound(assessed: Assessed) -> float:
    """The least bound on ‖x‖; inf for none. It is for the spec's own run, if that is certified."""
    bounds = held_bounds(assessed)
    return math.inf if bounds is None else float(bounds.x.max())


def held_bounds(tuned: Assessed) -> SignalBounds | None:
    """The guarantee, or else what is proved of the loop without what is not covered."""
    names = tuned.guarantee.names or (("loop",) if beyond_ideal(tuned) else tuned.certificates)
    return tightest(tuned.certificates[name].bounds for name in names)
