"""The code that adds the present values of a run to its tallies. See `l1ctl.sim.tallies`."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from l1ctl.sim.native.codegen import WRITTEN_OUT, Variant, Writer, lay_out
from l1ctl.sim.native.elementary import at_least, at_most, larger
from l1ctl.sim.native.ir import Function, Module
from l1ctl.sim.native.values import ADDRESS, REAL, Memory, Value, where
from l1ctl.sim.program import Program
from l1ctl.sim.tallies import Kind, Quantity, Tally

# Beside the table, each row of a tally has one of each of these, which last from step to step.
NOTES = ("last value", "last integrand", "lower limit", "upper limit")


def tally_rows(program: Program, tallies: Sequence[Tally]) -> dict[Tally, slice]:
    """The rows that each tally takes in one span of the table."""
    rows = lay_out(program)
    sizes = [
        1 if q.form == "norm" else rows[q.signal].stop - rows[q.signal].start for _, q in tallies
    ]
    ends = itertools.accumulate(sizes)
    return {k: slice(end - size, end) for k, size, end in zip(tallies, sizes, ends, strict=True)}


def height(rows: dict[Tally, slice]) -> int:
    return max((part.stop for part in rows.values()), default=0)


def write_tally(
    module: Module, variant: Variant, name: str, tallies: Sequence[Tally], rates: bool
) -> Function:
    """A function that updates one span of the table, `elapsed` seconds after its last call.

    It does either the tallies of rates or the others, as they fall due at different times.
    """
    code = module.function(name, w=ADDRESS, span=ADDRESS, notes=ADDRESS, elapsed=REAL)
    program, writer = variant.program, Writer(code, variant)
    rows, elapsed = tally_rows(program, tallies), code.parameters["elapsed"]
    span, notes = (Memory(code.parameters[k], REAL, variant.lanes) for k in ("span", "notes"))
    tables = [span, *(notes.after(k * height(rows)) for k in range(len(NOTES)))]
    quantities = {q: None for _, q in tallies if (q.form == "rates") == rates}
    signals = [signal for quantity in quantities for signal in quantity.signals]
    for definition in program.equations.needed_for(signals, program.latched):
        writer.define(definition)
    per_second = where(elapsed > 0, 1 / elapsed, 0) if rates else None

    for quantity in quantities:
        own = [tally for tally in tallies if tally[1] == quantity]
        places = [table.after(rows[tally].start) for tally in own for table in tables]
        for value, here in _values(writer, quantity, places):
            if per_second is not None:
                last_value = here[1]
                value, last_value[0] = (value - last_value[0]) * per_second, value
            for k, (kind, _) in enumerate(own):
                _update(kind, value, elapsed, rates, here[k * len(tables) :][: len(tables)])
    return code


def _update(
    kind: Kind, value: Value, elapsed: Value, is_mean: bool, places: Sequence[Memory]
) -> None:
    """Update one tally. Integrals use the trapezoidal rule, unless the value is already a mean."""
    tally, _, last_integrand, lower, upper = places
    if kind == "low":
        tally[0] = at_most(value, tally[0])
    elif kind in ("high", "peak"):
        tally[0] = at_least(value if kind == "high" else abs(value), tally[0])
    else:
        if kind == "at_limit":
            value = where((value < lower[0]) | (value > upper[0]), 1, 0)
        elif kind == "square":
            value = value * value
        if not is_mean:
            value, last_integrand[0] = (value + last_integrand[0]) * 0.5, value
        tally[0] += elapsed * value


def _values(
    writer: Writer, quantity: Quantity, places: Sequence[Memory]
) -> Iterator[tuple[Value, Sequence[Memory]]]:
    """Each value of the quantity, with its row of each of `places`."""
    code, names = writer.code, quantity.signals
    size = writer.rows[quantity.signal].stop - writer.rows[quantity.signal].start

    def difference(first: Value, second: Value | None = None) -> Value:
        return first if second is None else first - second

    if size > WRITTEN_OUT and quantity.form == "norm":
        norm, vectors = code.variable(REAL, writer.lanes), [*map(writer.stored, names)]
        norm[0] = 0
        for k in code.range(size):
            norm[0] = larger(norm[0], abs(difference(*(vector[k] for vector in vectors))))
        yield norm[0], places
    elif size > WRITTEN_OUT:
        for arrays in code.rows(size, *map(writer.stored, names), *places):
            yield difference(*(array[0] for array in arrays[: len(names)])), arrays[len(names) :]
    else:
        entries = [difference(*(writer.entry(name, k) for name in names)) for k in range(size)]
        if quantity.form == "norm":
            entries = [functools.reduce(larger, map(abs, entries))]
        for row, entry in enumerate(entries):
            yield entry, [place.after(row) for place in places]
