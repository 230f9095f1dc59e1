"""Overrides by dotted path, such as plant.A.1.2=-3."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from l1ctl.errors import SpecError
from l1ctl.spec.build import build_spec
from l1ctl.spec.document import BROKEN, Document, merged, read_value, unknown_key
from l1ctl.spec.encoding import tidy
from l1ctl.spec.faults import Fault, Faults, Place, Source, Text, brief, count, place_of, suggest
from l1ctl.spec.forms import COEFFICIENTS, ROOTS, poles, text, transfer, transfer_field, vector
from l1ctl.spec.keys import KEYS, MODEL_SECTIONS
from l1ctl.spec.literals import scalar
from l1ctl.spec.scope import names_in
from l1ctl.spec.sections.hardware import OF_INPUTS, OF_OUTPUTS
from l1ctl.spec.sources import Sources, completed, grouped
from l1ctl.spec.tree import NULLS, compose

_MODEL_FILES = [f"{section}.{name}" for section in MODEL_SECTIONS for name in ("file", "name")]
_ENTRY: dict[str, Callable[[Any], Any]] = {"names": text, "poles": poles, "transfer": transfer}


def parse_override(assignment: str) -> tuple[str, Any]:
    """KEY=VALUE as a key and a value for `with_overrides`. VALUE is YAML, as in a spec."""
    key, _, value = (part.strip() for part in tidy(assignment).partition("="))
    if not key or not value:
        raise SpecError(
            f"--set {assignment}: write KEY=VALUE, as in controller.gamma=1000, "
            "or KEY=null to remove a key"
        )
    faults = Faults()
    tree = compose(Source(f"--set {key}", value, numbered=False), faults)
    if faults.found:
        raise faults.error()
    return key, None if isinstance(tree, Text) and value in NULLS else tree


def overridden(
    document: Document, overrides: Mapping[str, Any], faults: Faults, sources: Sources
) -> Document:
    """A copy of `document` with the overrides applied in order."""
    known = _lookup(document, ["parameters"]) or {}
    for path, value in grouped(overrides, sources).items():
        document = _with_one(document, str(path), value, faults, sources)
    parameters = _lookup(document, ["parameters"]) or {}
    if parameters is not BROKEN and known is not BROKEN:
        for name in parameters:
            # A sweep over a misspelt parameter would otherwise repeat one run.
            if name not in known and name not in names_in(document):
                remedy = suggest(name, known, "use it in an expression")
                faults.add(f"parameters.{name}", Fault(f"is new, and nothing uses it; {remedy}"))
    return document


def _with_one(
    document: Document, path: str, value: Any, faults: Faults, sources: Sources
) -> Document:
    key, rest = _known_part(path)
    written = place_of(value)
    place = Place(Source(written.source.name if written else ""))
    faults.places = {k: p for k, p in faults.places.items() if not k.startswith(f"{path}.")}
    faults.places[path] = place
    try:
        if rest and (not key or KEYS[key].kind == "section"):
            raise unknown_key(key, rest[0])
        parts = key.split(".")
        if rest and KEYS[key].named and not (key == "plant.ode" and rest[0].isdecimal()):
            parts.append(rest.pop(0))
            key = ".".join(parts)
        current = _lookup(document, parts)
        kind = KEYS[key if key in KEYS else ".".join(parts[:-1])].kind
        if rest == ["file"]:
            value, rest = value if isinstance(value, Mapping) else {"file": value}, []
        if rest and isinstance(current, dict) and "values" in current:
            raise Fault("reaches into data that is already read; set the whole value")
        if rest:
            faults.places[key] = place
            if not isinstance(current, list | dict) and rest[0].isdecimal() and not faults.found:
                current = _written_out(document, key, current)
            if key == "controller.gamma" and isinstance(current, int | float | str | None):
                current = [KEYS[key].default if current is None else current] * 3
            value = _replaced(current, rest, value, kind)
        elif value is None and current is None and key not in _MODEL_FILES:
            return document
    except Fault as fault:
        faults.add(path, fault)
        return document
    if key in _MODEL_FILES:
        value = value if isinstance(value, Mapping) else {parts[-1]: value}
        parts, key = parts[:1], parts[0]
    change = value if rest else read_value(key, completed(key, value, sources), faults)
    for part in reversed(parts):
        change = {part: change}
    return merged(document, change)


def _written_out(document: Document, key: str, given: Any) -> Any:
    """Returns the list that an index addresses: a default, or one value for each channel."""
    section, _, name = key.partition(".")
    of_channels = section in ("hardware", "effects") and name in OF_INPUTS + OF_OUTPUTS
    if not of_channels and key != "uncertainty.omega":
        return build_spec(document, Faults()).chosen.get(key) if given is None else given
    spec = build_spec(document, Faults())
    if given is None and of_channels:
        stated = _lookup(document, ["hardware", name])
        given = KEYS[f"hardware.{name}"].default if stated is None else stated
    elif given is None:
        given = spec.omega
    channels = spec.plant.outputs if name in OF_OUTPUTS else spec.plant.inputs
    return given if isinstance(given, list) else [given] * len(channels)


def _known_part(path: str) -> tuple[str, list[str]]:
    """The longest known key that `path` starts with, and the parts after it."""
    parts = path.split(".", 8)
    length = len(parts)
    while length and ".".join(parts[:length]) not in KEYS:
        length -= 1
    return ".".join(parts[:length]), parts[length:]


def _lookup(value: Any, parts: list[str]) -> Any:
    for part in parts:
        value = value.get(part) if isinstance(value, dict) else None
    return value


def _replaced(current: Any, steps: list[str], value: Any, kind: str) -> Any:
    """`current` with the entry, row or field at `steps` replaced."""
    step, rest = steps[0], steps[1:]
    if current is BROKEN:
        return current
    if step in {"transfer": COEFFICIENTS + ROOTS, "saturation": ("min", "max")}.get(kind, ()):
        if current is not None and not isinstance(current, dict):
            raise Fault(f"is not there, as the value is not written with {step}; set it whole")
        fields = current or {}
        if rest:
            inner = "poles" if step in ROOTS else "vector"
            return fields | {step: _replaced(fields.get(step), rest, value, inner)}
        if kind == "transfer":
            return fields | {step: transfer_field(step, value)}
        return fields | {step: None if value is None else vector(value)}
    if not isinstance(current, list) or not current:
        state = "is not set" if current is None else "is no list of entries"
        raise Fault(f"reaches into a value that {state}; set the whole value")
    if not isinstance(current[0], list | dict) and len(rest) == 1:
        if kind == "weight":
            size = range(len(current))
            current = [[current[i] if i == j else 0 for j in size] for i in size]
        elif kind == "matrix" and "1" in steps:  # a flat list is one row or one column
            step, rest = rest[0] if step == "1" else step, []
    if not (step.isdecimal() and len(step) < 9 and 1 <= int(step) <= len(current)):
        raise Fault(f"has the index {brief(step)}, but indices here run from 1 to {len(current)}")
    index = int(step) - 1
    old = current[index]
    changed = copy.copy(current)  # which keeps the mark of a matrix from a discrete model
    changed[index] = (
        _replaced(old, rest, value, kind) if rest else _as_entry_or_row(old, value, kind)
    )
    return changed


def _as_entry_or_row(old: Any, value: Any, kind: str) -> Any:
    """`value` as an entry, or as a row where `old` is one."""
    row = isinstance(old, list)
    new = _ENTRY.get(kind, vector if row else scalar)(value)
    entries = new if isinstance(new, list) else [new]
    size = len(old) if row else 1
    if len(entries) != size or isinstance(entries[0], list):
        raise Fault(f"takes {count(size, 'entry')}; give that many, or set the whole value")
    return entries if row else entries[0]
