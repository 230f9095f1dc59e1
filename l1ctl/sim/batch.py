"""Runs side by side in one compiled kernel, with the arrays that it works on."""

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.effects import delay_taps, noise_in_lanes, noise_samples
from l1ctl.sim.engaging import Engaging
from l1ctl.sim.fast_modes import FastModes, fast_modes
from l1ctl.sim.grid import Grid
from l1ctl.sim.loop import Loop, common_to
from l1ctl.sim.native.arguments import ARGUMENTS
from l1ctl.sim.native.cache import Compiled
from l1ctl.sim.native.codegen import COPIES, Variant, lay_out, span_of, tall_matrices
from l1ctl.sim.native.common import Common
from l1ctl.sim.native.stepper import kernel_source
from l1ctl.sim.native.tallying import NOTES, height, tally_rows
from l1ctl.sim.native.values import REAL, WHOLE
from l1ctl.sim.step_splitting import Pieces, pieces_of
from l1ctl.sim.tallies import AT_RATE_LIMIT, COMPARED, PARTS, SPANS, TIMES, Tally

_C_TYPES: dict[str, Any] = {REAL: ctypes.c_double, WHOLE: ctypes.c_int64}
_DTYPES = {f"{REAL}*": np.float64, f"{WHOLE}*": np.int64}
_ADVANCE = ctypes.CFUNCTYPE(
    ctypes.c_int64, *(_C_TYPES.get(kind, ctypes.c_void_p) for kind in ARGUMENTS.values())
)
_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_STAGE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_double)
_compiling = threading.Lock()
_EMPTY = {"low": np.inf, "high": -np.inf}


@functools.lru_cache(maxsize=64)
def _compiled(variant: Variant) -> Compiled:
    probes = ("rates", "clock", "observe") if variant.lanes == 1 else ()
    return Compiled(kernel_source(variant), ("advance", *probes))


class Tallying(NamedTuple):
    """The tallies that the kernel keeps of every step."""

    tallies: tuple[Tally, ...] = ()
    is_wanted: bool = True  # a run that only checks another skips them, but shares its kernel
    is_compared: bool = False  # whether to keep what `step_control` compares runs by


class Batch:
    """Runs that share one kernel, each in a vector lane. Spare lanes repeat the last loop."""

    def __init__(
        self,
        loops: Sequence[Loop],
        lanes: int,
        grid: Grid,
        names: Sequence[str],
        tallying: Tallying,
    ) -> None:
        self.program, self.grid, self.lanes = loops[0].program, grid, lanes
        self.loops = [*loops, *[loops[-1]] * (lanes - len(loops))]
        self.rows = lay_out(self.program)
        common = _common(loops) if lanes > 1 else Common()
        self.workspace = self._workspace(common)
        with _compiling:
            self._code = _compiled(Variant(self.program, lanes, common, tallying.tallies))
        self._arrays: dict[str, np.ndarray] = {}
        self._arguments: dict[str, Any] = dict.fromkeys(ARGUMENTS, 0)

        self.lengths = np.zeros(lanes, dtype=np.int64)
        self._give(workspace=self.workspace, lengths=self.lengths)
        self._give(limits=[loop.limit for loop in self.loops])
        self._give(**{key: value for key, value in vars(grid).items() if key in ARGUMENTS})
        self.records = self._give_records(len(loops), names)
        self._give_tables(tallying)
        self._give_noise()
        self._give_delays(lanes if common.delays else 1)
        self.modes = fast_modes(self._rates, self._state(), grid.dt) if grid.exact_modes else None
        pieces = pieces_of(loops, grid, self.modes.rates.max() if self.modes else 0.0)
        self._give(nudge=pieces.nudge, piece_step=[*pieces.steps.tolist(), -1], next_piece=[0])
        self._give(piece_end=np.append(pieces.ends, 1), piece_kind=np.zeros(len(pieces.ends) + 1))
        if self.modes:
            self._give_modes(self.modes, pieces)
        if engaging := loops[0].engaging:  # such a run has a batch to itself
            self._set(engaging.idle)

    def advance(self, first: int, last: int) -> bool:
        """Take steps `first` to `last` − 1, and say whether any lane is still running."""
        engaging = self.loops[0].engaging
        if engaging and first <= (step := engaging.step(self.grid)) < last:
            if not self._take_steps(first, step):
                return False
            self._engage(engaging)
            first = step
        return self._take_steps(first, last)

    def _take_steps(self, first: int, last: int) -> bool:
        self._give(first=first, last=last)
        return bool(_ADVANCE(self._code.addresses["advance"])(*self._arguments.values()))

    def advance_to_fault(self, first: int, last: int) -> dict[str, Array] | None:
        """Every vector at the stage that makes a state infinite or NaN, if there is one."""
        witness = self.workspace.copy()
        self._give(careful=1, witness=witness)
        self.advance(first, last)
        if np.isfinite(self._state()[np.isfinite(witness[: len(self._state()), 0])]).all():
            return None
        _FUNCTION(self._code.addresses["observe"])(witness.ctypes.data)
        return {name: witness[rows, 0] for name, rows in self.rows.items()}

    def has_lost_its_modes(self) -> bool:
        if not self.modes or not abs(self.workspace[self.rows["x"]]).max() < self.loops[0].far:
            return False
        return not self.modes.hold_at(self._rates, self._state(), self.grid.dt)

    def _engage(self, engaging: Engaging) -> None:
        _FUNCTION(self._code.addresses["observe"])(self.workspace.ctypes.data)
        vectors, recalled = engaging.switch({k: self.workspace[v, 0] for k, v in self.rows.items()})
        self._set(vectors | {name: self.loops[0].values[name] for name in engaging.idle})
        ports = tuple(f"{recall.port}_" for recall in self.loops[0].design.controller.recalls)
        for line in (line for line in self.program.delayed if line.target.startswith(ports)):
            rows, targets = self.rows[line.target], self._arrays["target"]
            columns = (rows.start <= targets) & (targets < rows.stop)
            for past in (self._arrays[name] for name in ("history", "means")):
                if past.size:
                    past[:, columns] = recalled[line.source]

    def _set(self, values: Mapping[str, Array]) -> None:
        """Change vectors and matrices of a single run, and the copies of those that are states."""
        for name, value in values.items():
            for place in {name, *(f"{name}_{end}" for end in COPIES)} & self.rows.keys():
                self.workspace[self.rows[place], 0] = value.ravel("F")

    def _state(self) -> Array:
        return self.workspace[: sum(state.size for state in self.program.flowing), 0].copy()

    def _rates(self, z: Array) -> Array:
        """The rates of the flowing states at z, now, with the estimates held still."""
        scratch, first = self.workspace[:, 0].copy(), self.rows["x_result"].start
        scratch[: len(z)], result = z, scratch[first : first + len(z)]
        result[:] = scratch[self.rows["gamma"]] = 0
        _FUNCTION(self._code.addresses["clock"])(scratch.ctypes.data)
        _STAGE(self._code.addresses["rates"])(scratch.ctypes.data, 1.0, 0.0)
        return result

    def _give(self, **arguments: Any) -> None:
        """Set arguments of the kernel. An array is shared with it, if it is of the right type."""
        for name, value in arguments.items():
            if dtype := _DTYPES.get(ARGUMENTS[name]):
                array = self._arrays[name] = np.ascontiguousarray(value, dtype)
                value = array.ctypes.data
            self._arguments[name] = value

    def _workspace(self, common: Common) -> Array:
        workspace = _aligned(max(rows.stop for rows in self.rows.values()), self.lanes)
        for name, value in self.loops[0].values.items():
            if name in common.matrices:
                workspace[self.rows[name]].ravel()[: value.size] = value.ravel("F")
            elif name in common.vectors:
                workspace[self.rows[name]] = value[:, None]
            else:
                values = np.array([loop.values[name] for loop in self.loops])
                workspace[self.rows[name]] = values.T.reshape(value.size, self.lanes)
        for name in set(tall_matrices(self.program)).difference(dict(common.patterns)):
            is_used = np.any([loop.values[name] != 0 for loop in self.loops], axis=0)
            top, bottom = is_used.argmax(axis=0), len(is_used) - is_used[::-1].argmax(axis=0)
            spans = np.column_stack([top, (bottom - top) * is_used.any(axis=0)])
            workspace[self.rows[span_of(name)]] = spans.reshape(-1, 1)
        size = sum(state.size for state in (*self.program.flowing, *self.program.sampled))
        for end in COPIES:  # the states come first, and each copy has them in the same order
            first = self.rows[f"x_{end}"].start
            workspace[first : first + size] = workspace[:size]
        return workspace

    def _give_records(self, count: int, names: Sequence[str]) -> dict[str, Array]:
        """Allocates runs × entries × outputs for each signal, so that each can be freed alone."""
        rows = {name: range(self.rows[name].start, self.rows[name].stop) for name in names}
        records = {name: np.empty((count, len(rows[name]), self.grid.outputs)) for name in names}
        entries = [
            (array.ctypes.data + k * array.strides[1], array.strides[0])
            for array in records.values()
            for k in range(array.shape[1])
        ]
        first, spacing = np.array(entries, np.int64).reshape(-1, 2).T
        recorded = [row for name in names for row in rows[name]]
        self._give(recorded=len(recorded), recorded_rows=recorded)
        self._give(columns=first + spacing * np.arange(self.lanes).clip(max=count - 1)[:, None])
        return records

    def _give_tables(self, tallying: Tallying) -> None:
        spans = min(SPANS, self.grid.steps) if tallying.tallies and tallying.is_wanted else 0
        parts = PARTS if tallying.is_compared else 0
        self.spans = _TallyTable(self.loops, tallying.tallies if spans else (), spans)
        self.parts = _TallyTable(self.loops, COMPARED if parts else (), parts * len(TIMES))
        self._give(steps=self.grid.steps, spans=spans, parts=parts, since_rates=[0])
        self._give(span_table=self.spans.values, notes=self.spans.notes)
        self._give(part_table=self.parts.values)

    def _give_noise(self) -> None:
        if "noise" in self.rows:
            grid = self.grid
            count = int(min(grid.t_end + grid.dt, grid.hold) / grid.noise_dt) + 3
            effects = [loop.design.spec.effects for loop in self.loops]
            if self.lanes == 1:
                samples = noise_samples(effects[0], count)
            elif all(one is effects[0] for one in effects):
                samples = noise_in_lanes(effects[0], count, self.lanes)
            else:
                samples = np.stack([noise_samples(one, count) for one in effects], axis=-1)
            self._give(noise=samples)

    def _give_delays(self, width: int) -> None:
        """Each line carries `width` lanes."""
        if not self.program.delayed:
            return
        source, target, taps, averaged, grid = [], [], [], [], self.grid
        loops = self.loops[::width]
        jumping = [loop.grids.jumping_lines(grid.t_end) for loop in loops]
        for line in self.program.delayed:
            seconds = np.array([loop.delays[line.target] for loop in loops]).T.ravel()
            for k, steps in enumerate(np.minimum(seconds / grid.dt, grid.steps + 4).tolist()):
                source.append(self.rows[line.source].start * len(loops) + k)
                target.append(self.rows[line.target].start * len(loops) + k)
                taps.append(delay_taps(steps, line.held))
                may_jump = line.source in jumping[k % len(loops)] and not line.held
                averaged.append(may_jump and steps >= 1 and grid.division > 0)
        back, weights = zip(*taps, strict=True)
        depth = 2 ** (int(np.max(back)) + 4).bit_length()
        history = _aligned(depth, len(taps) * width)
        history[:] = self.workspace.reshape(-1, width)[target].ravel()
        self._give(lines=len(taps), source=source, target=target, back=back, weights=weights)
        self._give(history=history, depth=depth, late=_aligned(3 * len(taps) * width))
        self._give(averages=any(averaged), is_averaged=averaged)
        self._give(means=history.copy() if any(averaged) else ())

    def _give_modes(self, modes: FastModes, pieces: Pieces) -> None:
        # Longest first, since a whole step takes the first set of corrections.
        parts, kinds = np.unique(-np.append(pieces.parts, 1).round(13), return_inverse=True)
        corrections = [modes.corrections(-part * self.grid.dt).swapaxes(1, 2) for part in parts]
        size, count = modes.U.shape
        self._give(modes=count, to_modes=modes.W.T, from_modes=modes.U.T, corrections=corrections)
        self._give(piece_kind=kinds, scratch=np.zeros(size + 5 * count))


class _TallyTable:
    """The arrays in which the kernel keeps `slots` values of each tally, for each lane."""

    def __init__(self, loops: Sequence[Loop], tallies: Sequence[Tally], slots: int) -> None:
        self.rows = tally_rows(loops[0].program, tallies)
        start = _aligned(height(self.rows), len(loops))
        self.values = _aligned(slots, *start.shape, make=np.empty)
        self.notes = _aligned(len(NOTES), *start.shape)
        for (kind, quantity), rows in self.rows.items():
            start[rows] = _EMPTY.get(kind, 0.0)
            if kind == "at_limit":
                limits = [_limits(loop, quantity.form == "rates") for loop in loops]
                self.notes[NOTES.index("lower limit") :, rows] = np.transpose(limits)
        self.values[:] = start

    def stack(self, runs: int, *slots: int) -> dict[Tally, Array]:
        """Each tally as slots × entries × runs, with the slots in the shape `slots` if it is given.

        NumPy reduces them fastest with the slots next in memory.
        """
        shape = (*slots, *self.values.shape[1:]) if slots and self.rows else self.values.shape
        table = self.values.reshape(shape)[..., :runs]
        return {tally: table[..., rows, :].T.copy().T for tally, rows in self.rows.items()}


def _common(loops: Sequence[Loop]) -> Common:
    if (known := loops[0].common) and all(loop.common is known for loop in loops):
        return known
    # Many designs have so little in common that a kernel for it would not repay its compiling.
    is_one = len({id(loop.design.controller) for loop in loops}) == 1
    return common_to(loops) if is_one else Common()


def _aligned(*shape: int, make: Callable[[int], Array] = np.zeros) -> Array:
    """Returns an array that starts on a cache line, since a load across two takes twice as long."""
    size = math.prod(shape)
    block = make(size + 8)
    return block[-block.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _limits(loop: Loop, of_rates: bool) -> Array:
    effects = loop.design.spec.effects
    return np.outer(AT_RATE_LIMIT * effects.rate_limit, [-1, 1]) if of_rates else effects.saturation
