"""The stages of the classical Runge–Kutta step, in two arrangements that give the same step.

In place, one function serves every stage, and the states are always in their own rows, where fast
modes, faults and delay lines need them. Apart, each stage has a function and writes a copy of its
own. That takes under half the stores, which are what holds back a batch.
"""

from collections.abc import Iterator, Sequence

from l1ctl.law.equations import Vector, rate_of
from l1ctl.sim.native.codegen import COPIES, WRITTEN_OUT, Variant, Writer, lay_out
from l1ctl.sim.native.ir import Function, Module
from l1ctl.sim.native.values import ADDRESS, REAL, Memory, Value


def write_in_place(
    module: Module, variant: Variant, name: str, states: Sequence[Vector]
) -> Function:
    """Writes one function for all stages: result += weight · rate, state = start + reach · rate."""
    code = module.function(name, w=ADDRESS, weight=REAL, reach=REAL)
    writer = Writer(code, variant)
    weight, reach = code.parameters["weight"], code.parameters["reach"]
    for state in _with_rates(writer, variant, name, states, overwritten=True):
        for rate, (value, start, result, _) in _entries(writer, variant, state):
            so_far, first = (writer.read(copy, state.name) for copy in (result, start))
            result[0], value[0] = so_far + weight * rate, first + reach * rate
    return code


def write_apart(
    module: Module, variant: Variant, name: str, states: Sequence[Vector], stage: int
) -> Function:
    """Stages 0 to 2 each put state + reach · rate in a copy, at which the next takes its rates.

    Their reaches are h/2, h/2 and h. So the copies give stage 3 their rates again, and with a reach
    of h/6 it ends the step.
    """
    code = module.function(f"{name}_{stage}", w=ADDRESS, reach=REAL)
    sources = {state.name: f"{state.name}_{COPIES[stage - 1]}" for state in states if stage}
    writer, reach = Writer(code, variant, **sources), code.parameters["reach"]
    for state in _with_rates(writer, variant, name, states, overwritten=False):
        for rate, (value, *copies) in _entries(writer, variant, state):
            start = writer.read(value, state.name)
            if stage < 3:
                copies[stage][0] = start + reach * rate
            else:
                a, b, c = (writer.read(copy, state.name) for copy in copies)
                moved = (a + c - 4 * start) * 0.5 + b  # exactly zero at rest
                value[0] = start + moved * (2 / 3) + reach * rate
    return code


def _with_rates(
    writer: Writer, variant: Variant, name: str, states: Sequence[Vector], overwritten: bool
) -> Iterator[Vector]:
    """Write the rates, and give each state as soon as it can move, which frees their registers."""
    program = variant.program
    kept = program.functions.get(name, ())
    targets = [*kept, *(rate_of(state.name) for state in states)]
    definitions = program.equations.needed_for(targets, program.latched - set(kept))
    last = {used: k for k, d in enumerate(definitions) for used in (*d.reads, d.target.name)}
    for k, definition in enumerate(definitions):
        writer.define(definition)
        if definition.target.name in kept:
            writer.stored(definition.target.name)
        for state in states:
            if k == max(last.get(state.name, 0) * overwritten, last.get(rate_of(state.name), 0)):
                yield state


def _entries(
    writer: Writer, variant: Variant, state: Vector
) -> Iterator[tuple[Value, Sequence[Memory]]]:
    """Each entry's rate, and its place in the state's own rows and in each copy."""
    rows, rate = lay_out(variant.program), rate_of(state.name)
    names = (state.name, *(f"{state.name}_{copy}" for copy in COPIES))
    arrays = [writer.workspace.after(rows[name].start) for name in names]
    if state.size > WRITTEN_OUT:
        for rates, *places in writer.code.rows(state.size, writer.stored(rate), *arrays):
            yield rates[0], places
    else:
        for i in range(state.size):
            yield writer.entry(rate, i), [array.after(i) for array in arrays]
