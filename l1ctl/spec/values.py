"""A document's values as numbers and arrays, with each fault recorded against its key."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from l1ctl.arrays import Array
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.syntax.parse import number
from l1ctl.expr.table import Table
from l1ctl.spec.document import BROKEN, Document
from l1ctl.spec.faults import Fault, Faults, brief
from l1ctl.spec.keys import KEYS
from l1ctl.spec.literals import INFINITIES, Scalar

T = TypeVar("T")


class Blocked(Exception):
    """A value that the rest depends on has a fault, which is already recorded."""


def constant(value: Scalar, names: Mapping[str, Any], infinite: bool = False) -> float:
    """The value of a number or a constant expression."""
    if not isinstance(value, str):
        return float(value)
    if value in INFINITIES:
        if not infinite:
            raise Fault("is infinite; give a finite number")
        return float(value)
    try:
        return number(value, names) + 0.0
    except ExpressionError as error:
        raise Fault(f": {error.message}", value, error.offset) from None


def frozen(array: Any) -> Array:
    array = np.array(array, dtype=float, order="C")
    array.flags.writeable = False
    return array


class Values:
    """Reads a document's keys. One that is absent, or at fault, reads as None."""

    def __init__(self, document: Document, faults: Faults) -> None:
        self.document, self.faults = document, faults
        self.parameters: Mapping[str, float] = {}
        self.tables: Mapping[str, Table] = {}
        self.chosen: dict[str, Any] = {}
        self.failed: set[str] = set()
        self.reached: set[str] = set()

    @property
    def constants(self) -> Mapping[str, Any]:
        """The names that may stand in any number."""
        return {**self.parameters, **self.tables} if self.tables else self.parameters

    def raw(self, key: str) -> Any:
        value: Any = self.document
        for part in key.split("."):
            if value is None or value is BROKEN:
                break
            value = value.get(part)
        return value

    def has(self, key: str) -> bool:
        value = self.raw(key)
        return value is not None and value is not BROKEN

    def sound(self, key: str) -> bool:
        """Whether the key is free of faults so far."""
        return key not in self.failed and self.raw(key) is not BROKEN

    def refuse(self, key: str, problem: str | Fault) -> None:
        self.failed.add(key)
        self.faults.add(key, Fault(problem) if isinstance(problem, str) else problem)

    def require(self, key: str, example: str) -> None:
        if self.raw(key) is None:
            self.refuse(key, f"is missing; add {example}")

    def depend_on(self, *keys: str) -> None:
        """Stop if any of these keys is at fault, as all that follows would only repeat it."""
        if not all(map(self.sound, keys)):
            raise Blocked

    def choose(self, key: str, value: T) -> T:
        """Note a default that a reader of the report should see."""
        if self.raw(key) is None:
            self.chosen[key] = value
        return value

    def read(self, key: str, convert: Callable[..., T], *arguments: Any) -> Any:
        """convert(value, *arguments) of the key's value, or of its default in the table."""
        value = self.raw(key)
        self.reached.add(key)
        if value is None:
            value = KEYS[key].default
        if value is None or value is BROKEN:
            return None
        try:
            return convert(value, *arguments)
        except Fault as fault:
            self.refuse(key, fault)
            return None

    def each(self, key: str, convert: Callable[[str, Any], T]) -> dict[str, T]:
        """convert(name, value) for the entries of a named key that have no fault."""
        entries, results = self.raw(key) or {}, {}
        self.reached.add(key)
        for name, value in () if entries is BROKEN else entries.items():
            try:
                if value is not BROKEN:
                    results[str(name)] = convert(name, value)
            except Fault as fault:
                self.refuse(f"{key}.{name}", fault)
            if name not in results:
                self.failed.add(key)
        return results

    def evaluate(self, value: Any, infinite: bool = False) -> Any:
        """Nested lists of floats in place of numbers and constant expressions."""
        if isinstance(value, list):
            return [v if type(v) is float else self.evaluate(v, infinite) for v in value]
        return constant(value, self.constants, infinite)

    def number(self, key: str) -> Any:
        return self.read(key, lambda value: signed(self.evaluate(value), key))

    def integer(self, key: str) -> Any:
        def convert(value: Scalar) -> int:
            exact = signed(value if isinstance(value, int) else self.evaluate(value), key)
            if exact != math.floor(exact) or exact >= 2**63:
                raise Fault(f"must be a whole number below 2^63, but is {exact:g}")
            return int(exact)

        return self.read(key, convert)

    def array(self, key: str, shape: Callable[..., Any], *sizes: Any) -> Any:
        """The key's numbers, fitted by one of the functions in `shapes`."""

        def convert(value: Any) -> Array:
            numbers = self.evaluate(value, key.endswith((".rate_limit", ".noise_bound")))
            if KEYS[key].sign and KEYS[key].kind != "weight":
                signed(min(numbers) if isinstance(numbers, list) else numbers, key)
            return frozen(shape(np.array(numbers), *sizes))

        return self.read(key, convert)

    def choice(self, key: str) -> Any:
        def convert(value: str) -> str:
            if value.lower() not in KEYS[key].choices:
                *others, last = KEYS[key].choices
                raise Fault(f"must be {', '.join(others)} or {last}, but is {brief(value)}")
            return value.lower()

        return self.read(key, convert)


def signed(value: float, key: str) -> float:
    """`value`, if it has the sign that the table demands of `key`."""
    sign = KEYS[key].sign
    if sign and (value < 0 or (value == 0 and sign == "positive")):
        raise Fault(
            f"must be {'positive' if sign == 'positive' else 'zero or more'}, not {value:g}"
        )
    return value
