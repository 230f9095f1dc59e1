"""The RK4 loop around a program's functions, with its delays, noise, sampling and recording."""

from collections.abc import Sequence
from types import SimpleNamespace

from l1ctl.law.equations import Vector
from l1ctl.law.law import ESTIMATES
from l1ctl.sim.native.arguments import ARGUMENTS
from l1ctl.sim.native.codegen import Variant, lay_out, write_function
from l1ctl.sim.native.delays import DelayLines
from l1ctl.sim.native.elementary import at_least, at_most
from l1ctl.sim.native.ir import Function, Module, add_product
from l1ctl.sim.native.stages import write_apart, write_in_place
from l1ctl.sim.native.tallying import height, tally_rows, write_tally
from l1ctl.sim.native.values import ADDRESS, REAL, WHOLE, Memory, Operand, Value, constant, where
from l1ctl.sim.tallies import COMPARED, TIMES, WITHIN_STEPS


def kernel_source(variant: Variant) -> str:
    """LLVM IR for `advance`, and for the functions of the workspace that it calls."""
    module = Module()
    _Stepper(module, variant).advance()
    return str(module)


class _Stepper:
    def __init__(self, module: Module, variant: Variant) -> None:
        program, lanes, common, tallies = variant
        self.program, self.lanes, self.rows = program, lanes, lay_out(program)
        called = ("clock", "sense", "latch", "hold", "observe")
        self.functions = {name: write_function(module, variant, name) for name in called}
        self.functions |= {
            "tally_values": write_tally(module, variant, "tally_values", tallies, rates=False),
            "tally_rates": write_tally(module, variant, "tally_rates", tallies, rates=True),
            "tally_compared": write_tally(module, variant, "tally_compared", COMPARED, rates=False),
        }
        self.span_rows, self.part_rows = (
            height(tally_rows(program, k)) for k in (tallies, COMPARED)
        )
        self.states = {"rates": program.flowing, "control": program.sampled}
        self.stages: dict[str, list[Function]] = {}
        for name, states in self.states.items():
            if lanes == 1 or (name == "rates" and program.delayed):
                self.stages[name] = [write_in_place(module, variant, name, states)]
            else:
                self.stages[name] = [
                    write_apart(module, variant, name, states, k) for k in range(4)
                ]
        kinds = {name: ADDRESS if "*" in kind else kind for name, kind in ARGUMENTS.items()}
        self.code = module.function("advance", WHOLE, **kinds)
        self.given = SimpleNamespace(**self.code.parameters)
        for name, kind in ARGUMENTS.items():
            if "*" in kind:
                setattr(self.given, name, Memory(self.code.parameters[name], kind[:-1]))
        self.lines = DelayLines(self.code, self.given, lanes if common.delays else 1)
        self.w = self.given.workspace.in_rows_of(lanes)

    def advance(self) -> None:
        code, given = self.code, self.given
        next_output = code.variable(WHOLE)
        next_output[0] = (given.first + given.steps_per_output - 1) / given.steps_per_output
        for step in code.range(given.last, given.first):
            with code.when(step.equals(given.first) | (given.nudge > 0)):
                self.set_time(step, 0.0, given.nudge)
            if self.program.delayed:
                self.call("sense")
                self.lines.read(step)
            if self.program.sampled:
                with code.when((step % given.steps_per_sample).equals(0)):
                    self.sample(step)
            if any(line.source == "taps" for line in self.program.delayed):
                self.call("sense")  # this line's source depends on what the others give
                self.lines.read(step)
            with code.when(step.equals(next_output[0] * given.steps_per_output)):
                self.record(next_output[0])
                next_output[0] += 1
            self.step_in_pieces(step)
        code.finish(code.whole(1))

    def step_in_pieces(self, step: Value) -> None:
        code, given = self.code, self.given
        done = code.variable()
        done[0] = 0
        # The last pass of the loop over steps is there to record the end of the run.
        is_inside = step < given.steps
        place = where(is_inside, step, step - 1) * given.spans
        span = given.span_table.after(place / given.steps * (self.span_rows * self.lanes))
        opens_span = place % given.steps < given.spans
        pieces = code.repeat()
        piece, begin = given.next_piece[0], done[0]
        is_split = given.piece_step[piece].equals(step)
        end = done[0] = where(is_split, given.piece_end[piece], 1)
        given.next_piece[0] = where(is_split, piece + 1, piece)
        h = (end - begin) * given.dt
        with code.when((begin > 0) | (given.averages > 0)):
            self.set_stage_time(step, begin, given.nudge)
        with code.when((given.spans > 0) & (is_inside | begin.equals(0))):
            self.tally_start(step, begin, span, opens_span)
        for stage in range(4):
            if stage % 2:
                self.set_stage_time(step, 0.5 * (begin + end) if stage == 1 else end, -given.nudge)
            if self.program.delayed:
                with code.when(given.averages > 0):
                    self.call("sense")
                    self.lines.add_to_means(step, _weight(stage, end - begin))
            if self.lanes > 1:
                self.stage("rates", stage, h)
            else:
                self.single_stage(stage, h, where(is_split, given.piece_kind[piece], 0))
        self.finish_step("rates")
        with code.when(is_inside):
            self.tally_end(step, end, span, h)
        code.repeat_while(pieces, end < 1)

    def tally_start(self, step: Value, begin: Value, span: Memory, opens_span: Value) -> None:
        """Tally the start of a piece, if a jump or a new span makes it differ from the last end."""
        code, given = self.code, self.given
        is_new = opens_span | (given.nudge > 0)
        # Over a sliver of a step, a rate would be mostly rounding error.
        is_due = (given.since_rates[0] > 1e-6 * given.dt) | (step.equals(0) & begin.equals(0))
        # A delay line is resolved to a step, and a held signal moves once in a sample.
        if self.program.delayed:
            is_due, is_new = begin.equals(0), begin >= 0
        if self.program.sampled:
            is_due = begin.equals(0) & (step % given.steps_per_sample).equals(0)
            is_new |= is_due
        with code.when(is_new):
            self.tally("tally_values", span, constant(code, 0.0))
        with code.when(is_due):
            self.tally("tally_rates", span, given.since_rates[0])
            given.since_rates[0] = 0

    def tally_end(self, step: Value, end: Value, span: Memory, h: Value) -> None:
        code, given = self.code, self.given
        with code.when(given.spans > 0):
            self.tally("tally_values", span, h)
            given.since_rates[0] += h
        with code.when(given.parts > 0):
            # The part goes by the time at the step's end, which runs on other grids agree on.
            part = ((step + 1) * given.parts - 1) / given.steps
            slot = part * len(TIMES) + where(end < 1, WITHIN_STEPS, (step + 1) & 1)
            table = given.part_table.after(slot * (self.part_rows * self.lanes))
            self.tally("tally_compared", table, h)

    def tally(self, name: str, table: Memory, elapsed: Value) -> None:
        arrays = (self.w, table, self.given.notes)
        self.code.run(self.functions[name], *(array.address for array in arrays), elapsed)

    def sample(self, step: Value) -> None:
        """Integrate the sampled controller over the interval just past, and set its output."""
        given = self.given
        self.call("latch")
        h = given.dt * _real(given.steps_per_sample) / _real(given.substeps)
        for _ in self.code.range(where(step > 0, given.substeps, 0)):
            for stage in range(4):
                self.stage("control", stage, h)
            self.finish_step("control")
        self.call("hold")
        if self.program.delayed:
            self.lines.read(step)

    def stage(self, name: str, stage: int, h: Value) -> None:
        """Take stage 0, 1, 2 or 3 of the classical Runge–Kutta step."""
        functions, weight, reach = self.stages[name], _weight(stage, h), h * 0.5 if stage < 2 else h
        if len(functions) == 1:
            self.code.run(functions[0], self.w.address, weight, reach)
        else:
            self.code.run(functions[stage], self.w.address, reach if stage < 3 else weight)

    def single_stage(self, stage: int, h: Value, kind: Value) -> None:
        """Take a stage of a single run, with its fast modes and its optional check for NaN."""
        code, given = self.code, self.given
        with code.when(given.careful > 0):
            for old, new in code.rows(self.rows["constants"].start, self.w, given.witness):
                new[0] = old[0]
        self.stage("rates", stage, h)
        with code.when(given.modes > 0):
            self.correct_fast_modes(stage, kind)
        with code.when(given.careful > 0), code.when(self.nan_or_zero().is_nan()):
            code.finish(code.whole(0))

    def correct_fast_modes(self, stage: int, kind: Value) -> None:
        """Add a linear function of how far RK4 has moved the fast modes in each stage so far."""
        code, given, k = self.code, self.given, self.given.modes
        size, (value, start, result) = self.copies(self.program.flowing)
        change, moves = given.scratch, given.scratch.after(size)
        latest, correction = moves.after(stage * k), moves.after(4 * k)
        for out, new, old in code.rows(size, change, value, start):
            out[0] = new[0] - old[0]
        for j in code.range(k):
            latest[j] = correction[j] = 0
        add_product(latest, given.to_modes, change, (k, size))
        matrix = given.corrections.after((4 * kind + stage) * 4 * k * k)
        add_product(correction, matrix, moves, (k, (stage + 1) * k))
        add_product(value if stage < 3 else result, given.from_modes, correction, (size, k))

    def finish_step(self, name: str) -> None:
        """Move to the step's result, with the estimates inside their sets."""
        states, is_in_place = self.states[name], len(self.stages[name]) == 1
        for state in (state for state in states if state.name in ESTIMATES):
            result = self.vector(f"{state.name}_result" if is_in_place else state.name)
            k = ESTIMATES.index(state.name)
            lowest, highest = self.vector("lowest")[k], self.vector("highest")[k]
            for i in range(state.size):
                result[i] = at_most(at_least(result[i], lowest), highest)
        if is_in_place:
            size, copies = self.copies(states)
            for value, start, result in self.code.rows(size, *copies):
                value[0] = start[0] = result[0]

    def set_stage_time(self, step: Value, part: Value, nudge: Value) -> None:
        self.set_time(step, part, nudge)
        if self.program.delayed:
            self.lines.set_late(part)

    def set_time(self, step: Value, part: Operand, nudge: Value) -> None:
        t = self.vector("t")[0] = at_most(
            (_real(step) + part) * self.given.dt + nudge, self.given.hold
        )
        self.call("clock")
        if "noise" in self.rows:
            size, place = self.program.equations.inputs["noise"].size, t / self.given.noise_dt
            k = place.cast("fptosi", WHOLE)
            samples = self.given.noise.in_rows_of(self.lanes).after(k * size)
            for j in range(size):
                change = samples[size + j] - samples[j]
                self.vector("noise")[j] = samples[j] + (place - _real(k)) * change

    def record(self, output: Value) -> None:
        code, given = self.code, self.given
        self.call("observe")
        sizes, running = code.variable(REAL, self.lanes), code.variable(WHOLE)
        sizes[0], running[0] = self.nan_or_zero(), 0
        for k in code.range(self.program.flowing[0].size):
            sizes[0] = at_least(sizes[0], abs(self.vector("x")[k]))
        for lane in code.range(self.lanes):
            is_within = sizes.in_rows_of(1)[lane] <= given.limits[lane]
            with code.when(is_within & given.lengths[lane].equals(output)):
                for k in code.range(given.recorded):
                    column = Memory(
                        given.columns[lane * given.recorded + k].cast("inttoptr", ADDRESS)
                    )
                    column[output] = given.workspace[given.recorded_rows[k] * self.lanes + lane]
                given.lengths[lane], running[0] = output + 1, 1
        with code.when(running[0].equals(0)):
            code.finish(code.whole(0))

    def nan_or_zero(self) -> Value:
        """NaN in each lane with a state that is not finite. The reference system may fail alone."""
        total = self.code.variable(REAL, self.lanes)
        total[0] = 0
        for state in self.program.flowing:
            if state.size and not state.name.endswith("_ref"):
                for k in self.code.range(state.size):
                    total[0] += 0 * self.vector(state.name)[k]
        return total[0]

    def call(self, name: str) -> None:
        self.code.run(self.functions[name], self.w.address)

    def vector(self, name: str) -> Memory:
        return self.w.after(self.rows[name].start)

    def copies(self, states: Sequence[Vector]) -> tuple[int, list[Memory]]:
        """The size of a run of states, and where their values, starts and results lie."""
        names = [states[0].name, *(f"{states[0].name}_{end}" for end in ("start", "result"))]
        return sum(state.size for state in states), [self.vector(name) for name in names]


def _weight(stage: int, h: Value) -> Value:
    return h / (6, 3, 3, 6)[stage]


def _real(whole: Value) -> Value:
    return whole.cast("sitofp", REAL)
