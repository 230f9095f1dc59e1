"""The search: the least tracking error, with a penalty for each demand that is missed."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import L1ctlError
from l1ctl.study.tune.tracking.demands import Demand
from l1ctl.study.tune.tracking.knobs import BASELINE, SPEED, Knobs, Space
from l1ctl.study.tune.tracking.trial import Course, Trial

# Merits are logarithms of the error, so to miss a default by 1% costs as much as 10% more error.
_PRICE = {False: 10.0, True: 100.0}
_RANGES = 3.0  # times as much for a plant that the user named, and that is not held
_NOISE = 0.03  # so twice the noise must buy 2% less error
_ROOM = 0.005  # inside each demand, for the rounding of the values
_PULL = 0.002  # toward the spec's own values, so that a knob that does nothing stays put
_HOPELESS = 1.0  # a penalty so much above the best that no run can make up for it
DIVERGES, _UNSTABLE, _REFUSED = 1e4, 2e4, 3e4
_SPEEDS = np.log([1, 2, 0.5, 0.2, 0.07, 0.02, 0.005])
_STEPS = (1.0, 0.7, 0.35)  # of each round's first simplex
_TRIALS_A_KNOB = 12  # in each round
_BASELINE_RANGE = (math.log(0.05), math.log(4))


class Search:
    """Nelder and Mead's simplex, since a margin jumps where a new crossover appears."""

    def __init__(self, space: Space, course: Course, demands: Mapping[str, Demand]) -> None:
        self.space, self.course, self.demands = space, course, demands
        self.tried: list[tuple[float, Knobs]] = []
        self._best, self._error, self._penalty = math.inf, math.inf, math.inf

    def run(self, progress: Callable[[float], None]) -> list[tuple[float, Knobs]]:
        """Every trial with its merit, the best first."""
        ranges = dict(self.space.ranges)
        for speed in _SPEEDS.tolist() if SPEED in ranges else [0.0]:
            self._try({SPEED: speed})
        for k, step in enumerate(_STEPS):
            # The desired response is the user's, so it gives way only to a demand. With an
            # observer it sets the margins as much as the filter does, and so goes first.
            is_due = k > 0 or self.space.start.controller.L is not None
            if is_due and self._penalty > _PRICE[False] * _ROOM and self.space.baseline_is_free:
                ranges[BASELINE] = _BASELINE_RANGE
            if ranges:
                self._descend(ranges, step, lambda part, k=k: progress((k + part) / len(_STEPS)))
        return sorted(self.tried, key=lambda pair: pair[0])

    def _descend(
        self, ranges: Mapping[str, tuple[float, float]], step: float, progress: Callable[..., None]
    ) -> None:
        from scipy import optimize

        best, bounds = min(self.tried, key=lambda pair: pair[0])[1], np.array([*ranges.values()])
        x = np.array([best.get(name, 0.0) for name in ranges])
        budget, before = _TRIALS_A_KNOB * (len(x) + 1), len(self.tried)

        def merit(point: Array) -> float:
            progress(min(1.0, (len(self.tried) - before) / budget))
            return self._try(dict(zip(ranges, point.tolist(), strict=True)))

        simplex = np.vstack([x, x + np.diag(np.where(x + step > bounds[:, 1], -step, step))])
        options = {"initial_simplex": simplex, "maxfev": budget, "adaptive": len(x) > 2}
        options |= {"xatol": 0.02, "fatol": 0.002}
        optimize.minimize(merit, x, method="Nelder-Mead", bounds=bounds, options=options)

    def _try(self, knobs: Knobs) -> float:
        try:
            error, penalty = self._judge(Trial(self.space.design(knobs), self.course))
        except (L1ctlError, np.linalg.LinAlgError):
            error, penalty = 0.0, _REFUSED
        merit = error + penalty + _PULL * sum(value**2 for value in knobs.values())
        if merit < self._best:
            self._best, self._error, self._penalty = merit, error, penalty
        self.tried.append((merit, knobs))
        return merit

    def _judge(self, trial: Trial) -> tuple[float, float]:
        """The logarithm of the error, and the penalty. The runs come last, as they cost most."""
        if not trial.stable:
            return 0.0, _UNSTABLE - 100 * trial.damping
        penalty = penalty_of(trial, {k: d for k, d in self.demands.items() if k != "u"}, _ROOM)
        if self.course.guards_estimate and not trial.holds_any_estimate:
            return 0.0, DIVERGES + penalty
        if penalty > self._penalty + _HOPELESS:
            return self._error, penalty
        if trial.error == math.inf:
            return 0.0, DIVERGES + penalty
        peak = {name: demand for name, demand in self.demands.items() if name == "u"}
        return log_error(trial), penalty + penalty_of(trial, peak, _ROOM)


def log_error(trial: Trial) -> float:
    """With a small charge for noise. An error that only rounding leaves counts as none."""
    noise = _NOISE * math.log(min(max(trial.noise_gain, 1e-100), 1e100))
    return math.log(trial.error + 1e-9 * trial.design.scales.x) + noise


def penalty_of(trial: Trial, demands: Mapping[str, Demand], room: float = 0.0) -> float:
    return sum(
        _PRICE[demand.is_given]
        * (_RANGES if name == "parameter_share" else 1)
        * max(0.0, demand.shortfall(name, trial.figure(name)) + room * (name != "parameter_share"))
        for name, demand in demands.items()
    )
