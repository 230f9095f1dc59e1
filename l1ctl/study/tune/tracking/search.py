"""The search: one convex design, and a few more for what that design leaves open."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.errors import L1ctlError
from l1ctl.study.tune.tracking.candidates import MARGINS, Candidates, Variant
from l1ctl.study.tune.tracking.demands import Demand
from l1ctl.study.tune.tracking.trial import LEVELS, Trial

# Merits are logarithms of the error, so to miss a default by 1% costs as much as 10% more error.
_PRICE = {False: 10.0, True: 100.0}
_RANGES = 3.0  # times as much for a plant that the user named, and that is not held
_FAILS = 1e4  # so that no gain in error makes up for a demand of the user's
_LOAD_WEIGHT = 0.2
_SAME = 1.001  # a run's error that has grown by less is no worse
_WORTHWHILE = 0.03  # a smaller gain does not pay for more noise and thinner margins
_BRUTE_FORCE = 3.0  # times the limit on u
_TAKINGS_BACK, _CLOSE = 2, 0.97  # the share of the limit on u that is close enough to it
_LEVELS = range(LEVELS, 0, -2)
_QUIETER, _BASELINES, _TRIMS = (3.0, 10.0, 30.0), (1.0, 0.5, 0.2, 0.07), (8.0, 3.0)
_SPEEDS, _REFINEMENTS = (2, 0.5, 0.2, 0.07, 0.02, 0.005), (1.6, 1.26, 1.12, 1.06, 1.03)
_TYPICAL_TRIALS = 3


class Search:
    """`best` starts as the untuned design, and only a better one takes its place."""

    def __init__(
        self, candidates: Candidates, before: Trial, progress: Callable[[float], None]
    ) -> None:
        self.candidates, self.demands, self.progress = candidates, candidates.demands, progress
        self.before = self.best = before
        self._count = 0

    def run(self) -> Trial:
        if self.candidates.may_design:
            self._design()
        if not self.candidates.may_design or not self.best.works or self._misses_given(self.best):
            self._rescale()
        return self.best

    def _design(self) -> None:
        """Each remedy is tried only for a fault that it can cure, and pursued while it helps."""
        candidates, before = self.candidates, self.before
        self._variant = self._first_variant()
        self._latest = self._try(lambda: candidates.designed(self._variant))
        if candidates.may_route and self._misses("u") and before.signals["y_m"].any():
            self._cure("is_direct", [False])
        if (latest := self._latest) and latest.stable and self._misses("u", "substeps"):
            self._quieten(latest)
        if before.course.rays and self._misses(*self.demands):
            self._cure("level", [level for level in _LEVELS if level < self._variant.level])
        has_defaults = not all(self.demands[name].is_given for name in MARGINS)
        if has_defaults and self._latest and self._misses_given(self._latest):
            self._cure("keeps_defaults", [False])
        # The desired response is the user's, so it is the last to give way.
        is_kept = self._variant.baseline == 1
        if candidates.may_move_baseline and is_kept and self._misses(*self.demands):
            self._cure("baseline", _BASELINES[1:])
        if candidates.may_speed_trim and not self._misses():
            for factor in _TRIMS:
                if self._improves("trim", factor):
                    break

    def _first_variant(self) -> Variant:
        noise_gain, candidates = self.demands.get("noise_gain"), self.candidates
        if not (self.before.stable and self._overshoot(self.before) > _BRUTE_FORCE):
            return Variant(noise_gain.limit if noise_gain else None)
        # Such a filter is fast because it holds plants that the baseline loses. A slow one can only
        # be designed where the baseline holds them, and the default noise gain is no guide to it.
        most = noise_gain.limit if noise_gain and noise_gain.is_given else None
        baselines = _BASELINES if candidates.may_move_baseline else (1.0,)
        variants = (Variant(most, level, baseline) for level in _LEVELS for baseline in baselines)
        return next(filter(candidates.baseline_holds, variants), Variant(most))

    def _quieten(self, loud: Trial) -> None:
        """Lower the noise gain until u fits, and then take back some of what was not needed."""
        first = loud.noise_gain / max(_QUIETER[0], self._overshoot(loud))
        self._cure("noise_gain", [first * _QUIETER[0] / factor for factor in _QUIETER])
        too_much, over = loud.noise_gain, self._overshoot(loud)
        for _ in range(_TAKINGS_BACK):
            quiet = self._latest
            if not (quiet and 0 < (under := self._overshoot(quiet)) < _CLOSE and over > 1):
                return
            share = (math.sqrt(_CLOSE) - under) / (over - under)
            between = quiet.noise_gain * (too_much / quiet.noise_gain) ** share
            if not self._improves("noise_gain", between):
                too_much, over = between, 1 + (1 - under)

    def _overshoot(self, trial: Trial) -> float:
        """The peak of u over its limit; zero with no limit, or for a run that diverges."""
        u = self.demands.get("u")
        return trial.u / u.limit if u and trial.u < math.inf else 0.0

    def _cure(self, name: str, values: Iterable[Any]) -> None:
        for value in values:
            is_stuck = not self._improves(name, value) and not self._misses()
            if is_stuck or not self._misses(*self.demands):
                return

    def _improves(self, name: str, value: Any) -> bool:
        """Design the filter with one setting changed, and keep the change if it helps."""
        variant = replace(self._variant, **{name: value})
        trial = self._try(lambda: self.candidates.designed(variant))
        if is_better := self._merit(trial) < self._merit(self._latest):
            self._variant, self._latest = variant, trial
        return is_better

    def _rescale(self) -> None:
        """A search along one speed, for a spec whose filter cannot be designed."""
        merits = {1.0: self._merit(self.before)}

        def try_speeds(speeds: Iterable[float]) -> float:
            for speed in speeds:
                trial = self._try(lambda: self.candidates.rescaled(speed))  # noqa: B023
                merits[speed] = self._merit(trial)
            return min(merits, key=merits.__getitem__)

        speed = try_speeds(_SPEEDS)
        for factor in _REFINEMENTS if merits[speed] < math.inf else ():
            speed = try_speeds([speed * factor, speed / factor])

    def _try(self, build: Callable[[], Assessed]) -> Trial | None:
        self._count += 1
        self.progress(self._count / (self._count + _TYPICAL_TRIALS))
        try:
            trial = Trial(build(), self.before.course)
            if self._merit(trial) < self._merit(self.best) and not self._is_a_loss(trial):
                self.best = trial
        except (L1ctlError, np.linalg.LinAlgError):
            return None
        return trial

    def _is_a_loss(self, trial: Trial) -> bool:
        """Whether it tracks worse, or hardly better, than an untuned design that has no fault."""
        before = self.before
        if not before.works or before.missed(self.demands):
            return False
        is_worse = trial.error > max(_SAME * before.error, before.error_floor)
        return is_worse or _aim(trial) > _aim(before) - _WORTHWHILE

    def _merit(self, trial: Trial | None) -> float:
        if not (trial and trial.works):
            return math.inf
        return _aim(trial) + _penalty(trial, self.demands) + _FAILS * self._misses_given(trial)

    def _misses(self, *names: str) -> bool:
        """Whether the latest designed filter fails, or misses one of these demands."""
        trial = self._latest
        return not (trial and trial.works) or bool(set(names) & set(trial.missed(self.demands)))

    def _misses_given(self, trial: Trial) -> bool:
        return any(self.demands[name].is_given for name in trial.missed(self.demands))


def _aim(trial: Trial) -> float:
    """The logarithm of the run's error, and a little of that under a load.

    By the run alone, a plant with little uncertainty would be best off with no feedback.
    """
    error = max(trial.error, trial.error_floor)
    return math.log(error) + _LOAD_WEIGHT * math.log(trial.load_error + 1e-300)


def _penalty(trial: Trial, demands: Mapping[str, Demand]) -> float:
    return sum(
        _PRICE[demands[name].is_given]
        * (_RANGES if name == "parameter_share" else 1)
        * demands[name].shortfall(name, trial.figure(name))
        for name in trial.missed(demands)
    )
