"""The search: the least tracking error, with a penalty for each demand that is missed."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import L1ctlError
from l1ctl.study.tune.tracking.demands import Demand
from l1ctl.study.tune.tracking.knobs import BASELINE, SPEED, Knobs, Space
from l1ctl.study.tune.tracking.trial import Course, Trial

# Merits are logarithms of the error, so to miss a default by 1% costs as much as 10% more error.
_PRICE = {False: 10.0, True: 100.0}
_RANGES = 3.0  # times as much for a plant that the user named, and that is not held
LOAD_WEIGHT = 0.2
_OF_RUNS = ("u", "tail")
_ROOM = 0.005  # inside each demand, for the rounding of the values
_PULL = 0.002  # toward the spec's own values, so that a knob that does nothing stays put
_HOPELESS = 3.0  # a penalty so much above the best that no run can make up for it
DIVERGES, _UNSTABLE, _REFUSED = 1e4, 2e4, 3e4
_SPEEDS = np.log([1, 2, 0.5, 0.2, 0.07, 0.02, 0.005])
_STEPS = (1.0, 0.7, 0.35)  # of each round's first simplex
_TRIALS_A_KNOB = 12  # in each round
_BASELINE_RANGE = (math.log(0.05), math.log(4))


class _Score(NamedTuple):
    knobs: Knobs
    aim: float
    penalty: float
    shortfalls: Array | None = None  # of each demand, for a design that was run

    @property
    def merit(self) -> float:
        return self.aim + self.penalty


class Search:
    """Nelder and Mead's simplex, which a jump in a margin does not upset, and quadratic models,
    which follow the edge of a demand far better."""

    def __init__(self, space: Space, course: Course, demands: Mapping[str, Demand]) -> None:
        self.space, self.course, self.demands = space, course, demands
        self._tried: dict[tuple[tuple[str, float], ...], _Score] = {}
        self._best = _Score({}, math.inf, math.inf)

    def run(self, progress: Callable[[float], None]) -> list[tuple[float, Knobs]]:
        """Every trial with its merit, the best first."""
        ranges = dict(self.space.ranges)
        for speed in _SPEEDS.tolist() if SPEED in ranges else [0.0]:
            self._try({SPEED: speed})
        for k, step in enumerate(_STEPS):
            is_short = self._best.penalty > _PRICE[False] * _ROOM
            # The desired response is the user's, so it gives way only to a demand. With an
            # observer it sets the margins as much as the filter does, and so goes first.
            is_due = k > 0 or self.space.start.spec.plant.observer is not None
            if is_due and is_short and self.space.baseline_is_free:
                ranges[BASELINE] = _BASELINE_RANGE
            if ranges:
                smooth = k == 1 and not is_short
                self._descend(
                    ranges, step, smooth, lambda part, k=k: progress((k + part) / len(_STEPS))
                )
        return sorted(((s.merit, s.knobs) for s in self._tried.values()), key=lambda pair: pair[0])

    def _descend(
        self,
        ranges: Mapping[str, tuple[float, float]],
        step: float,
        smooth: bool,
        progress: Callable[..., None],
    ) -> None:
        from scipy import optimize

        start, bounds = self._best, np.array([*ranges.values()])
        x = np.array([start.knobs.get(name, 0.0) for name in ranges])
        budget, before = _TRIALS_A_KNOB * (len(x) + 1), len(self._tried)

        def score(point: Array) -> _Score:
            progress(min(1.0, (len(self._tried) - before) / budget))
            return self._try(dict(zip(ranges, point.tolist(), strict=True)))

        def aim(point: Array) -> float:
            scored = score(point)
            return start.aim + 0.5 if scored.shortfalls is None else scored.aim

        def shortfalls(point: Array) -> Array:
            missed = score(point).shortfalls
            return np.full(len(self.demands), 0.5) if missed is None else np.maximum(missed, -2)

        if smooth:
            inside = optimize.NonlinearConstraint(shortfalls, -np.inf, 0)
            radii = {"maxfev": budget, "initial_tr_radius": step, "final_tr_radius": 0.01}
            optimize.minimize(
                aim, x, method="COBYQA", bounds=bounds, constraints=inside, options=radii
            )
            return
        simplex = np.vstack([x, x + np.diag(np.where(x + step > bounds[:, 1], -step, step))])
        options = {"initial_simplex": simplex, "maxfev": budget, "adaptive": len(x) > 2}
        options |= {"xatol": 0.02, "fatol": 0.002}
        optimize.minimize(
            lambda point: score(point).merit,
            x,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )

    def _try(self, knobs: Knobs) -> _Score:
        if (key := tuple(knobs.items())) not in self._tried:
            try:
                score = self._judge(knobs, Trial(self.space.design(knobs), self.course))
            except (L1ctlError, np.linalg.LinAlgError):
                score = _Score(knobs, 0.0, _REFUSED)
            score = score._replace(aim=score.aim + _PULL * sum(v**2 for v in knobs.values()))
            self._tried[key], self._best = score, min(self._best, score, key=lambda s: s.merit)
        return self._tried[key]

    def _judge(self, knobs: Knobs, trial: Trial) -> _Score:
        """Scores a trial, and simulates it only if its linear figures leave it a chance."""
        if not trial.stable:
            return _Score(knobs, 0.0, _UNSTABLE - 100 * trial.damping)
        penalty = penalty_of(
            trial, {k: d for k, d in self.demands.items() if k not in _OF_RUNS}, _ROOM
        )
        if penalty > self._best.penalty + _HOPELESS:
            return _Score(knobs, self._best.aim, penalty)
        if trial.error == math.inf:
            return _Score(knobs, 0.0, DIVERGES + penalty)
        shortfalls = np.array([*_shortfalls(trial, self.demands, _ROOM).values()])
        return _Score(knobs, aim_of(trial), penalty_of(trial, self.demands, _ROOM), shortfalls)


def aim_of(trial: Trial) -> float:
    """The logarithm of the run's error, and a little of that under a load.

    By the run alone, a plant with little uncertainty would be best off with no feedback.
    """
    floor = 1e-9 * trial.design.scales.x  # what rounding leaves
    return math.log(trial.error + floor) + LOAD_WEIGHT * math.log(trial.load_error + 1e-300)


def penalty_of(trial: Trial, demands: Mapping[str, Demand], room: float = 0.0) -> float:
    return sum(
        _PRICE[demands[name].is_given] * (_RANGES if name == "parameter_share" else 1) * shortfall
        for name, shortfall in _shortfalls(trial, demands, room).items()
        if shortfall > 0
    )


def _shortfalls(trial: Trial, demands: Mapping[str, Demand], room: float) -> dict[str, float]:
    return {
        name: demand.shortfall(name, trial.figure(name)) + room * (name != "parameter_share")
        for name, demand in demands.items()
    }
