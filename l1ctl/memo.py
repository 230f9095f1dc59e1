"""Memoization by value, so that a sweep repeats only the design work that its keys change."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


def freeze(value: Any) -> Hashable:
    """A hashable stand-in for `value`, equal exactly when the contents are equal."""
    kind: type = type(value)
    return _freezer(kind)(value)


@functools.cache
def _freezer(kind: type) -> Callable[[Any], Hashable]:
    """The function that freezes values of this type. A sweep's every run freezes hundreds."""
    if issubclass(kind, np.ndarray):
        return lambda array: (array.shape, array.tobytes())
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.compare]
        return lambda record: (kind, *[freeze(getattr(record, name)) for name in names])
    if issubclass(kind, Mapping):
        return lambda mapping: tuple([(key, freeze(item)) for key, item in mapping.items()])
    if issubclass(kind, list | tuple):
        return lambda items: tuple(map(freeze, items))
    return lambda value: value


@dataclasses.dataclass(frozen=True)
class _Call:
    """A deferred call that compares by the value of its arguments."""

    arguments: Hashable
    run: Callable[[], Any] = dataclasses.field(compare=False)


def memoized(function: Callable[P, R]) -> Callable[P, R]:
    """Remember the recent results of a pure function of arrays, dataclasses and expressions."""
    evaluate = functools.lru_cache(maxsize=128)(lambda call: call.run())

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        return evaluate(_Call(freeze((args, kwargs)), functools.partial(function, *args, **kwargs)))

    return wrapper
