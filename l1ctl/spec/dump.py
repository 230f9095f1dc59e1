"""A spec as YAML text that a person can read and edit, and that loads to the same spec."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from l1ctl.spec.keys import KEYS, children
from l1ctl.spec.model import Spec
from l1ctl.spec.tree import NULLS

_WIDTH = 100
_WORD = re.compile(r"-?[A-Za-z0-9_][A-Za-z0-9_.*/^+-]*")
_PHRASE = re.compile(r"-?[A-Za-z0-9_(][A-Za-z0-9_.,*/^+()<>= -]*(?<! )")


def dump_spec(spec: Spec) -> str:
    """The spec's document, complete in itself, with its keys in the order of the reference."""
    blocks: list[list[str]] = []
    for name in filter(spec.document.__contains__, children("")):
        lines = list(_lines(name, name, spec.document[name], ""))
        if blocks and len(blocks[-1]) == len(lines) == 1 and name == "name":
            blocks[-1] += lines
        else:
            blocks.append(lines)
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def _lines(key: str, name: str, value: Any, indent: str) -> Iterator[str]:
    head = f"{indent}{_text(name, _WORD)}:"
    if isinstance(value, Mapping) and value and key in KEYS and (children(key) or KEYS[key].named):
        yield head
        for inner in filter(value.__contains__, children(key) or value):
            yield from _lines(f"{key}.{inner}", inner, value[inner], indent + "  ")
        return
    line = f"{head} {_text(value, _PHRASE) if isinstance(value, str) else _flow(value)}"
    if len(line) > _WIDTH and isinstance(value, list) and isinstance(value[0], list | dict):
        yield head
        yield from (f"{indent}  - {_flow(row)}" for row in value)
    elif len(line) > _WIDTH and isinstance(value, Mapping):
        yield head
        yield from (f"{indent}  {field}: {_flow(item)}" for field, item in value.items())
    else:
        yield line


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name}: {_flow(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        return _text(value, _WORD)
    # With a point before the exponent, every YAML reader takes it for a number.
    written = repr(value).lower()
    return re.sub(r"^(-?\d+)e", r"\1.0e", written) if "e" in written else written


def _text(value: str, bare: re.Pattern[str]) -> str:
    if bare.fullmatch(value) and value not in NULLS and "..." not in value:
        return value
    return '"' + "".join(map(_escaped, value)) + '"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    if character.isprintable() and character != "\ufffd":
        return character
    return {"\n": "\\n", "\t": "\\t"}.get(character) or f"\\U{ord(character):08x}"
