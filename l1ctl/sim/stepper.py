"""The compiled RK4 loop. It is the same for every plant, and calls a kernel's functions by address.

Offsets and sizes here count numbers in the workspace: rows times lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from l1ctl.arrays import Array
from l1ctl.sim.vector_math import OPTIONS, larger, smaller

Indices = NDArray[np.int64]
_inlined = njit(forceinline=True, **OPTIONS)


class States(NamedTuple):
    """A run of states that advance together."""

    function: int  # takes one stage
    value: int
    start: int
    result: int
    size: int


class Plan(NamedTuple):
    """A kernel's functions, zero where it has none, and where things lie in its workspace."""

    lanes: int
    clock: int
    sense: int
    latch: int
    hold: int
    observe: int
    t: int
    noise: int
    stage: int
    estimates: int  # in the result of a step
    n: int
    chained: int  # whether the source of one delay line depends on what another gives


class Timing(NamedTuple):
    dt: float
    steps_per_output: int
    steps_per_sample: int  # zero for a continuous controller
    substeps: int
    nudge: float  # keeps the stages off a jump that falls between two steps
    noise_dt: float
    hold: float  # the clock stops here


class Delays(NamedTuple):
    """Delay lines, one for each delayed number of the workspace."""

    source: Indices
    target: Indices
    history: Array  # a ring of past steps × lines; its length is a power of two
    back: Indices  # [start, middle, end of a step] × lines: the steps back to the newest point used
    weights: Array  # the same × 4 points, newest first


_INT, _FLOAT = types.int64, types.float64
_STATES = types.NamedUniTuple(_INT, len(States._fields), States)
_TIMING = types.NamedTuple([_FLOAT, _INT, _INT, _INT, _FLOAT, _FLOAT, _FLOAT], Timing)
_DELAYS = types.NamedTuple(
    [_INT[::1], _INT[::1], _FLOAT[:, ::1], _INT[:, ::1], _FLOAT[:, :, ::1]], Delays
)
# The types of `advance`'s arguments, so that it can be compiled before its first call.
ARGUMENTS = types.Tuple(
    [
        *(_FLOAT[::1], types.NamedUniTuple(_INT, len(Plan._fields), Plan), _STATES, _STATES),
        *(_TIMING, _FLOAT[:, ::1], _DELAYS, _FLOAT[:, ::1]),
        *(_INT[::1], _FLOAT[:, :, ::1], _FLOAT[::1], _INT[::1], _INT, _INT),
    ]
)


@intrinsic
def _call(_: Any, address: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [args[1].type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), [args[1]])
        return context.get_dummy_value()

    return types.void(address, pointer), generate


@intrinsic
def _pointer(_: Any, array: Any) -> Any:
    """The data of an array. Indexing it skips the test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@_inlined
def _stage(w: Any, plan: Plan, s: States, stage: int, h: float) -> None:
    """Take stage 0, 1, 2 or 3 of the classical Runge–Kutta step."""
    for i in range(plan.lanes):
        w[plan.stage + i] = h / 6 if stage == 0 or stage == 3 else h / 3
        w[plan.stage + plan.lanes + i] = h / 2 if stage < 2 else h
    _call(s.function, w)


@_inlined
def _finish_step(w: Any, plan: Plan, s: States, sets: Array) -> None:
    """Move to the step's result, with the estimates inside their sets."""
    limits, size = _pointer(sets), sets.shape[1]
    for j in range(size):
        estimate = w[plan.estimates + j]
        w[plan.estimates + j] = smaller(larger(estimate, limits[j]), limits[size + j])
    for j in range(s.size):
        w[s.value + j] = w[s.start + j] = w[s.result + j]


@_inlined
def _set_time(w: Any, plan: Plan, timing: Timing, noise: Array, t: float) -> None:
    t = min(t, timing.hold)
    for i in range(plan.lanes):
        w[plan.t + i] = t
    _call(plan.clock, w)
    if noise.shape[1]:
        k = int(t / timing.noise_dt)
        part = t / timing.noise_dt - k
        for j in range(noise.shape[1]):
            w[plan.noise + j] = noise[k, j] + part * (noise[k + 1, j] - noise[k, j])


@_inlined
def _read_delays(w: Any, delays: Delays, step: int, place: int) -> None:
    """Read the lines at the start (0), middle (1) or end (2) of a step; the start writes first."""
    mask = delays.history.shape[0] - 1
    for line in range(delays.source.size):
        if place == 0:
            delays.history[step & mask, line] = w[delays.source[line]]
        newest, value = step - delays.back[place, line], 0.0
        for k in range(4):
            value += delays.weights[place, line, k] * delays.history[(newest - k) & mask, line]
        w[delays.target[line]] = value


@njit(**OPTIONS)
def advance(
    workspace: Array,
    plan: Plan,
    flowing: States,
    sampled: States,
    timing: Timing,
    sets: Array,
    delays: Delays,
    noise: Array,
    recorded: Indices,
    record: Array,
    limits: Array,
    lengths: Indices,
    first: int,
    last: int,
) -> bool:
    """Take steps `first` to `last` − 1, and say whether any lane is still running.

    `record` is lanes × outputs × recorded rows, and `lengths` counts each lane's outputs. A lane
    stops recording once its ‖x‖ passes its limit.
    """
    w, h, delayed = _pointer(workspace), timing.dt, delays.source.size > 0
    next_output = -(-first // timing.steps_per_output)
    for step in range(first, last):
        if step == first or timing.nudge > 0:
            _set_time(w, plan, timing, noise, step * h + timing.nudge)
        if plan.sense:
            _call(plan.sense, w)
        if delayed:
            _read_delays(w, delays, step, 0)

        if timing.steps_per_sample and step % timing.steps_per_sample == 0:
            _call(plan.latch, w)
            for _ in range(timing.substeps if step else 0):
                for stage in range(4):
                    _stage(w, plan, sampled, stage, h * timing.steps_per_sample / timing.substeps)
                _finish_step(w, plan, sampled, sets)
            _call(plan.hold, w)
            _read_delays(w, delays, step, 0)

        if plan.chained:
            _call(plan.sense, w)
            _read_delays(w, delays, step, 0)

        if step == next_output * timing.steps_per_output:
            _call(plan.observe, w)
            for i in range(plan.lanes):
                running = lengths[i] == next_output
                for k in range(plan.n):
                    running &= abs(w[flowing.value + k * plan.lanes + i]) <= limits[i]
                if running:
                    for k in range(recorded.size):
                        record[i, next_output, k] = w[recorded[k] + i]
                    lengths[i] += 1
            next_output += 1
            if lengths.max() < next_output:
                return False

        for stage in range(4):
            if stage % 2:
                place = (stage + 1) // 2
                _set_time(w, plan, timing, noise, (step + place / 2) * h - timing.nudge)
                if delayed:
                    _read_delays(w, delays, step, place)
            _stage(w, plan, flowing, stage, h)
        _finish_step(w, plan, flowing, sets)
    return True
