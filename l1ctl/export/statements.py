"""The law's definitions as C statements, and its numbers as C initializers."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.export.simplify import simplified
from l1ctl.expr.c_code import DTYPES, Precision, c_code, c_number
from l1ctl.law.equations import Definition, Product, Vector, locate
from l1ctl.law.open_law import OpenLaw

# A term that is written out takes half the instructions of one in a loop, and four times the
# memory. So a product is a loop only where its matrix has more nonzero entries than both allow.
_MOST_WRITTEN_OUT, _DENSEST_WRITTEN_OUT = 100, 1 / 3


@dataclass(frozen=True)
class Body:
    """The lines of a function, and the constants that they read from the table `k`."""

    lines: list[str]
    tabled: set[str]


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
    forms: Sequence[Sequence[Definition]],
    results: Mapping[str, str],
    precision: Precision,
) -> Body:
    """A function's body, given the states `z` and the inputs `in`.

    The vectors in `results` go to the addresses given there. A second form of the definitions is
    that for a measured actuator, and the code branches only where the two differ.
    """
    needed = simplified(forms, results, law.constants)
    definitions = [definition for alternatives in needed for definition in alternatives]
    reads = set().union(*(definition.reads for definition in definitions))
    inputs = [f"const real *{name} = in->{name};" for name in law.inputs if name in reads]
    states = [
        f"const real *{name} = z + {place.start};"
        for name, place in law.places.items()
        if place and name in reads
    ]
    lines = (inputs or ["(void)in;"]) + (states or ["(void)z;"])
    for alternatives in needed:
        name, size = alternatives[0].target.name, alternatives[0].target.size
        if not size:
            continue
        storage = f"*{name} = {results[name]}" if name in results else f"{name}[{size}]"
        lines += ["", f"real {storage};"]
        modelled, *others = (list(_assignments(law, each, precision)) for each in alternatives)
        if others:
            lines += ["if (in->measured) {", *(f"    {line}" for line in others[0]), "} else {"]
            lines += [*(f"    {line}" for line in modelled), "}"]
        else:
            lines += modelled
    looped = {p.matrix for each in definitions for p in each.products if _is_looped(law, p)}
    wrapped = [part for line in lines for part in _wrapped(line)]
    return Body(wrapped, looped | (reads & law.constants.keys()))


def start_statements(law: OpenLaw, precision: Precision) -> list[str]:
    """Set the entries of `z` that do not start at zero, given the first measurement `y`."""
    entries = enumerate(
        sympy.Array(law.start(np.array(list(Vector("y", len(law.controller.C_m))))))
    )
    return [f"z[{k}] = {c_code(entry, precision)};" for k, entry in entries if entry != 0]


def _is_looped(law: OpenLaw, product: Product) -> bool:
    matrix = law.constants[product.matrix]
    return bool(
        np.count_nonzero(matrix) > max(_MOST_WRITTEN_OUT, _DENSEST_WRITTEN_OUT * matrix.size)
    )


def _assignments(law: OpenLaw, definition: Definition, precision: Precision) -> Iterator[str]:
    target, products = definition.target, definition.products
    looped = [product for product in products if _is_looped(law, product)]
    if products:
        named = " ".join(f"{_sign(p.sign)} {p.matrix} {p.vector.name}" for p in products)
        has_more = any(entry != 0 for entry in definition.entries)
        yield f"/* ... {named} */" if has_more else f"/* {named.removeprefix('+ ')} */"
    for row, entry in enumerate(definition.entries):
        constants = (s for s in entry.free_symbols if locate(s)[0] in law.constants)
        with sympy.evaluate(False):
            entry = entry.xreplace({s: sympy.Symbol(f"k.{s.name}", real=True) for s in constants})
        terms = [] if entry == 0 else [c_code(entry, precision)]
        for product in products:
            if product not in looped:
                terms += _terms(product, law.constants[product.matrix][row], precision)
        total = " ".join(terms)
        total = f"-{total[2:]}" if total.startswith("- ") else total.removeprefix("+ ")
        yield f"{target[row]} = {total or 0};"
    for product in looped:
        term = f"k.{product.matrix}[i][j]*{product.vector.name}[j]"
        yield f"for (int i = 0; i < {product.rows}; ++i) {{"
        yield "    real sum = 0;"
        yield f"    for (int j = 0; j < {product.vector.size}; ++j) sum += {term};"
        yield f"    {target.name}[i] {_sign(product.sign)}= sum;"
        yield "}"


def _terms(product: Product, row: Array, precision: Precision) -> Iterator[str]:
    """Yields the signed terms of one row of a product, with no factor of zero or one."""
    one = c_number(1, precision)
    for entry, value in zip(product.vector, row, strict=True):
        if value:
            factor = initializer(abs(value), product.matrix, precision)
            yield f"{_sign(product.sign * value)} {f'{factor}*' if factor != one else ''}{entry}"


def _sign(value: float) -> str:
    return "+" if value > 0 else "-"


def _wrapped(line: str) -> list[str]:
    """Break only at spaces, since a break anywhere else could split a name or a number."""
    indent = " " * (4 + len(line) - len(line.lstrip()))
    parts = textwrap.wrap(
        line, 96, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return parts or [""]
