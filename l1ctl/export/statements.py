"""The law's definitions as C statements, and its numbers as C initializers."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import ArrayLike

from l1ctl.errors import DesignError
from l1ctl.expr.c_code import DTYPES, Precision, c_code, c_number
from l1ctl.law.equations import Definition, Product, Vector, locate
from l1ctl.law.open_law import OpenLaw


def initializer(values: ArrayLike, name: str, precision: Precision, unlimited: bool = False) -> str:
    """A number, or a vector or matrix in braces, with a line for each row.

    Only a limit, which may be absent, is allowed to be infinite: say so with `unlimited`.
    """
    array = np.asarray(values, float)
    peak = np.abs(array[~np.isinf(array)] if unlimited else array).max(initial=0)
    if not peak <= float(np.finfo(DTYPES[precision]).max):
        raise DesignError(
            f"cannot export: the constant {name} reaches {peak:.3g}, which overflows a C "
            f"{precision}. Use --precision double, or rescale the plant, the gains and the "
            "projection sets."
        )

    def braced(part: np.ndarray) -> str:
        if not part.ndim:
            return c_number(float(part), precision)
        return "{" + (",\n " if part.ndim > 1 else ", ").join(map(braced, part)) + "}"

    return braced(array)


def statements(
    law: OpenLaw,
    definitions: Sequence[Definition],
    results: Mapping[str, str],
    precision: Precision,
) -> list[str]:
    """A function's body, given the states `z` and the inputs `in`.

    The vectors in `results` go to the addresses given there.
    """
    reads = set().union(*(definition.reads for definition in definitions))
    lines = [f"const real *{name} = in->{name};" for name in law.inputs if name in reads]
    lines += [
        f"const real *{name} = z + {place.start};"
        for name, place in law.places.items()
        if place and name in reads
    ]
    for definition in definitions:
        name, size = definition.target.name, definition.target.size
        if size:
            storage = f"*{name} = {results[name]}" if name in results else f"{name}[{size}]"
            lines += ["", f"real {storage};", *_assignments(law, definition, precision)]
    return [part for line in lines for part in _wrapped(line)]


def start_statements(law: OpenLaw, precision: Precision) -> list[str]:
    """Set the entries of `z` that do not start at zero, given the first measurement `y`."""
    entries = enumerate(
        sympy.Array(law.start(np.array(list(Vector("y", len(law.controller.C_m))))))
    )
    return [f"z[{k}] = {c_code(entry, precision)};" for k, entry in entries if entry != 0]


def _assignments(law: OpenLaw, definition: Definition, precision: Precision) -> Iterator[str]:
    target = definition.target
    looped = [p for p in definition.products if p.is_large]
    for row, entry in enumerate(definition.entries):
        constants = (s for s in entry.free_symbols if locate(s)[0] in law.constants)
        with sympy.evaluate(False):
            entry = entry.xreplace({s: sympy.Symbol(f"k.{s.name}", real=True) for s in constants})
        terms = [] if entry == 0 else [c_code(entry, precision)]
        terms += (
            _term(product, row, column)
            for product in definition.products
            if product not in looped
            for column in range(product.vector.size)
        )
        yield f"{target[row]} = {' '.join(terms).removeprefix('+ ') or 0};"
    for product in looped:
        sign, term = _term(product, "i", "j").split()
        yield f"for (int i = 0; i < {product.rows}; ++i)"
        yield f"    for (int j = 0; j < {product.vector.size}; ++j)"
        yield f"        {target.name}[i] {sign}= {term};"


def _term(product: Product, row: int | str, column: int | str) -> str:
    sign = "+" if product.sign > 0 else "-"
    return f"{sign} k.{product.matrix}[{row}][{column}]*{product.vector.name}[{column}]"


def _wrapped(line: str) -> list[str]:
    """Break only at spaces, since a break anywhere else could split a name or a number."""
    parts = textwrap.wrap(
        line, 96, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return parts or [""]
