"""Run loops of one program on one grid through its compiled kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.sim.batch import Batch, Tallying
from l1ctl.sim.grid import Grid, step_cause, without_exact_modes
from l1ctl.sim.loop import Loop
from l1ctl.sim.native.codegen import lay_out
from l1ctl.sim.tallies import PARTS, TIMES, Quantity, Spans, Tally, extremes_of
from l1ctl.waiting import Wait

LANES = 16  # the runs in one call of the kernel, or half as many
MAX_STORED = 2e8
# Fewer runs than this are done sooner one by one, and so are runs whose matrices fill the cache.
# The last few of a block stay in lanes, since that kernel skips the zeros of their matrices.
_FEWEST_IN_LANES, _MOST_ROWS = 3, {LANES // 2: 10_000, LANES: 2000}
# Steps times workspace numbers in one call: short enough for Ctrl-C and progress to get through.
_WORK_PER_CALL = 2e8
_MODE_CHECKS = 200  # in a run

# Called between stretches of a run with the part that is done; it may raise to stop the run.
Watch = Callable[[float], None]
_MEASURED = 0.25  # seconds of work from which the rest is estimated


@dataclass(frozen=True)
class Trace:
    """The signals of one run, with time first. A diverged run ends at its last good output."""

    grid: Grid
    signals: Mapping[str, Array]
    spans: Spans  # the tallies that were asked for
    compared: Mapping[Tally, Array]  # parts × sets of times × entries, if they were asked for
    exact_modes: tuple[float, ...] = ()  # the rate of each fast mode that was solved exactly
    # The whole batch as a stack, and this run's place in it. See `l1ctl.sim.stacks`.
    batch: "Trace | None" = None
    lane: int = 0

    @property
    def length(self) -> int:
        return len(self.signals["t"])

    @property
    def diverged(self) -> bool:
        return self.length < self.grid.outputs

    def cut(self, length: int) -> "Trace":
        """Returns the trace cut to its first `length` outputs."""
        signals = {name: values[:length] for name, values in self.signals.items()}
        spans = self.spans.until(signals["t"].max(initial=0))
        return replace(self, signals=signals, spans=spans, batch=None)

    def only(self, names: Sequence[str]) -> "Trace":
        signals = {k: v for k, v in self.signals.items() if k in ("t", *names)}
        return replace(self, signals=signals, batch=None)


class Forecast:
    """Estimates the time that a run, or a block of runs, still needs from its pace so far."""

    def __init__(self, runs: int = 1) -> None:
        self.wait = Wait("this run" if runs == 1 else f"this block of {runs} runs")
        self.each = "It takes" if runs == 1 else "One of them takes"
        # The work expected after the present pass, in units of that pass: for its runs, and others.
        self.ahead = self.beside = 0.0

    def update(self, design: Design, grid: Grid, part: float) -> None:
        """Update the estimate, given that `part` of the present pass is done."""
        now = self.wait.spent
        if not part:
            self.start = now
        elif now - self.start >= _MEASURED:
            left = (now - self.start) / part * (1 - part + self.ahead + self.beside)
            self.wait.expect(left, lambda: self._why(design, grid))

    def _why(self, design: Design, grid: Grid) -> str:
        return (
            f"{self.each} {grid.steps * (1 + self.ahead):,.0f} steps of {grid.dt:.3g} s or less, "
            f"since {step_cause(design, grid)}. A shorter simulation.t_end takes less."
        )


def integrate(
    loops: Sequence[Loop],
    grid: Grid,
    names: Sequence[str],
    watch: Watch | None = None,
    forecast: Forecast | None = None,
    tallying: Tallying | None = None,
) -> list[Trace]:
    """Run `loops`, which share a program, and record those of the signals `names` that it has.

    A loop whose fast modes do not last is run on a finer grid instead, which its trace gives.
    """
    program = loops[0].program
    names = [k for k in dict.fromkeys(names) if k in program.signals or k in program.latched]
    tallying, known = tallying or Tallying(), {*program.signals, *program.latched}
    tallies = (one for one in dict.fromkeys(tallying.tallies) if known.issuperset(one[1].signals))
    tallying = tallying._replace(tallies=tuple(tallies))
    stored = _stored_numbers(loops, grid, names)
    rows = max(rows.stop for rows in lay_out(program).values())
    widths = [k for k, most in _MOST_ROWS.items() if k * stored <= MAX_STORED and rows <= most]
    traces: list[Trace] = []
    notices = forecast or Forecast(len(loops))

    def report(part: float, count: int, actual: Grid) -> None:
        done = (len(traces) + count * part) / len(loops)
        notices.update(loops[0].design, actual, done)
        if watch:
            watch(done)

    while rest := loops[len(traces) :]:
        lanes = 1
        if (
            widths
            and (len(rest) >= _FEWEST_IN_LANES or rest[0].common)
            and not grid.exact_modes
            and not rest[0].engaging
        ):
            lanes = widths[0] if len(rest) <= widths[0] else widths[-1]
        traces += _run(rest[:lanes], lanes, grid, names, tallying, report)
    return traces


def _run(
    loops: Sequence[Loop],
    lanes: int,
    grid: Grid,
    names: Sequence[str],
    tallying: Tallying,
    report: Callable[[float, int, Grid], None],
) -> list[Trace]:
    batch = Batch(loops, lanes, grid, names, tallying)
    stretch = int(_WORK_PER_CALL / (batch.workspace.size * grid.effort)) + 1
    if batch.modes:
        stretch = min(stretch, grid.steps // _MODE_CHECKS + 1)
    for first in range(0, grid.steps + 1, stretch):
        report(first / grid.steps, len(loops), grid)
        if not batch.advance(first, min(first + stretch, grid.steps + 1)):
            break
        if batch.has_lost_its_modes():
            finer = without_exact_modes(loops[0].design, grid, (first + stretch) * grid.dt)
            _stored_numbers(loops, finer, names)
            del batch
            return _run(loops, lanes, finer, names, tallying, report)
    t = np.arange(grid.outputs, dtype=np.float64) * grid.output_dt
    modes = tuple(batch.modes.rates.tolist()) if batch.modes else ()
    edges, count = grid.span_edges(len(batch.spans.values)), len(loops)
    signals = {name: values.T for name, values in batch.records.items()}
    spans, parts = batch.spans.stack(count), batch.parts.stack(count, PARTS, len(TIMES))
    whole = Trace(grid, {"t": t} | signals, Spans(edges, spans), parts, modes)
    largest = np.zeros(count)
    if parts:
        low, high = (parts[tally] for tally in extremes_of("x"))
        largest = np.maximum(-low.min(axis=(0, 1, 2)), high.max(axis=(0, 1, 2)))
    traces = []
    for lane, loop in enumerate(loops):
        own: list[Any] = [
            {k: v[..., lane] for k, v in arrays.items()} for arrays in (signals, spans, parts)
        ]
        trace = Trace(grid, {"t": t} | own[0], Spans(edges, own[1]), own[2], modes, whole, lane)
        length = int(batch.lengths[lane])
        if length == grid.outputs and not largest[lane] <= loop.limit:
            length = _good_outputs(trace, loop.limit)
        traces.append(trace if length == grid.outputs else trace.cut(length))
    return traces


def _good_outputs(trace: Trace, limit: float) -> int:
    """Returns how many outputs precede ‖x‖ passing `limit`, which it does between two outputs."""
    low, high = trace.compared["low", Quantity("x")], trace.compared["high", Quantity("x")]
    part = (np.maximum(-low, high) > limit).any(axis=(1, 2)).argmax()
    return int(part) * (trace.length - 1) // PARTS + 1


def _stored_numbers(loops: Sequence[Loop], grid: Grid, names: Sequence[str]) -> float:
    """Returns how many numbers one run stores, and raises SpecError if they are too many."""
    rows = lay_out(loops[0].program)
    lines = {id(loop.delays): loop.delays for loop in loops}.values()
    longest = max((s.max() for delays in lines for s in delays.values()), default=0.0)
    delay = min(grid.t_end, float(longest))

    def size(*vectors: str) -> int:
        return sum(rows[name].stop - rows[name].start for name in vectors if name in rows)

    needs = {
        "Lengthen simulation.output_dt or shorten simulation.t_end": grid.outputs * size(*names),
        "Lengthen effects.noise_dt": min(grid.t_end, grid.hold) / grid.noise_dt * size("noise"),
        "Shorten the delay or lengthen simulation.dt": delay / grid.dt * size(*loops[0].delays),
    }
    if sum(needs.values()) > MAX_STORED:
        raise SpecError(
            f"the run would store {sum(needs.values()):.3g} numbers, and the limit is "
            f"{MAX_STORED:.0e}. {max(needs, key=needs.__getitem__)}."
        )
    return sum(needs.values())
