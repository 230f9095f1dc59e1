"""Faults in expressions that show without the plant's sizes, for a spec whose plant is at fault."""

import re
from collections.abc import Iterator
from typing import Any

from l1ctl.expr import symbols
from l1ctl.expr.errors import BareVectorError
from l1ctl.spec import limits
from l1ctl.spec.document import BROKEN
from l1ctl.spec.faults import Fault
from l1ctl.spec.keys import KEYS
from l1ctl.spec.scope import Scope, scope_of, words
from l1ctl.spec.sections.roots import in_s
from l1ctl.spec.values import Values

_NAMING = ("states", "inputs", "ode", "define", "extra_states")


def check_expressions(values: Values) -> None:
    """Read the keys that were not reached, with any name allowed that could be a signal's."""
    given = [values.raw(f"plant.{key}") for key in _NAMING]
    if any(names is BROKEN for names in given):
        return
    own = [name for names in given for name in names or () if str(name).isidentifier()]
    for key, entry in KEYS.items():
        if entry.kind in ("expression", "expressions", "transfer") and key not in values.reached:
            for place, text in _texts(key, values.raw(key)):
                try:
                    if entry.kind == "transfer":
                        in_s(text, values.constants, "s" if "s" in words(text) else "z")
                    else:
                        _parse(text, scope_of(values), own)
                except Fault as fault:
                    values.refuse(place, fault)


def _texts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(key, item)
    elif isinstance(value, dict) and key in KEYS and KEYS[key].named:
        for name, item in value.items():
            yield from _texts(f"{key}.{name}", item)


def _parse(text: str, scope: Scope, own: list[str]) -> None:
    """Raises any fault in `text`, allowing x and u each to be one signal or many."""
    numbered = (word for word in words(text) if re.fullmatch(r"[xu]\d+", word))
    names = {**{name: symbols.parameter(name) for name in (*own, *numbered)}, **scope.names}
    many = {v: [*map(symbols.state, range(limits.STATES))] for v in "xu" if v in words(text)}
    try:
        Scope(names, many).parse(text)
    except Fault as fault:
        if not isinstance(fault.__context__, BareVectorError):
            raise
