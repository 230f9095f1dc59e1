"""Symbolic equations between named vectors, from which every form of the loop is produced.

Products with matrices stay whole, so that code for a large plant can use loops.
"""

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy

from l1ctl.expr.nodes import symbols_of

Shapes = Mapping[str, tuple[int, ...]]

WRITTEN_OUT_PRODUCT = 40  # entries of its matrix, at most


@dataclass(frozen=True)
class Vector:
    """A named vector. Its entries are the symbols name[0], name[1], …"""

    name: str
    size: int

    def __getitem__(self, index: int) -> sympy.Symbol:
        return sympy.Symbol(f"{self.name}[{index}]", real=True)

    def __iter__(self) -> Iterator[sympy.Symbol]:
        return (self[index] for index in range(self.size))


def locate(symbol: sympy.Symbol) -> tuple[str, int]:
    """The name of the vector that `symbol` is an entry of, and its index there."""
    name, index = symbol.name[:-1].split("[")
    return name, int(index)


@dataclass(frozen=True)
class Product:
    """sign · matrix · vector, for a named constant matrix."""

    matrix: str
    rows: int
    vector: Vector
    sign: int = 1

    def __neg__(self) -> "Product":
        return replace(self, sign=-self.sign)

    @property
    def is_large(self) -> bool:
        """Whether to print it as a loop: written out, it would be long, and slow to compile."""
        return self.rows * self.vector.size > WRITTEN_OUT_PRODUCT


@dataclass(frozen=True)
class Definition:
    """target = entries + Σ products."""

    target: Vector
    entries: tuple[sympy.Expr, ...]
    products: tuple[Product, ...]

    @functools.cached_property
    def reads(self) -> set[str]:
        symbols = set().union(*map(symbols_of, self.entries))
        return {locate(symbol)[0] for symbol in symbols} | {p.vector.name for p in self.products}


@dataclass
class Equations:
    """Definitions in an order in which they can be evaluated, over constants of known shapes."""

    shapes: Shapes
    definitions: dict[str, Definition] = field(default_factory=dict)
    inputs: dict[str, Vector] = field(default_factory=dict)

    def constant(self, name: str) -> Vector:
        (size,) = self.shapes[name]
        return Vector(name, size)

    def input(self, name: str, size: int) -> Vector:
        """A state, or a signal that comes from outside the equations."""
        return self.inputs.setdefault(name, Vector(name, size))

    def times(self, matrix: str, vector: Vector) -> Product:
        return Product(matrix, self.shapes[matrix][0], vector)

    def define(self, name: str, *terms: Product | Iterable[sympy.Expr]) -> Vector:
        """Name the sum of `terms`: products, and vectors given entry by entry."""
        products = tuple(term for term in terms if isinstance(term, Product))
        vectors = [list(term) for term in terms if not isinstance(term, Product)]
        size = products[0].rows if products else len(vectors[0])
        entries = tuple(sympy.Add(*(vector[i] for vector in vectors)) for i in range(size))
        self.definitions[name] = Definition(Vector(name, size), entries, products)
        return Vector(name, size)

    def rate(self, state: Vector, *terms: Product | Iterable[sympy.Expr]) -> None:
        self.define(rate_of(state.name), *terms)

    def needed_for(self, targets: Iterable[str], known: Collection[str] = ()) -> list[Definition]:
        """The definitions that `targets` depend on, given the vectors `known`.

        Each comes as late as it can, so that few values are alive at once.
        """
        found: dict[str, Definition] = {}

        def visit(name: str) -> None:
            if name in self.definitions and name not in known and name not in found:
                for read in sorted(self.definitions[name].reads):
                    visit(read)
                found[name] = self.definitions[name]

        for target in targets:
            visit(target)
        return list(found.values())


def rate_of(state: str) -> str:
    return f"{state}_rate"


def clip(value: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    # sympy's attempt to order the arguments is slow, and cannot succeed on plain symbols.
    return sympy.Min(sympy.Max(value, low, evaluate=False), high, evaluate=False)
