"""Run a block of a sweep's rows, side by side where they share a kernel and a step."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import L1ctlError
from l1ctl.sim.behaviour.verdict import Behaviour, behaviours
from l1ctl.sim.kernel import Watch
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import METRIC_SIGNALS, measure_stack, metric_tallies
from l1ctl.sim.stacks import stacks
from l1ctl.sim.step_control import Solution, solve
from l1ctl.study.margin.simulated import delay_margin
from l1ctl.study.sweep.designer import REFUSALS, row_loops
from l1ctl.study.sweep.envelope import envelope
from l1ctl.study.sweep.plan import GAMMA, Study
from l1ctl.study.sweep.requirements import nearest_requirement, requirement_tallies
from l1ctl.study.sweep.result import NOTES, SUBSTEPS, BlockResult, Row, widened

_SIGNALS = [name for name in METRIC_SIGNALS if name != "y_hat"]  # a tally has its one figure
_FAILURES = {None: "", "unstable": "the loop is unstable", "step": "the step is too coarse"}


def run_block(study: Study, indices: range, watch: Watch | None = None) -> BlockResult:
    _keep_freed_memory()
    rows: dict[int, Row] = {}
    loops: dict[int, Loop] = {}
    certified: dict[int, bool] = {}
    settings, empty = [study.settings(index) for index in indices], dict.fromkeys(study.columns)
    empty |= {"gamma": min(study.spec.adaptation.gamma), "certified": False}
    for index, own, made in zip(indices, settings, row_loops(study, settings, watch), strict=True):
        rows[index] = empty | {"gamma" if key == GAMMA else key: own[key] for key in own}
        rows[index]["row"] = index + 1
        if isinstance(made, Exception):
            rows[index] |= _refusal(made)
        else:
            loops[index], certified[index] = made

    finished = {}
    defaults: dict[int, Mapping[str, Any]] = {index: {} for index in indices}
    for index, outcome in zip(loops, _solve_each(list(loops.values()), watch), strict=True):
        design = loops[index].design
        defaults[index] = design.chosen
        try:
            if isinstance(outcome, Exception):
                raise outcome
            if study.delay_margin:
                rows[index]["delay_margin"] = delay_margin(design, watch).value
        except REFUSALS as fault:
            rows[index] |= _refusal(fault)
            continue
        solution, behaviour = outcome
        rows[index] |= {
            "gamma": min(design.adaptation.gamma),
            "status": "diverged" if solution.failure else "ok",
            "certified": certified[index],
            "dt": solution.trace.grid.dt,
            "integration_error": None if solution.error is None else float(solution.error),
            "message": solution.fault or _FAILURES[solution.failure],
            "behaviour": behaviour,
        }
        if substeps := solution.trace.grid.substeps:
            defaults[index] = {**design.chosen, SUBSTEPS: substeps}
        if not solution.failure:
            finished[index] = solution.trace

    ranges: Mapping[str, Array] = {}
    t_end = max(dict(study.axes).get("simulation.t_end") or [study.spec.simulation.t_end or 0])
    for group, runs in stacks(finished, {index: loop.program for index, loop in loops.items()}):
        specs = [loops[index].design.spec for index in group]
        for index, spec, figures in zip(group, specs, measure_stack(runs), strict=True):
            rows[index] |= figures
            if study.samples and spec.requirements:
                nearest = nearest_requirement(spec, finished[index].spans)
                rows[index] |= zip(NOTES, nearest, strict=True)
        if study.samples:
            origins = np.array([spec.y_origin for spec in specs])
            ranges = widened(ranges, envelope(runs, origins, t_end))
    chosen = {i + 1: values for i, values in defaults.items() if values != defaults.get(i - 1)}
    return BlockResult(list(rows.values()), ranges, chosen)


@functools.cache
def _keep_freed_memory() -> None:
    """Free one large array, after which glibc keeps smaller ones for reuse.

    Otherwise each block gets its pages from the system anew, which takes a tenth of a short run.
    """
    np.empty(30_000_000, np.uint8)


def _solve_each(
    loops: list[Loop], watch: Watch | None
) -> list[tuple[Solution, Behaviour | None] | Exception]:
    """Each loop's solution and behaviour, or else the error that refused that loop alone."""
    try:
        kinds = {loop.program.signals: loop.design.spec for loop in loops}
        tallies = [
            tally
            for names, spec in kinds.items()
            for tally in (*metric_tallies(names), *requirement_tallies(spec))
        ]
        solutions = solve(loops, _SIGNALS, watch=watch, tallies=tallies)
        return [*zip(solutions, behaviours(loops, solutions, watch), strict=True)]
    except REFUSALS as fault:
        if len(loops) == 1:
            return [fault]
        return [outcome for loop in loops for outcome in _solve_each([loop], watch)]


def _refusal(fault: Exception) -> Row:
    text = str(fault) if isinstance(fault, L1ctlError) else f"these values are too extreme: {fault}"
    return {"status": "refused", "message": text.splitlines()[0]}
