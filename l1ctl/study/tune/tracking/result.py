"""From a spec and some demands to a tuned spec, judged as a user would read it back."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.design.gains import MOST_SUBSTEPS
from l1ctl.design.numbers import rounded
from l1ctl.design.optimal_filter.demands import GAIN_MARGIN, PHASE_MARGIN
from l1ctl.design.timescale import natural_rate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve
from l1ctl.sim.tallies import extremes_of
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec
from l1ctl.study.tune.keys import pinned_keys
from l1ctl.study.tune.tracking.candidates import Candidates
from l1ctl.study.tune.tracking.demands import Demand, given_demands
from l1ctl.study.tune.tracking.search import Search
from l1ctl.study.tune.tracking.trial import Course, Trial

_MORE_NOISE, _MORE_U, _SPIKE = 3.0, 2.0, 10.0
_AT_REST, _TAIL = 1e-3, 0.05  # a slow filter leaves a long tail, which an RMS hardly sees


@dataclass(frozen=True)
class TrackingResult:
    """The outcome of tuning. `after` is the input, defaults stated, if nothing was better."""

    before: Trial
    after: Trial
    demands: Mapping[str, Demand]
    pinned: frozenset[str]

    @property
    def spec(self) -> Spec:
        return self.after.design.spec

    @property
    def missed(self) -> list[str]:
        return self.after.missed(self.demands)

    @property
    def works(self) -> bool:
        return self.after.works

    @property
    def met(self) -> bool:
        """Whether it is stable, settles, and keeps to all that the user asked for."""
        return self.works and not any(self.demands[name].is_given for name in self.missed)


def tune_for_tracking(
    spec: Spec,
    limits: Mapping[str, float | None],
    pinned: Iterable[str] = (),
    progress: Callable[[float], None] | None = None,
) -> TrackingResult:
    """Tunes for the least tracking error within `limits`, the demands by their names in KINDS."""
    given, pins = given_demands(spec, limits), pinned_keys(pinned)
    report = progress or (lambda _: None)
    most = given["substeps"].limit if "substeps" in given else math.inf
    if (spec.adaptation.substeps or 0) > most and "controller.substeps" not in pins:
        spec = with_overrides(spec, {"controller.substeps": None})
    untuned = design(spec)
    start = _written_out(untuned)
    course = Course(start)
    before = Trial(start, course)
    if before.error < math.inf:
        course.desired = before.signals["t"], before.signals["y_m"]
    demands = _default_demands(before) | given
    best = Search(Candidates(start, untuned.chosen, pins, course, demands), before, report).run()
    report(1.0)
    return TrackingResult(before, best, demands, pins)


def _written_out(untuned: Assessed) -> Assessed:
    stated = {"controller.gamma": list(untuned.adaptation.gamma), **untuned.chosen}
    return design(with_overrides(untuned.spec, stated))


def _default_demands(before: Trial) -> dict[str, Demand]:
    settings = before.design.spec.adaptation
    limits = {"gain_margin": GAIN_MARGIN, "phase_margin": PHASE_MARGIN}
    if before.course.rays:
        limits["parameter_share"] = 1.0
    if before.tail < _AT_REST:
        limits["tail"] = _TAIL
    limits["noise_gain"] = rounded(_MORE_NOISE * before.noise_gain, 3)
    limits["u"] = rounded(_MORE_U * _needed_input(before), 3)
    if settings.sample_time:
        limits["substeps"] = settings.substeps or MOST_SUBSTEPS
    return {name: Demand(limit, False) for name, limit in limits.items() if 0 < limit < math.inf}


def _needed_input(before: Trial) -> float:
    """The untuned peak of u, unless it is a spike far above its slow part and the baseline's u."""
    c, peaks = before.design.controller, []
    loop = build_loop(before.design, adaptive=False)
    (alone,) = solve([loop], (), verify=False, tallies=extremes_of("u_applied"))
    if not alone.failure:
        peaks.append(alone.trace.spans.peak("u_applied").max())
    if before.error < math.inf:
        from scipy import ndimage

        t, u = before.signals["t"], before.signals["u_applied"]
        width = min(1 / natural_rate(c.A_m, c.B_m, c.C_m), t[-1] / 10) / t[1]
        peaks.append(abs(ndimage.gaussian_filter1d(u, width, axis=0)).max())
    slow = float(max(peaks, default=math.inf))
    return before.u if before.u <= _SPIKE * slow else slow
