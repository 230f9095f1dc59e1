"""Write a program as numba source, over one workspace that holds `lanes` runs side by side.

Entry k of a vector at row R lies at w[(R + k) · lanes + lane]. All offsets are constants, so the
compiler sees that nothing overlaps and turns each loop over the lanes into vector instructions.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import sympy

from l1ctl.expr.code import FUNCTIONS, python_code
from l1ctl.law.equations import Definition, Product, locate
from l1ctl.sim.program import NEW, STEP_ENDS, Program


def lay_out(program: Program) -> dict[str, slice]:
    """The rows of the workspace that each vector takes. Matrices are stored by columns."""
    eq, states = program.equations, (*program.flowing, *program.sampled)
    sizes = {v.name: v.size for v in states}
    sizes |= {f"{v.name}_{end}": v.size for end in STEP_ENDS for v in states}
    sizes |= {name: math.prod(shape) for name, shape in eq.shapes.items()}
    sizes |= {name: v.size for name, v in eq.inputs.items()}
    sizes |= {name: d.target.size for name, d in eq.definitions.items() if not name.startswith(NEW)}
    sizes["clock_lanes"] = 1
    ends = itertools.accumulate(sizes.values())
    rows = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
    return rows | {NEW + name: place for name, place in rows.items()}


def kernel_source(program: Program, lanes: int) -> str:
    """A module with one C-callable function of the workspace for each function of `program`."""
    writer = _Writer(lay_out(program), lanes)
    library = sorted({*FUNCTIONS.values(), "sqrt"} - {"abs", "floor", "sign"})
    lines = [
        f"from math import {', '.join(library)}",
        "from numba import cfunc, types",
        "from numpy import floor, sign",
        "from l1ctl.sim.lookup import lookup",
        "from l1ctl.sim.vector_math import OPTIONS, add_product, larger, smaller, where",
        # The C library is the faster for one number at a time, but for its tanh.
        f"from l1ctl.sim.vector_math import {'cos, exp, sin, tanh' if lanes > 1 else 'tanh'}",
    ]
    for name, targets in program.functions.items():
        if targets:
            definitions = program.equations.needed_for(targets, program.latched - set(targets))
            write = writer.clock if name == "clock" else writer.body
            lines += [
                "",
                "@cfunc(types.void(types.CPointer(types.float64)), cache=CACHE, **OPTIONS)",
                f"def {name}(w):",
                *(f"    {line}" for line in write(_early(definitions), targets)),
            ]
    return "\n".join(lines) + "\n"


def _early(definitions: Sequence[Definition]) -> list[Definition]:
    """Overwrite each vector as soon as nothing else needs it, which frees its rate's registers."""
    ordered = [d for d in definitions if not d.target.name.startswith(NEW)]
    for new in (d for d in definitions if d.target.name.startswith(NEW)):
        old = new.target.name.removeprefix(NEW)
        before = (k for k, d in enumerate(ordered) if d.target.name in new.reads or old in d.reads)
        ordered.insert(1 + max(before, default=-1), new)
    return ordered


class _Writer:
    def __init__(self, rows: Mapping[str, slice], lanes: int) -> None:
        self.rows, self.lanes = rows, lanes

    def at(self, name: str, index: int | str, lane: str = "i") -> str:
        start = self.rows[name].start
        if isinstance(index, int):
            return f"w[{(start + index) * self.lanes} + {lane}]"
        return f"w[({start} + {index}) * {self.lanes} + {lane}]"

    def clock(self, definitions: Sequence[Definition], targets: Collection[str]) -> Iterator[str]:
        """Terms of t alone: where all lanes share their numbers, one lane computes them."""
        if self.lanes == 1:
            yield from self.body(definitions, targets)
            return
        yield f"distinct = int({self.at('clock_lanes', 0, '0')})"
        yield from self.lane_loop(definitions, targets, "distinct")
        yield "if distinct == 1:"
        for target in (d.target for d in definitions):
            for k in range(target.size):
                yield f"    value = {self.at(target.name, k, '0')}"
                yield f"    for i in range({self.lanes}): {self.at(target.name, k)} = value"

    def body(self, definitions: Sequence[Definition], targets: Collection[str]) -> Iterator[str]:
        """Runs of small definitions share one loop over the lanes, and stay in registers."""
        start = 0
        for end, definition in enumerate(definitions, 1):
            looped = [p for p in definition.products if p.is_large]
            if looped or end == len(definitions):
                kept = {*targets, definition.target.name, *(p.vector.name for p in looped)}
                kept = kept.union(*(later.reads for later in definitions[end:]))
                yield from self.lane_loop(definitions[start:end], kept, str(self.lanes))
                for product in looped:
                    yield from self.product_loop(definition.target.name, product)
                start = end

    def lane_loop(
        self, definitions: Sequence[Definition], kept: Collection[str], count: str
    ) -> Iterator[str]:
        local = {definition.target.name for definition in definitions}

        def name_of(symbol: sympy.Symbol) -> str:
            name, index = locate(symbol)
            return f"{name}_{index}" if name in local else self.at(name, index)

        yield f"for i in range({count}):"
        for definition in definitions:
            target = definition.target
            shared, entries = python_code(definition.entries, name_of, f"{target.name}_part")
            yield from (f"    {statement}" for statement in shared)
            for row, entry in enumerate(entries):
                terms = [] if definition.entries[row] == 0 else [entry]
                terms += [
                    f"{'+' if p.sign > 0 else '-'} {self.at(p.matrix, column * p.rows + row)}"
                    f" * {name_of(p.vector[column])}"
                    for p in definition.products
                    if not p.is_large
                    for column in range(p.vector.size)
                ]
                yield f"    {name_of(target[row])} = {' '.join(terms) or '0.0'}"
            # Stored at once, a value frees its register.
            for row in range(target.size if target.name in kept else 0):
                yield f"    {self.at(target.name, row)} = {name_of(target[row])}"
        yield "    pass"

    def product_loop(self, target: str, product: Product) -> Iterator[str]:
        matrix = self.rows[product.matrix].start, product.rows, product.vector.size
        vector, out = self.rows[product.vector.name].start, self.rows[target].start
        yield f"add_product(w, {out}, {float(product.sign)}, *{matrix}, {vector}, {self.lanes})"
