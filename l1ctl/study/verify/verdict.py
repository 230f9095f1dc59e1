"""From a spec to a proof of its requirements, a spec that breaks one, or the reason for neither."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from l1ctl import workers
from l1ctl.arrays import Array
from l1ctl.certify.fixed_parameters import ignored_ranges
from l1ctl.certify.result import Reason
from l1ctl.certify.tube.cells import Cells, Goal
from l1ctl.certify.tube.enclosure import FINE
from l1ctl.certify.tube.loop import Method, TubeLoop, check_covered
from l1ctl.certify.tube.ranges import NotCovered, Ranges, case_ranges
from l1ctl.certify.tube.refine import Refined, Refinement, methods_for
from l1ctl.certify.tube.result import tube_of
from l1ctl.defaults.choose import design
from l1ctl.expr.errors import ExpressionError
from l1ctl.memo import memoized
from l1ctl.spec.load import dump_spec, parse_spec
from l1ctl.spec.model import Requirement, Spec
from l1ctl.spec.ranged import with_design_fixed
from l1ctl.study.verify import runs
from l1ctl.study.verify.advice import advice
from l1ctl.study.verify.result import Counterexample, Verification
from l1ctl.study.verify.runs import Sample, offset
from l1ctl.workers import Workers

# The tube is tightened while it reaches beyond this many times the worst simulated run.
_TIGHT_ENOUGH = {"x": 1.15, "u": 1.4}
_NEAR = 0.2  # a run this close to a requirement, for its size, is worth a search around it
_REACHES = (0.3, 0.15, 0.05)
_CHECK = 1e-3  # of its size: how far a run may seem to leave the tube by its own error
# A simulated rate limit with no lag acts through a stand-in lag, which the tube does not have.
_CHECK_WITH_STAND_IN = 2e-2
# Fewer cells than this for each core are done sooner on one.
_FEWEST_CELLS = 8


def verify(
    spec: Spec,
    effort: float = 1.0,
    progress: Callable[[float], None] | None = None,
    jobs: int | None = None,
) -> Verification:
    if not any(ignored_ranges(spec)):  # so that a counterexample's parameters keep the controller
        spec = with_design_fixed(spec, spec.uncertainty.parameter_ranges)
    result = Verification(design(spec))
    try:
        ranges = case_ranges(result.design.spec)
        result = _searched(replace(result, ranges=ranges), runs.first_cases(ranges))
        if result.counterexample:
            return result
        check_covered(result.design)
        refined = _refined(spec, result, effort, progress or (lambda _: None), jobs)
    except NotCovered as refusal:
        return replace(result, reason=refusal.reason)
    except ExpressionError as error:
        text = f"a tube cannot follow the spec's expressions: {error.message}"
        return replace(result, reason=Reason("parameters", text))
    tube = tube_of(refined)
    check = _CHECK_WITH_STAND_IN if result.design.diagram.actuator.slewing.size else _CHECK
    if any(
        tube.escape(run.signals) > check + 10 * run.error
        for run in result.samples
        if not run.diverged
    ):
        problem = (
            "a simulated run left the tube, which is a fault of l1ctl: please report this spec"
        )
        return replace(result, reason=Reason("fault", problem))
    result = replace(result, tube=tube)
    unknown = [r for r in spec.requirements if result.status(r) == "unknown"]
    if not (unknown or tube.why_short):
        return result
    # Where the tube is worst, a run may be too.
    result = _searched(result, _suspects(result, refined))
    if result.counterexample:
        return result
    reason = tube.why_short or _unproved(unknown[0])
    if reason.key in ("effort", "domain", "grows") or not tube.why_short:  # the rest have their own
        scales = _scales(result)
        remedy = advice(refined, _goal(refined.loop, scales), scales)
        reason = Reason(reason.key, f"{reason.text}. {remedy}")
    return replace(result, reason=reason)


def _searched(result: Verification, cases: Array) -> Verification:
    """Returns `result` with runs at these cases and near the worst, and any counterexample."""
    spec, ranges = result.design.spec, result.ranges
    assert ranges
    samples = [*result.samples, *runs.simulate_cases(result.design, ranges, cases)]

    def badness(sample: Sample) -> tuple[bool, float]:
        """A run that fails within the stated ranges comes before any that fails beyond them."""
        excess = sample.worst_excess(spec)
        return excess > 0 and ranges.is_stated(sample.case), excess

    for reach in (*_REACHES, None):
        worst = max(samples, key=badness)
        if not (reach and -_NEAR < worst.worst_excess(spec) <= 0 and np.ptp(ranges.box, 0).any()):
            break
        nearby = runs.nearby_cases(ranges, worst.case, reach, len(samples))
        samples += runs.simulate_cases(result.design, ranges, nearby)
    result = replace(result, samples=tuple(samples))
    if worst.worst_excess(spec) <= 0:
        return result
    # Only what the spec itself does, designed and run afresh, counts.
    breaking = runs.spec_of_case(result.design, ranges, worst.case)
    (run,) = runs.simulated([design(breaking)], worst.case[None])
    if run.worst_excess(spec) <= 0:
        return result
    example = Counterexample(breaking, runs.case_settings(spec, ranges, worst.case), run)
    return replace(result, counterexample=example, reason=_broken(spec, ranges, run))


def _broken(spec: Spec, ranges: Ranges, run: Sample) -> Reason:
    which = "a run within the ranges"
    if not ranges.is_stated(run.case):
        which = "the spec's own case lies outside its ranges; in ranges widened to hold it, a run"
    if run.diverged:
        does = (
            "diverges" if run.failure == "unstable" else "reaches where an expression has no value"
        )
        return Reason("run", f"{which} {does} after t = {run.signals['t'][-1]:.4g} s")
    required = max(spec.requirements, key=lambda required: run.excess(spec, required))
    t, values = run.points(required.signal, required.index)
    values = values + runs.offset(spec, required.signal, required.index)
    k = np.maximum(required.low - values, values - required.high).argmax()
    return Reason(
        f"requirements.{required.name}",
        f"{which} takes {required.name} to {values[k]:.6g} at "
        f"t = {t[k]:.4g} s, outside [{required.low:g}, {required.high:g}]",
    )


def _unproved(required: Requirement) -> Reason:
    return Reason(
        f"requirements.{required.name}",
        f"cannot tell whether {required.name} stays in [{required.low:g}, {required.high:g}]: the "
        "tube goes beyond that, but no run was found that surely does",
    )


def _refined(
    spec: Spec,
    result: Verification,
    effort: float,
    progress: Callable[[float], None],
    jobs: int | None,
) -> Refined:
    assert result.ranges
    scales = _scales(result)
    loops = functools.cache(functools.partial(TubeLoop, result.design, result.ranges, scales))
    methods = methods_for(result.design, np.max([run.rates for run in result.samples], axis=0))
    goal, shown = _goal(loops(methods[0]), scales), [0.0]

    def advance(part: float) -> None:
        shown[0] = max(shown[0], part)
        progress(shown[0])

    with _CellWorkers(spec, scales, jobs or workers.cores()) as pool:
        refined = Refinement(loops, pool.carry, methods, goal, effort, advance).run()
        reason = tube_of(refined).why_short
        is_reached = reason and reason.key == "controller.sigma_max" and not refined.out_of_work
        # In continuous time the projection's boundary layer is too steep to follow.
        if is_reached and spec.adaptation.sample_time:
            with contextlib.suppress(NotCovered):
                methods = [refined.loop.method._replace(projects=True)]
                projected = Refinement(loops, pool.carry, methods, goal, effort, advance).run()
                return refined if tube_of(projected).why_short else projected
        return refined


def _scales(result: Verification) -> dict[str, Array]:
    """Returns the typical size of each signal's entries."""
    peaks = {name: result.peaks(name) for name in result.samples[0].signals if name != "t"}
    # An entry that the runs leave at rest is measured against the others.
    scales = {k: np.maximum(v, 0.01 * v.max(initial=0) or 1.0) for k, v in peaks.items()}
    return {"x_extra": np.zeros(0)} | scales


def _goal(loop: TubeLoop, scales: Mapping[str, Array]) -> Goal:
    design = loop.parts.design
    sigma = design.adaptation.sigma_max or np.inf
    scale = np.hstack([*(scales[name] for name in loop.columns), design.adaptation.sigma_max or 1])
    must = np.outer([-1, 1], [*np.full(len(scale) - 1, np.inf), sigma])
    wish = np.outer([-1, 1], np.full(len(scale), np.inf))
    for name, factor in _TIGHT_ENOUGH.items():
        wish[:, loop.columns[name]] = np.outer([-factor, factor], scales[name])
    for required in design.spec.requirements:
        column = must[:, loop.columns[required.signal].start + required.index]
        low, high = np.array([required.low, required.high]) - offset(
            design.spec, required.signal, required.index
        )
        column[:] = max(column[0], low), min(column[1], high)
    return Goal(must, wish, scale)


def _suspects(result: Verification, refined: Refined) -> Array:
    """The middles of the cells whose tubes go furthest beyond what they must keep."""
    scales = {name: result.peaks(name) + 1e-300 for name in refined.loop.columns}
    excess = _goal(refined.loop, scales).excess(refined.cells)[0]
    return refined.cells.boxes[np.lexsort([refined.cells.reached, -excess])[:16]].mean(axis=1)


class _CellWorkers(contextlib.ExitStack):
    """Advances cells on several cores, if there are enough. Each process builds its own loop."""

    def __init__(self, spec: Spec, scales: Mapping[str, Array], cores: int) -> None:
        super().__init__()
        self._given, self._cores = (dump_spec(spec), scales), cores

    def carry(self, loop: TubeLoop, cells: Cells, first: int, last: int) -> Cells:
        count = min(self._cores, int((cells.fault == FINE).sum()) // _FEWEST_CELLS)
        if count < 2:
            return loop.carry(cells, first, last)
        shares = [np.argsort(cells.fault, kind="stable")[k::count] for k in range(count)]
        jobs = [
            self._pool.submit(
                functools.partial(_carry, *self._given, loop.method, part, first, last),
                here=functools.partial(loop.carry, part, first, last),
            )
            for part in (cells[share] for share in shares)
        ]
        return Cells.plus(*(job.result() for job in jobs))[np.argsort(np.concatenate(shares))]

    @functools.cached_property
    def _pool(self) -> Workers:
        start = workers.forked if workers.can_fork() else workers.spawned
        return self.enter_context(start(self._cores, functools.partial(_load, *self._given)))


@memoized
def _rebuilt(text: str, scales: Mapping[str, Array], method: Method) -> TubeLoop:
    rebuilt = design(parse_spec(text))
    return TubeLoop(rebuilt, case_ranges(rebuilt.spec), scales, method)


def _load(text: str, scales: Mapping[str, Array]) -> None:
    _rebuilt(text, scales, Method())


def _carry(
    text: str, scales: Mapping[str, Array], method: Method, cells: Cells, first: int, last: int
) -> Cells:
    return _rebuilt(text, scales, method).carry(cells, first, last)
