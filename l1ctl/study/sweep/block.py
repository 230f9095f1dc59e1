"""Run a block of a sweep's rows, side by side where they share a kernel and a step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.errors import L1ctlError
from l1ctl.sim.behaviour.verdict import Behaviour, behaviours
from l1ctl.sim.kernel import Trace, Watch
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import METRIC_SIGNALS, measure, metric_tallies
from l1ctl.sim.step_control import Solution, solve
from l1ctl.study.margin.simulated import delay_margin
from l1ctl.study.sweep.designer import REFUSALS, row_loops
from l1ctl.study.sweep.plan import GAMMA, Study
from l1ctl.study.sweep.requirements import nearest_requirement, requirement_tallies
from l1ctl.study.sweep.result import NOTES, SUBSTEPS, BlockResult, Row

_ENVELOPE_POINTS = 500
_FAILURES = {None: "", "unstable": "the loop is unstable", "step": "the step is too coarse"}


def run_block(study: Study, indices: range, watch: Watch | None = None) -> BlockResult:
    rows: dict[int, Row] = {}
    loops: dict[int, Loop] = {}
    certified: dict[int, bool] = {}
    settings, columns = [study.settings(index) for index in indices], study.columns
    gamma = min(study.spec.adaptation.gamma)
    for index, own, made in zip(indices, settings, row_loops(study, settings, watch), strict=True):
        known = {**own, "gamma": own.get(GAMMA, gamma), "row": index + 1, "certified": False}
        rows[index] = {column: known.get(column) for column in columns}
        if isinstance(made, Exception):
            rows[index] |= _refusal(made)
        else:
            loops[index], certified[index] = made

    finished = []
    defaults: dict[int, Mapping[str, Any]] = {index: {} for index in indices}
    for index, outcome in zip(loops, _solve_each(list(loops.values()), watch), strict=True):
        design = loops[index].design
        defaults[index] = design.chosen
        try:
            if isinstance(outcome, Exception):
                raise outcome
            solution, behaviour = outcome
            figures = _figures(design, solution) | {"behaviour": behaviour}
            figures["certified"] = certified[index]
            if study.delay_margin:
                figures["delay_margin"] = delay_margin(loops[index].design, watch).value
        except REFUSALS as fault:
            rows[index] |= _refusal(fault)
            continue
        if study.samples and design.spec.requirements and not solution.failure:
            figures |= zip(
                NOTES, nearest_requirement(design.spec, solution.trace.spans), strict=True
            )
        rows[index] |= figures
        if substeps := solution.trace.grid.substeps:
            defaults[index] = {**design.chosen, SUBSTEPS: substeps}
        if study.samples and not solution.failure:
            finished.append((solution.trace, design.spec.y_origin))
    chosen = {i + 1: values for i, values in defaults.items() if values != defaults.get(i - 1)}
    return BlockResult(list(rows.values()), _envelope(study, finished) if finished else {}, chosen)


def _solve_each(
    loops: list[Loop], watch: Watch | None
) -> list[tuple[Solution, Behaviour | None] | Exception]:
    """Each loop's solution and behaviour, or else the error that refused that loop alone."""
    try:
        kinds = dict.fromkeys(loop.program.signals for loop in loops)
        tallies = [tally for names in kinds for tally in metric_tallies(names)]
        tallies += requirement_tallies(loops[0].design.spec) if loops else ()
        solutions = solve(loops, METRIC_SIGNALS, watch=watch, tallies=tallies)
        return [*zip(solutions, behaviours(loops, solutions, watch), strict=True)]
    except REFUSALS as fault:
        if len(loops) == 1:
            return [fault]
        return [outcome for loop in loops for outcome in _solve_each([loop], watch)]


def _refusal(fault: Exception) -> Row:
    text = str(fault) if isinstance(fault, L1ctlError) else f"these values are too extreme: {fault}"
    return {"status": "refused", "message": text.splitlines()[0]}


def _figures(design: Design, solution: Solution) -> Row:
    failed = solution.failure is not None
    return {
        "gamma": min(design.adaptation.gamma),
        "status": "diverged" if failed else "ok",
        **measure(solution.trace.signals, solution.trace.spans, failed),
        "dt": solution.trace.grid.dt,
        "integration_error": None if solution.error is None else float(solution.error),
        "message": solution.fault or _FAILURES[solution.failure],
    }


def _envelope(study: Study, runs: Sequence[tuple[Trace, Array]]) -> dict[str, Array]:
    """The range of y and u over the runs, each of which comes with its spec's `y_origin`."""
    t_end = max(dict(study.axes).get("simulation.t_end") or [study.spec.simulation.t_end or 0])
    t = np.linspace(0, t_end, _ENVELOPE_POINTS + 1)
    envelope = {"t": t}
    for name in ("y", "u"):
        ranges = (
            np.add(_range_at(t, run, name), origin[:, None] if name == "y" else 0.0)
            for run, origin in runs
        )
        low, high = zip(*ranges, strict=True)
        envelope |= {f"{name}_min": np.fmin.reduce(low).T, f"{name}_max": np.fmax.reduce(high).T}
    return envelope


def _range_at(t: Array, run: Trace, name: str) -> tuple[Array, Array]:
    """The low and high ends of a signal at the times `t`, each widened by its nearest peaks."""
    times, edges = run.signals["t"], run.spans.edges
    values = np.array([np.interp(t, times, entry, right=np.nan) for entry in run.signals[name].T])
    last = t.searchsorted(times[-1], "right") - 1
    nearest = np.minimum(((edges[:-1] + edges[1:]) / (2 * t[1]) + 0.5).astype(int), last)
    ends = []
    for sign, extremes in zip((-1, 1), run.spans.extremes(name), strict=True):
        heights, end = sign * extremes.T, sign * values
        is_peak = np.ones(heights.shape, bool)
        is_peak[:, 1:] = heights[:, 1:] > heights[:, :-1]
        is_peak[:, :-1] &= heights[:, :-1] >= heights[:, 1:]
        entries, spans = is_peak.nonzero()
        np.maximum.at(end, (entries, nearest[spans]), heights[entries, spans])
        ends.append(sign * end)
    return ends[0], ends[1]
