"""The names that expressions may use, and definitions that refer to one another."""

import functools
import graphlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr import nodes, symbols
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.syntax.parse import RESERVED, parse
from l1ctl.expr.syntax.tokens import tokenize
from l1ctl.expr.table import Table
from l1ctl.spec.faults import Fault, brief, count, suggest
from l1ctl.spec.literals import INFINITIES, Scalar
from l1ctl.spec.values import Blocked, Values, constant

T = TypeVar("T")

_LAPLACE = {"s": "the Laplace variable"}
_FIXED = {"t": "time", "pi": "a constant", "inf": "infinity", "nan": "NaN"}


class Scope(NamedTuple):
    names: Mapping[str, Any]  # expressions, or numbers
    vectors: Mapping[str, Sequence[sympy.Expr]]

    def plus(self, names: Mapping[str, Any]) -> "Scope":
        return Scope({**self.names, **names}, self.vectors)

    def parse(self, value: Scalar) -> sympy.Expr:
        if value in INFINITIES:
            raise Fault("is infinite; give a finite number")
        try:
            return parse(str(value), self.names, self.vectors)
        except ExpressionError as error:
            raise Fault(f": {error.message}", value, error.offset) from None

    def parse_each(self, value: Any, size: int, why: str) -> tuple[sympy.Expr, ...]:
        """`size` expressions, from a list, from a log, or from one that repeats."""
        if isinstance(value, dict):
            return _logged(value, size, why)
        if not isinstance(value, list):
            return (self.parse(value),) * size
        if len(value) != size:
            raise Fault(
                f"is a list of {len(value)}, but {why}; give it {size}, with commas between"
            )
        return tuple(map(self.parse, value))


def _logged(log: Mapping[str, Any], size: int, why: str) -> tuple[sympy.Expr, ...]:
    t = np.array(log["t"])
    columns = np.reshape(log["values"], (len(t), -1)).T
    if len(columns) not in (1, size):
        raise Fault(
            f"has {count(len(columns), 'column')} of values, but {why}; choose {size} with "
            f"`columns: {list(range(2, size + 2))}`, by number or by name, or list the file under "
            "tables and use its columns in expressions"
        )
    signals = tuple(nodes.lookup(Table("logged", [t], column), symbols.TIME) for column in columns)
    return signals * (size // len(signals))


def scope_of(values: Values, states: tuple[str, ...] = (), inputs: tuple[str, ...] = ()) -> Scope:
    """`signal_scope` with a spec's parameters and tables."""
    return signal_scope(tuple(values.parameters), states, inputs).plus(values.tables)


@functools.lru_cache(maxsize=64)
def signal_scope(
    parameters: tuple[str, ...], states: tuple[str, ...] = (), inputs: tuple[str, ...] = ()
) -> Scope:
    """t, the parameters as symbols, and any states and inputs by name and by number."""
    names, vectors = {"t": symbols.TIME}, {}
    for letter, given, symbol in (("x", states, symbols.state), ("u", inputs, symbols.plant_input)):
        if given:
            vectors[letter] = tuple(map(symbol, range(len(given))))
            names |= {f"{letter}{i + 1}": entry for i, entry in enumerate(vectors[letter])}
            names |= {n: e for n, e in zip(given, vectors[letter], strict=True) if n.isidentifier()}
    return Scope(names | {name: symbols.parameter(name) for name in parameters}, vectors)


@functools.lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The names in an expression; none if it is malformed, which parsing it will report."""
    try:
        tokens = tokenize(text.replace("±", "+"))  # which stands for a pair of poles
        return tuple(token.text for token in tokens if token.kind == "name")
    except ExpressionError:
        return ()


def names_in(value: Any) -> list[str]:
    """Returns the names in all the expressions of a document, or of one value in it."""
    if isinstance(value, Mapping | list):
        items = value.values() if isinstance(value, Mapping) else value
        return [name for item in items for name in names_in(item)]
    return list(words(value)) if isinstance(value, str) else []


def _mentions(definitions: Mapping[str, Scalar]) -> dict[str, list[str]]:
    """The other definitions that each expression uses."""
    return {
        name: [word for word in words(text) if word in definitions]
        for name, text in definitions.items()
        if isinstance(text, str)
    }


def check_name(name: str, taken: Mapping[str, str]) -> None:
    """Refuse a name that expressions could not use, or would take for something else."""
    if not name.isidentifier():
        raise Fault(
            f": {brief(name)} is no name; use letters, digits and _, starting with a letter", name
        )
    meaning = "a function" if name in RESERVED else _FIXED.get(name) or taken.get(name)
    if meaning:
        raise Fault(f": the name {name} already stands for {meaning}; choose another", name)


def resolved(
    values: Values,
    key: str,
    definitions: Mapping[str, Scalar],
    evaluate: Callable[[Scalar, Mapping[str, T]], T],
    unknown: Callable[[str], T],
) -> dict[str, T]:
    """evaluate(definition, names) for each definition, after those that it mentions.

    `unknown` gives a stand-in for a name still to come, so that a misspelling can suggest it.
    """
    mentions = _mentions(definitions)
    order = [name for name in definitions if name not in mentions]
    try:
        if mentions:
            order += filter(
                mentions.__contains__, graphlib.TopologicalSorter(mentions).static_order()
            )
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        problem = f"depends on itself ({' → '.join(cycle)}); give one of them its own value"
        values.refuse(f"{key}.{cycle[0]}", Fault(problem, definitions[cycle[0]]))
        raise Blocked from None
    results, failed = {name: unknown(name) for name in definitions}, set[str]()
    for name in order:
        try:
            if failed.isdisjoint(mentions.get(name, ())):
                results[name] = evaluate(definitions[name], results)
                continue
        except Fault as fault:
            values.refuse(f"{key}.{name}", fault)
        failed.add(name)
    if failed:
        raise Blocked
    return results


def read_tables(values: Values) -> dict[str, Table]:
    def table(name: str, data: Mapping[str, Any]) -> Table:
        check_name(name, _LAPLACE | dict.fromkeys(("x", "u", "delta"), "a variable"))
        return Table(str(name), [data[axis] for axis in "xy" if axis in data], data["values"])

    tables = values.each("tables", table)
    values.depend_on("tables")
    return tables


def read_parameters(values: Values, key: str = "parameters") -> dict[str, float]:
    """Every parameter's value, with the definitions under `key` in place of the usual ones."""

    def definition(name: str, value: Scalar) -> Scalar:
        check_name(name, _LAPLACE | dict.fromkeys(values.tables, "a table"))
        return value

    def replacement(name: str, value: Scalar) -> Scalar:
        check_parameter(values, name)
        return value

    def value_of(definition: Scalar, others: Mapping[str, float]) -> float:
        return constant(definition, {**others, **values.tables} if values.tables else others)

    definitions = values.each("parameters", definition)
    if key != "parameters":
        definitions |= values.each(key, replacement)
    values.depend_on("parameters", key)
    return resolved(values, key, definitions, value_of, lambda name: 1.0)


def parameter_spans(
    values: Values, ranges: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """The stated ranges, and those that they give the parameters that are defined from them."""
    if not ranges:
        return {}
    spans, definitions = dict(ranges), values.raw("parameters")
    mentions = {name: used for name, used in _mentions(definitions).items() if name not in ranges}
    for name in graphlib.TopologicalSorter(mentions).static_order():
        if not spans.keys().isdisjoint(mentions.get(name, ())):
            low, high = extremes(values, definitions[name], spans)[:, 0].tolist()
            spans[name] = low, high
    return spans


def extremes(values: Values, numbers: Any, spans: Mapping[str, tuple[float, float]]) -> Array:
    """Bounds on each entry of a constant, or of lists of them, over the spans: 2×N."""

    def ends(number: Scalar) -> Sequence[float]:
        used = [word for word in words(str(number)) if word in values.parameters]
        if spans.keys().isdisjoint(used):
            return (values.evaluate(number),) * 2
        taken = {word: (values.parameters[word], *spans.get(word, ())) for word in used}
        cells = tuple((symbols.parameter(k), min(v), max(v)) for k, v in taken.items())
        expression = signal_scope(tuple(taken)).plus(values.tables).parse(number)
        return list(ranges_over([expression], {}, cells)[:, 0])

    return np.array([*map(ends, np.array(numbers, object).flat)]).T


def check_parameter(values: Values, name: str) -> None:
    if name not in values.parameters:
        remedy = suggest(name, values.parameters, "define it under parameters")
        raise Fault(f"is not a parameter; {remedy}", name)
