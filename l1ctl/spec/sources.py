"""How each value was read from its data file, so that a variant can change one field of that.

A document holds only the numbers. A variant or an override that names another file inherits the
`name`, `t` and `columns` that stood beside the first, as it does in any other mapping.
"""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from l1ctl.spec.faults import place_of
from l1ctl.spec.files.reading import SUFFIXES
from l1ctl.spec.keys import KEYS, MODEL_SECTIONS
from l1ctl.spec.tree import Pairs

Sources = dict[str, dict[str, Any]]  # by dotted key, the fields of each mapping that names a file

_SELECTORS = ("file", "name", "column", "columns", "t", "t_unit", "x")
_OF_MODEL = ("file", "name", "A", "B", "C", "D", "sample_time")
_KINDS = ("matrix", "weight", "vector", "expressions", "table")


class SourcedDocument(dict[str, Any]):
    """A spec's document that keeps its sources for later overrides. They are not saved."""

    def __init__(self, document: Mapping[str, Any], sources: Sources) -> None:
        super().__init__(document)
        self.sources = sources


def completed(key: str, node: Any, sources: Sources) -> Any:
    """The tree `node` at `key`, with the fields that its files inherit. `sources` is updated."""
    section, _, name = key.partition(".")
    if section in MODEL_SECTIONS and section in sources and name in _OF_MODEL[2:]:
        sources[section] = sources[section] | {name: node}
    if not isinstance(node, Mapping):
        for inner in [k for k in sources if f"{k}.".startswith(f"{key}.")]:
            del sources[inner]
        if _holds_file(key) and key not in MODEL_SECTIONS and _is_file_name(node):
            sources[key] = {"file": node}
        return node
    if key in MODEL_SECTIONS:
        return _with_model(key, _each(key, node, sources), sources)
    if not _holds_file(key):
        return _each(key, node, sources) if not key or key in KEYS else node
    if node.get("values") is not None:
        sources.pop(key, None)
        return _each(key, node, sources)
    inherited = _overlaid(sources.get(key, {}), node)
    if inherited.get("file") is None:
        sources.pop(key, None)
        return node
    sources[key] = inherited
    return placed(inherited, node)


def _overlaid(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """`new` over `old`, where `column` and `columns` replace each other."""
    replaced = ("column", "columns") if new.keys() & {"column", "columns"} else ()
    fields = {name: value for name, value in old.items() if name not in replaced} | dict(new)
    return {name: value for name, value in fields.items() if value is not None}


def grouped(overrides: Mapping[str, Any], sources: Sources) -> dict[str, Any]:
    """The overrides, with those of one file's fields joined as a mapping under KEY.file."""
    joined: dict[str, Any] = {}
    for path, value in overrides.items():
        key, _, field = str(path).rpartition(".")
        has_file = key in sources or f"{key}.file" in overrides
        selectors = _SELECTORS[: 2 if key in MODEL_SECTIONS else None]
        if has_file and _holds_file(key) and field in selectors:
            joined.setdefault(f"{key}.file", placed({}, value))[field] = value
        else:
            joined[path] = value
    return joined


def _with_model(section: str, node: Pairs, sources: Sources) -> Pairs:
    """Returns the section with its inherited file, and any matrices written beside that."""
    own = {name: node[name] for name in _OF_MODEL if name in node}
    # The sample time that an earlier file held goes with that file.
    model = ({"sample_time": None} if section in sources else {}) | sources.pop(section, {}) | own
    if model.get("file") is None:
        return node
    sources[section] = model
    if not own.keys() & {"file", "name"}:
        return node
    for letter in set("ABCD") - model.keys():
        sources.pop(f"{section}.{letter}", None)
    return placed(model | node, node)


def _each(key: str, node: Mapping[Any, Any], sources: Sources) -> Pairs:
    inner = {name: f"{key}.{name}".lstrip(".") for name in node}
    return placed({name: completed(inner[name], node[name], sources) for name in node}, node)


def _holds_file(key: str) -> bool:
    """Whether the key is a model, an array, a signal, a table, or an array within one."""
    if key in KEYS:
        return key in MODEL_SECTIONS or (KEYS[key].kind in _KINDS and not KEYS[key].named)
    owner, _, name = key.rpartition(".")
    if owner == "tables":
        return True
    return name in ("t", "x", "y", "values") and owner not in MODEL_SECTIONS and _holds_file(owner)


def _is_file_name(node: Any) -> bool:
    return isinstance(node, str | PurePath) and str(node).lower().endswith(SUFFIXES)


def placed(fields: Mapping[str, Any], like: Any) -> Pairs:
    """A mapping whose faults are shown where `like` was written."""
    table = Pairs(fields)
    if place := place_of(like):
        table.place = place
    return table
