"""Memoization by value, so that a sweep repeats only the design work that its keys change."""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_MANY_FIELDS = 20


def freeze(value: Any) -> Hashable:
    """A hashable stand-in for `value`, equal exactly when the contents are equal."""
    kind: type = type(value)
    return _freezer(kind)(value)


@functools.cache
def _freezer(kind: type) -> Callable[[Any], Hashable]:
    """Found once for each type, as every run of a sweep freezes hundreds of values."""
    if issubclass(kind, np.ndarray):
        return lambda array: (array.shape, array.tobytes())
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.compare]

        def fields(record: Any) -> Hashable:
            return (kind, *[freeze(getattr(record, name)) for name in names])

        is_fixed = kind.__dataclass_params__.frozen  # type: ignore[attr-defined]
        return _once_for_each(fields) if is_fixed and len(names) >= _MANY_FIELDS else fields
    if issubclass(kind, Mapping):
        return lambda mapping: tuple([(key, freeze(item)) for key, item in mapping.items()])
    if issubclass(kind, list | tuple):
        return lambda items: tuple(map(freeze, items))
    return lambda value: value


def _once_for_each(function: Callable[[Any], Hashable]) -> Callable[[Any], Hashable]:
    """Keep the result for as long as the object lives: a controller is frozen for every stage."""
    known: dict[int, Hashable] = {}

    def cached(record: Any) -> Hashable:
        if (found := known.get(id(record))) is None:
            found = known[id(record)] = function(record)
            weakref.finalize(record, known.pop, id(record), None)
        return found

    return cached


class _Call:
    """A deferred call that compares by the value of its arguments."""

    def __init__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.args, self.kwargs = args, kwargs
        self.key = freeze((args, kwargs))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Call) and self.key == other.key


def memoized(function: Callable[P, R]) -> Callable[P, R]:
    """Remember the recent results of a pure function of arrays, dataclasses and expressions."""

    @functools.lru_cache(maxsize=128)
    def evaluate(call: _Call) -> R:
        return function(*call.args, **call.kwargs)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        return evaluate(_Call(args, kwargs))

    return wrapper
