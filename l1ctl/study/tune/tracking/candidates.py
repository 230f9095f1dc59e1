"""What the search tries: a filter designed for the true plant, or the spec's own rescaled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.design.assemble import assemble
from l1ctl.design.conditioning import well_conditioned
from l1ctl.design.designed_filter import fast_estimator, stated_demands
from l1ctl.design.numbers import rounded
from l1ctl.design.optimal_filter.cut import Case
from l1ctl.design.optimal_filter.demands import Demands
from l1ctl.design.optimal_filter.for_loop import filter_for_loop
from l1ctl.design.request import request_of
from l1ctl.law.loop import LinearLoop
from l1ctl.law.projection import Adaptation
from l1ctl.memo import freeze
from l1ctl.spec.keys import KEYS
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Plant
from l1ctl.study.margin.conditions import Condition, range_conditions
from l1ctl.study.margin.whole_loop import WholeLoop, noise_hold
from l1ctl.study.tune.keys import rescaled, rounded_matrix, tuned_keys
from l1ctl.study.tune.tracking.demands import Demand
from l1ctl.study.tune.tracking.trial import LEVELS, Course

_DIGITS = 5
_ESTIMATOR = tuple(f"controller.{key}" for key in ("alpha", "P_y", "Q", "epsilon_q"))
_MOVED_BY_BASELINE = {"plant.lqr.R", "plant.poles", "plant.K", "plant.lqr.Q"}
MARGINS = "gain_margin", "phase_margin"
# Gain and phase margins for a plant that need only be damped, and for one that need only be stable.
_DAMPED, _STABLE = (1.25, 12.0), (1.03, 1.5)
_FEW_RAYS = 4


@dataclass(frozen=True)
class Variant:
    """What the search settles, around the convex design."""

    noise_gain: float | None = None  # the most that the filter may have
    level: int = LEVELS  # how far towards the corners of `parameter_ranges` it must hold
    baseline: float = (
        1.0  # a factor on the gain of l1ctl's own baseline, which its observer follows
    )
    trim: float = 1.0  # a factor on the rate of the integral action
    keeps_defaults: bool = True  # whether the default margins are demanded
    is_direct: bool = True  # whether K_g r goes around the filter, where the spec leaves that open


class Candidates:
    """`start` states every value, and `chosen` names those that were defaults."""

    def __init__(
        self,
        start: Assessed,
        chosen: Mapping[str, Any],
        pinned: frozenset[str],
        course: Course,
        demands: Mapping[str, Demand],
    ) -> None:
        self.start, self.pinned, self.course, self.demands = start, pinned, course, demands
        self._defaults = set(chosen) - pinned
        spec = start.spec
        self._may_hold = self._is_open("adapt", spec.adaptation.adapt)
        self.may_design = "filter.D" not in pinned and (
            self._may_hold or start.adaptation.holds_omega
        )
        self.may_route = not start.controller.is_add_on and self._is_open(
            "feedforward", spec.gains.feedforward
        )
        self.may_speed_trim = bool(spec.gains.integral) and "controller.integral" not in pinned
        # A stated model has its K closed already, and a stated K_g belongs to its desired dynamics.
        self.may_move_baseline = bool(
            _baseline_keys(spec.plant, 1.0)
            and spec.plant.A_m is None
            and "controller.K_g" in self._defaults
            and not _MOVED_BY_BASELINE & pinned
        )
        self._filters: dict[Variant, dict[str, Any]] = {}

    def _is_open(self, name: str, value: object) -> bool:
        """Whether the user has neither stated nor pinned this key under `controller`."""
        key = f"controller.{name}"
        return key in self._defaults or (value is None and key not in self.pinned)

    def designed(self, variant: Variant) -> Assessed:
        """The spec with the filter that is best on the true plants. Raises DesignError."""
        if (same_filter := replace(variant, is_direct=True)) not in self._filters:
            self._filters[same_filter] = self._designed_keys(variant)
        keys = dict(self._filters[same_filter])
        if self.may_route:
            keys["controller.feedforward"] = "direct" if variant.is_direct else "filtered"
        return design(with_overrides(self.start.spec, keys))

    def baseline_holds(self, variant: Variant) -> bool:
        """Whether the baseline by itself is stable on every plant that the filter must hold."""
        spec = with_overrides(self.start.spec, self._opened(variant))
        with well_conditioned(spec):
            c = assemble(request_of(spec), fast_estimator(spec, None))
        T = spec.adaptation.sample_time
        loops = (
            WholeLoop(LinearLoop(c, None, one.effects, T), one)
            for one in (*self.course.conditions, *self._varied(variant))
        )
        return bool(c.baseline) and all(one.loop.stable for one in loops)

    def rescaled(self, speed: float) -> Assessed:
        """The spec's own filter and estimator, `speed` times as fast. Raises DesignError."""
        spec, c = self.start.spec, self.start.controller
        assert spec.filter.D is not None
        gains = replace(spec.gains, alpha=c.alpha * speed, P_y=c.P_y * speed**2, Q=c.Q * speed)
        filters = replace(spec.filter, D=rescaled(spec.filter.D, speed))
        keys = tuned_keys(replace(spec, gains=gains, filter=filters), _DIGITS)
        if "controller.Q" in self.pinned:
            del keys["controller.epsilon_q"]
        moved = {"filter.D", *_ESTIMATOR} - self.pinned
        return design(with_overrides(spec, {key: keys[key] for key in keys if key in moved}))

    def _designed_keys(self, variant: Variant) -> dict[str, Any]:
        keys = self._opened(variant)
        spec, most = with_overrides(self.start.spec, keys), self.demands.get("substeps")
        given = spec.adaptation
        substeps = given.substeps or (int(most.limit) if most else None)
        request = request_of(spec)
        with well_conditioned(spec), np.errstate(all="ignore"):
            affordable = replace(spec, adaptation=replace(given, substeps=substeps))
            c = assemble(request, fast_estimator(affordable, None))
            sets = Adaptation(given.gamma, request.omega_range, 0.0, 1.0, holds_omega=True)
            loop = LinearLoop(
                c, sets, spec.effects, given.sample_time, given.substeps, request.omega_start
            )
            cases, margins = zip(*self._plants(variant), strict=True)
            demands = self._filter_demands(variant, margins)
            D = filter_for_loop(loop, cases, demands, noise_hold(self.start)).D
        return {**keys, **c.chosen, "filter.D": str(D)}

    def _opened(self, variant: Variant) -> dict[str, Any]:
        """The keys to set, or to leave to the design, before a filter is designed."""
        gamma = min(self.start.adaptation.gamma[2], KEYS["controller.gamma"].default)
        keys: dict[str, Any] = {**dict.fromkeys(_ESTIMATOR), "controller.gamma": gamma}
        if self._may_hold:
            keys |= {"controller.adapt": ["sigma"], "controller.theta_max": 0}
        if rate := self.start.spec.gains.integral:
            keys["controller.integral"] = rounded(rate * variant.trim, _DIGITS)
        resized = {"controller.sigma_max"}
        if variant.baseline != 1:
            plant = self.start.spec.plant
            keys |= _baseline_keys(plant, variant.baseline)
            if plant.observer and (R := plant.observer[1]) is not None:
                keys["plant.observer.R"] = rounded_matrix(R / variant.baseline, _DIGITS)
            resized |= {"controller.K_v", "controller.K_g"}
        keys |= dict.fromkeys(sorted(resized & self._defaults))
        return {key: value for key, value in keys.items() if key not in self.pinned}

    def _plants(self, variant: Variant) -> list[tuple[Case, tuple[float, ...]]]:
        """Each plant that the filter must hold, with the gain and phase margin that it needs."""
        course, demands = self.course, [self.demands[name] for name in MARGINS]
        ranged = tuple(
            one.limit if one.is_given else low for one, low in zip(demands, _DAMPED, strict=True)
        )
        own = tuple(one.limit for one in demands) if variant.keeps_defaults else ranged
        grid = [one for one in range_conditions(self.start) if one.parameters]
        groups = [
            (course.conditions, own),
            (grid if ranged != _DAMPED else [], ranged),
            (self._varied(variant), _DAMPED),
        ]
        if (delay := self.demands.get("delay_margin")) and delay.limit:
            groups.append(
                ([_delayed(one, delay.limit) for one in (*course.conditions, *grid)], _STABLE)
            )
        distinct: dict[Any, tuple[Case, tuple[float, ...]]] = {}
        for conditions, margins in groups:
            for one in conditions:
                # An error that counts is also what damps the plants of the ranges.
                is_scored = margins is _DAMPED or any(one is run for run in course.of_run)
                case = Case(one.plant, one.effects, is_scored)
                distinct.setdefault(freeze((one.plant, one.effects)), (case, margins))
        return sorted(distinct.values(), key=lambda pair: not pair[0].is_scored)

    def _varied(self, variant: Variant) -> list[Condition]:
        course = self.course
        step = 2 if len(course.rays) <= _FEW_RAYS else LEVELS // 2
        levels = range(variant.level - 1, -1, -step)
        return [one for ray in course.rays for k in levels for one in course.at_gains(ray[k])]

    def _filter_demands(self, variant: Variant, margins: tuple[Any, ...]) -> Demands:
        """The tuning's demands, with those that the spec itself states under `filter`."""
        stated, noise = stated_demands(self.start.spec), self.demands.get("noise")
        noise_gain = _least(variant.noise_gain, stated.max_noise_gain)
        # A limit on the noise gain takes the place of the design's defaults on the RMS noise.
        unlimited = math.inf if noise_gain else None
        gain, phase = zip(*margins, strict=True)
        return replace(
            stated,
            gain_margin=gain,
            phase_margin=phase,
            max_noise_gain=noise_gain,
            max_noise=_least(noise.limit if noise else None, stated.max_noise, unlimited),
            max_noise_rate=unlimited,
            is_firm=False,
        )


def _least(*limits: float | None) -> float | None:
    return min(filter(None, limits), default=None)


def _delayed(condition: Condition, seconds: float) -> Condition:
    effects = condition.effects
    return replace(condition, effects=replace(effects, input_delay=effects.input_delay + seconds))


def _baseline_keys(plant: Plant, factor: float) -> dict[str, Any]:
    """The keys that give l1ctl's own baseline about `factor` times its gain; none for a user's."""
    if plant.lqr:
        return {"plant.lqr.R": rounded_matrix(plant.lqr[1] / factor**2, _DIGITS)}
    if plant.poles:
        poles = (pole * math.sqrt(factor) for pole in plant.poles)
        written = [f"{z:.{_DIGITS}g}" if z.imag else rounded(z.real, _DIGITS) for z in poles]
        return {"plant.poles": written}
    return {} if plant.K is None else {"plant.K": rounded_matrix(plant.K * factor, _DIGITS)}
