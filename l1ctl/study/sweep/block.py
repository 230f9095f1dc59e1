"""Run a block of a sweep's rows, side by side where they share a kernel and a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.errors import L1ctlError
from l1ctl.sim.behaviour.verdict import Behaviour, behaviours
from l1ctl.sim.kernel import Watch
from l1ctl.sim.loop import Loop
from l1ctl.sim.metrics import METRIC_SIGNALS, measure
from l1ctl.sim.step_control import Solution, solve
from l1ctl.study.margin.simulated import delay_margin
from l1ctl.study.sweep.designer import RowDesigner
from l1ctl.study.sweep.plan import GAMMA, Study
from l1ctl.study.sweep.result import SUBSTEPS

Row = dict[str, Any]
_ENVELOPE_POINTS = 500
# Extreme values can also break the arithmetic of a design. No row may stop the others.
_REFUSALS = (L1ctlError, ArithmeticError, np.linalg.LinAlgError)
_FAILURES = {None: "", "unstable": "the loop is unstable", "step": "the step is too coarse"}


@dataclass(frozen=True)
class Block:
    rows: list[Row]
    # Of a Monte Carlo's runs that did not diverge: t, y_min, y_max, u_min, u_max.
    envelope: Mapping[str, Array]
    # The defaults of the first row, and of each row whose defaults differ from the one before.
    chosen: Mapping[int, Mapping[str, Any]]

    def widen(self, other: Mapping[str, Array]) -> Mapping[str, Array]:
        """The envelope that holds both this block's and `other`."""
        if not self.envelope or not other:
            return self.envelope or other
        return {
            key: (np.fmin if key.endswith("_min") else np.fmax)(values, other[key])
            for key, values in self.envelope.items()
        }


def run_block(study: Study, indices: range, watch: Watch | None = None) -> Block:
    rows: dict[int, Row] = {}
    designs: dict[int, Assessed] = {}
    loops: dict[int, Loop] = {}
    prepare, columns = RowDesigner(study), study.columns
    for index in indices:
        settings = study.settings(index)
        gamma = settings.get(GAMMA, min(study.spec.adaptation.gamma))
        known = {**settings, "gamma": gamma, "row": index + 1, "certified": False}
        rows[index] = {column: known.get(column) for column in columns}
        try:
            designs[index], loops[index] = prepare(settings)
        except _REFUSALS as fault:
            rows[index] |= _refusal(fault)

    finished = []
    defaults: dict[int, Mapping[str, Any]] = {index: {} for index in indices}
    for index, outcome in zip(loops, _solve_each(list(loops.values()), watch), strict=True):
        found = designs[index]
        defaults[index] = found.chosen
        try:
            if isinstance(outcome, Exception):
                raise outcome
            solution, behaviour = outcome
            figures = _figures(found, solution) | {"behaviour": behaviour}
            if study.delay_margin:
                figures["delay_margin"] = delay_margin(loops[index].design, watch).value
        except _REFUSALS as fault:
            rows[index] |= _refusal(fault)
            continue
        rows[index] |= figures
        if substeps := solution.trace.grid.substeps:
            defaults[index] = {**found.chosen, SUBSTEPS: substeps}
        if study.samples and not solution.failure:
            finished.append(solution.trace.signals)
    chosen = {i + 1: values for i, values in defaults.items() if values != defaults.get(i - 1)}
    return Block(list(rows.values()), _envelope(study, finished) if finished else {}, chosen)


def _solve_each(
    loops: list[Loop], watch: Watch | None
) -> list[tuple[Solution, Behaviour | None] | Exception]:
    """A run past the limits on steps or memory takes only its own row with it."""
    try:
        solutions = solve(loops, METRIC_SIGNALS, watch=watch)
        return [*zip(solutions, behaviours(loops, solutions, watch), strict=True)]
    except _REFUSALS as fault:
        if len(loops) == 1:
            return [fault]
        return [outcome for loop in loops for outcome in _solve_each([loop], watch)]


def _refusal(fault: Exception) -> Row:
    text = str(fault) if isinstance(fault, L1ctlError) else f"these values are too extreme: {fault}"
    return {"status": "refused", "message": text.splitlines()[0]}


def _figures(found: Assessed, solution: Solution) -> Row:
    failed = solution.failure is not None
    return {
        "gamma": min(found.adaptation.gamma),
        "status": "diverged" if failed else "ok",
        **measure(solution.trace.signals, failed),
        "certified": bool(found.certified),
        "dt": solution.trace.grid.dt,
        "integration_error": None if solution.error is None else float(solution.error),
        "message": solution.fault or _FAILURES[solution.failure],
    }


def _envelope(study: Study, runs: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    t_end = max(dict(study.axes).get("simulation.t_end") or [study.spec.simulation.t_end or 0])
    t = np.linspace(0, t_end, _ENVELOPE_POINTS + 1)
    envelope = {"t": t}
    for name in ("y", "u"):
        values = np.array(
            [
                [np.interp(t, run["t"], channel, right=np.nan) for channel in run[name].T]
                for run in runs
            ]
        )
        envelope |= {
            f"{name}_min": np.fmin.reduce(values).T,
            f"{name}_max": np.fmax.reduce(values).T,
        }
    return envelope
