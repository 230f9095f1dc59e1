"""Run loops of one program on one grid through its compiled kernel."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.law.equations import Vector, locate
from l1ctl.law.law import ESTIMATES
from l1ctl.sim.cache import compiled_module
from l1ctl.sim.codegen import kernel_source, lay_out
from l1ctl.sim.effects import delay_taps, noise_samples
from l1ctl.sim.grid import Grid
from l1ctl.sim.loop import Loop
from l1ctl.sim.program import STEP_ENDS, Program
from l1ctl.sim.stepper import Delays, Plan, States, Timing

LANES = 16
MAX_STORED = 2e8
# Fewer runs than this are done sooner one by one.
_FEWEST_IN_LANES = 4
# Steps times workspace numbers in one call: short enough for Ctrl-C and progress to get through.
_WORK_PER_CALL = 1e8

# Called between stretches of a run with the part that is done; it may raise to stop the run.
Watch = Callable[[float], None]

_STEPPER = """
from numba import njit, types
from l1ctl.sim import stepper
@njit(types.boolean(stepper.ARGUMENTS), cache=CACHE, nogil=True)
def advance(arguments):
    return stepper.advance(*arguments)
"""


@dataclass(frozen=True)
class Trace:
    """The signals of one run, with time first. A diverged run ends at its last good output."""

    grid: Grid
    signals: Mapping[str, Array]

    @property
    def length(self) -> int:
        return len(self.signals["t"])

    @property
    def diverged(self) -> bool:
        return self.length < self.grid.outputs


def integrate(
    loops: Sequence[Loop], grid: Grid, names: Sequence[str], watch: Watch | None = None
) -> list[Trace]:
    """Run `loops`, which share a program, and record those of the signals `names` that it has."""
    program = loops[0].program
    names = [name for name in names if name in program.signals or name in program.latched]
    stored = _stored_numbers(loops, grid, names)
    traces: list[Trace] = []
    while rest := loops[len(traces) :]:
        wide = len(rest) >= _FEWEST_IN_LANES and stored * LANES <= MAX_STORED
        kernel = _kernel(program, LANES if wide else 1)
        traces += kernel.run(rest[: kernel.lanes], grid, names, watch)
    return traces


def _stored_numbers(loops: Sequence[Loop], grid: Grid, names: Sequence[str]) -> float:
    """What one run holds in memory, refused before any of it is taken."""
    rows, t_end = _layout(loops[0].program), grid.steps * grid.dt
    longest = max((s.max() for loop in loops for s in loop.delays.values()), default=0.0)
    delay = min(t_end, float(longest))

    def size(*vectors: str) -> int:
        return sum(rows[name].stop - rows[name].start for name in vectors if name in rows)

    needs = {
        "Lengthen simulation.output_dt or shorten simulation.t_end": grid.outputs * size(*names),
        "Lengthen effects.noise_dt": min(t_end, grid.hold) / grid.noise_dt * size("noise"),
        "Shorten the delay or lengthen simulation.dt": delay / grid.dt * size(*loops[0].delays),
    }
    if sum(needs.values()) > MAX_STORED:
        raise SpecError(
            f"the run would store {sum(needs.values()):.3g} numbers, and the limit is "
            f"{MAX_STORED:.0e}. {max(needs, key=needs.__getitem__)}."
        )
    return sum(needs.values())


_layout = functools.lru_cache(maxsize=64)(lay_out)


class _Kernel:
    """A program compiled for a number of lanes."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.program, self.lanes, self.rows = program, lanes, _layout(program)
        self.advance = compiled_module(_STEPPER).advance
        module = compiled_module(kernel_source(program, lanes))
        address = {
            name: getattr(module, name).address
            for name in program.functions
            if hasattr(module, name)
        }
        called = ("clock", "sense", "latch", "hold", "observe")
        self.plan = Plan(
            lanes=lanes,
            n=program.flowing[0].size,
            chained=int(any(line.source == "taps" for line in program.delayed)),
            estimates=self.offset(f"{ESTIMATES[0]}_result"),
            **{name: address.get(name, 0) for name in called},
            **{name: self.offset(name) for name in ("t", "noise", "stage")},
        )
        self.flowing = self.states(address["rates"], program.flowing)
        self.sampled = self.states(address.get("control", 0), program.sampled)
        clock = program.equations.needed_for(program.functions["clock"])
        symbols = {locate(s) for d in clock for entry in d.entries for s in entry.free_symbols}
        self.clock_numbers = [self.rows["number"].start + k for v, k in symbols if v == "number"]

    def offset(self, name: str) -> int:
        return self.rows[name].start * self.lanes if name in self.rows else 0

    def states(self, function: int, vectors: Sequence[Vector]) -> States:
        first = vectors[0].name if vectors else "x"
        start, result = (self.offset(f"{first}_{end}") for end in STEP_ENDS)
        size = sum(v.size for v in vectors) * self.lanes
        return States(function, self.offset(first), start, result, size)

    def run(
        self, loops: Sequence[Loop], grid: Grid, names: Sequence[str], watch: Watch | None
    ) -> list[Trace]:
        padded = [*loops, *[loops[-1]] * (self.lanes - len(loops))]
        workspace = self.workspace(padded)
        columns = [np.arange(self.rows[name].start, self.rows[name].stop) for name in names]
        recorded = np.concatenate(columns) * self.lanes
        record = np.empty((self.lanes, grid.outputs, len(recorded)))
        lengths = np.zeros(self.lanes, dtype=np.int64)
        nudge = max(1e-9 * grid.dt, 8 * math.ulp(grid.steps * grid.dt)) if loops[0].jumps else 0.0
        timing = Timing(
            grid.dt,
            grid.steps_per_output,
            grid.steps_per_sample,
            grid.substeps,
            nudge,
            grid.noise_dt,
            grid.hold,
        )
        arguments = (
            *(workspace.ravel(), self.plan, self.flowing, self.sampled, timing),
            *(self.sets(workspace), self.delays(padded, grid, workspace), self.noise(padded, grid)),
            *(recorded, record, np.array([loop.limit for loop in padded]), lengths),
        )
        effort = workspace.size * (1 + grid.substeps / max(1, grid.steps_per_sample))
        stretch = math.ceil(_WORK_PER_CALL / effort)
        for first in range(0, grid.steps + 1, stretch):
            if watch:
                watch(first / grid.steps)
            if not self.advance((*arguments, first, min(first + stretch, grid.steps + 1))):
                break

        t, splits = (
            np.arange(grid.outputs, dtype=np.float64) * grid.output_dt,
            np.cumsum([len(c) for c in columns]),
        )
        traces = []
        for lane, length in enumerate(lengths[: len(loops)]):
            signals = np.split(record[lane, :length], splits[:-1], axis=1)
            traces.append(Trace(grid, {"t": t[:length], **dict(zip(names, signals, strict=True))}))
        return traces

    def workspace(self, loops: Sequence[Loop]) -> Array:
        size = max(rows.stop for rows in self.rows.values()) * self.lanes
        # Vector loads that straddle a cache line take twice as long.
        block = np.zeros(size + 8)
        workspace = block[-block.ctypes.data % 64 // 8 :][:size].reshape(-1, self.lanes)
        for name in loops[0].values:
            workspace[self.rows[name]] = np.array([p.values[name].ravel("F") for p in loops]).T
        for name in (v.name for v in (*self.program.flowing, *self.program.sampled)):
            for end in STEP_ENDS:
                workspace[self.rows[f"{name}_{end}"]] = workspace[self.rows[name]]
        numbers = workspace[self.clock_numbers]
        workspace[self.rows["clock_lanes"]] = 1 if (numbers == numbers[:, :1]).all() else self.lanes
        return workspace

    def sets(self, workspace: Array) -> Array:
        """The lowest and the highest value of every estimate in every lane."""
        sizes = [self.program.equations.inputs[name].size for name in ESTIMATES]
        limits = [
            workspace[self.rows[name]].repeat(sizes, axis=0) for name in ("lowest", "highest")
        ]
        return np.reshape(limits, (2, -1))

    def noise(self, loops: Sequence[Loop], grid: Grid) -> Array:
        if "noise" not in self.rows:
            return np.zeros((0, 0))
        count = int(min((grid.steps + 1) * grid.dt, grid.hold) / grid.noise_dt) + 3
        samples = [noise_samples(loop.design.spec.effects, count) for loop in loops]
        return np.stack(samples, axis=-1).reshape(count, -1)

    def delays(self, loops: Sequence[Loop], grid: Grid, workspace: Array) -> Delays:
        source, target, taps = [], [], []
        for line in self.program.delayed:
            seconds = np.array([loop.delays[line.target] for loop in loops]).T.ravel()
            source += [self.offset(line.source) + k for k in range(len(seconds))]
            target += [self.offset(line.target) + k for k in range(len(seconds))]
            taps += [delay_taps(min(s / grid.dt, grid.steps + 4), line.held) for s in seconds]
        back = np.array([b for b, _ in taps], dtype=np.int64).reshape(-1, 3).T.copy()
        weights = np.array([w for _, w in taps]).reshape(-1, 3, 4).swapaxes(0, 1).copy()
        depth = 2 ** (int(back.max(initial=0)) + 4).bit_length()
        history = np.tile(workspace.ravel()[target], (depth, 1))
        return Delays(
            np.array(source, np.int64), np.array(target, np.int64), history, back, weights
        )


_kernel = functools.lru_cache(maxsize=64)(_Kernel)
