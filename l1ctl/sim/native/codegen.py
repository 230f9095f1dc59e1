"""A program's equations as functions of one workspace, which holds `lanes` runs side by side.

Entry k of a vector at row R lies at w[(R + k) · lanes + lane].
"""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import sympy

from l1ctl.law.equations import Definition, Product, locate
from l1ctl.sim.native.common import MULTIPLY, SKIP, SUBTRACT, Common
from l1ctl.sim.native.expressions import Expressions
from l1ctl.sim.native.ir import Function, Module, add_product
from l1ctl.sim.native.values import ADDRESS, REAL, Memory, Value
from l1ctl.sim.program import Program
from l1ctl.sim.tallies import Tally

# Room for each state within a step. `l1ctl.sim.native.stages` says what they hold.
COPIES = ("start", "result", "third")
# A longer vector is moved by a loop: written out, it would be slow to compile.
WRITTEN_OUT = 16


class Variant(NamedTuple):
    """A program with the options that select one compiled kernel for it."""

    program: Program
    lanes: int
    common: Common = Common()
    tallies: tuple[Tally, ...] = ()


@functools.lru_cache(maxsize=64)
def lay_out(program: Program) -> dict[str, slice]:
    """The rows of the workspace that each vector takes. Matrices are stored by columns."""
    eq, states = program.equations, (*program.flowing, *program.sampled)
    sizes = {v.name: v.size for v in states}
    sizes |= {f"{v.name}_{end}": v.size for end in COPIES for v in states}
    sizes |= {name: v.size for name, v in eq.inputs.items()}
    sizes |= {name: d.target.size for name, d in eq.definitions.items()}
    sizes["constants"] = 0  # marks where they begin
    sizes |= {name: math.prod(shape) for name, shape in eq.shapes.items()}
    sizes |= {span_of(name): 2 * eq.shapes[name][1] for name in tall_matrices(program)}
    ends = itertools.accumulate(sizes.values())
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


def tall_matrices(program: Program) -> list[str]:
    """Returns the tall matrices. Being sparse, only a span of each of their columns is read."""
    shapes = program.equations.shapes.items()
    return [name for name, shape in shapes if len(shape) == 2 and shape[0] > WRITTEN_OUT]


def span_of(matrix: str) -> str:
    """Names the vector that holds each column's first nonzero row, and the length from there."""
    return f"{matrix}_span"


def write_function(module: Module, variant: Variant, name: str) -> Function:
    """A function of the workspace that stores the vectors `program.functions[name]`."""
    program = variant.program
    targets = program.functions.get(name, ())
    writer = Writer(module.function(name, w=ADDRESS), variant)
    for definition in program.equations.needed_for(targets, program.latched - set(targets)):
        writer.define(definition)
        # What `observe` passes through tells the cause of a failure.
        if definition.target.name in targets or name == "observe":
            writer.stored(definition.target.name)
    return writer.code


class Writer:
    """Writes the code for definitions. Small vectors stay in registers until they are `stored`.

    What the lanes have in common is read from the first, and so computed once. It is stored in all.
    """

    def __init__(self, code: Function, variant: Variant, **moved: str) -> None:
        """`moved` names the vectors that are to be read from the rows of others."""
        program, self.lanes, self.common, _ = variant
        self.patterns = dict(self.common.patterns)
        self.code, self.rows = code, lay_out(program)
        self.rows = self.rows | {name: self.rows[other] for name, other in moved.items()}
        self.workspace = Memory(code.parameters["w"], REAL, self.lanes)
        self.limits: Collection[str] = set(program.equations.shapes) - {"number"}
        self.registers: dict[str, Mapping[int, Value]] = {}
        self.unstored: set[str] = set()

    def entry(self, name: str, index: int) -> Value:
        if name in self.registers:
            return self.registers[name][index]
        return self.read(self.stored(name).after(index), name)

    def read(self, entry: Memory, name: str) -> Value:
        """The first row of `entry`, which lies in the vector `name` or in a copy of it."""
        return (entry.in_rows_of(1) if name in self.common.vectors else entry)[0]

    def stored(self, name: str) -> Memory:
        if name in self.unstored:
            self.unstored.remove(name)
            for index, value in self.registers[name].items():
                self.workspace[self.rows[name].start + index] = value
        memory = self.workspace.after(self.rows[name].start)
        return memory.in_rows_of(1) if name in self.common.matrices else memory

    def define(self, definition: Definition) -> None:
        name, size = definition.target.name, definition.target.size
        value_of = Expressions(
            self.code,
            self.lanes,
            lambda symbol: self.entry(*locate(symbol)),
            lambda symbol: locate(symbol)[0] in self.limits,
        )
        is_long = size > WRITTEN_OUT
        written = [
            p
            for p in definition.products
            if p.matrix in self.patterns or not (p.is_large or is_long)
        ]
        looped = [p for p in definition.products if p not in written]
        if is_long:
            out = self.stored(name)
            for (rest,) in () if written else self.code.rows(size, out):
                rest[0] = 0
            for row, entry in enumerate(definition.entries):
                if written or entry != 0:
                    out[row] = self.row(entry, written, row, value_of)
        else:
            entries = enumerate(definition.entries)
            self.registers[name] = {
                k: self.row(entry, written, k, value_of) for k, entry in entries
            }
            self.unstored.add(name)
        for p in looped:
            out, matrix, vector = map(self.stored, (name, p.matrix, p.vector.name))
            self.registers.pop(name, None)
            spans = self.stored(span_of(p.matrix)) if span_of(p.matrix) in self.rows else None
            add_product(out, matrix, vector, (p.rows, p.vector.size), p.sign, spans)

    def row(
        self, entry: sympy.Expr, products: Sequence[Product], row: int, value_of: Expressions
    ) -> Value:
        """An entry, with its part of each of the products."""
        total = None if entry == 0 else value_of(entry)
        for p in products:
            pattern = self.patterns.get(p.matrix)
            for column in range(p.vector.size):
                place = column * p.rows + row
                if (action := pattern[place] if pattern else MULTIPLY) == SKIP:
                    continue
                term = self.entry(p.vector.name, column)
                if action == MULTIPLY:
                    term = self.entry(p.matrix, place) * term
                is_added = (p.sign > 0) != (action == SUBTRACT)
                if total is None:
                    total = term if is_added else -term
                else:
                    total = total + term if is_added else total - term
        return value_of(sympy.S.Zero) if total is None else total
