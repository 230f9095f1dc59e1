"""A JSON Schema for editors, generated from the table of keys.

It describes what a plain YAML reader sees, so a MATLAB matrix is a string or a list of strings.
Sizes and expressions are left to the loader. `l1ctl schema` prints it.
"""

from typing import Any

from l1ctl.spec.keys import FORMAT, KEYS, Key, children

Schema = dict[str, Any]

_SIGNS: dict[str | None, Schema] = {
    "positive": {"exclusiveMinimum": 0},
    "non-negative": {"minimum": 0},
    None: {},
}


def json_schema() -> Schema:
    """The schema of a spec file, in draft 7, which editors support best."""
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "l1ctl spec",
        "type": "object",
        "properties": {"$schema": {"type": "string"}, **_properties("")},
        "additionalProperties": False,
        "if": {"required": ["extends"]},
        "else": {
            "required": ["plant", "uncertainty"],
            "properties": {"uncertainty": {"type": "object", "required": ["omega_range"]}},
        },
    }


def _properties(section: str) -> Schema:
    return {name: _described(key) for name, key in children(section).items()}


def _described(key: str) -> Schema:
    entry = KEYS[key]
    if entry.kind == "section":
        schema = {"type": ["object"], **_record(_properties(key))}
    elif entry.named:
        schema = {"type": ["object"], "additionalProperties": _nullable(_value(entry))}
    else:
        schema = _value(entry)
    if key == "plant.ode":
        schema = _listed(_value(entry), 1) | schema
        schema["type"] = ["object", "array", "string", "number"]
    if key == "format":
        schema["maximum"] = FORMAT
    default = {} if entry.default is None else {"default": entry.default}
    return {"description": entry.meaning, **_nullable(schema), **default}


def _value(entry: Key) -> Schema:
    scalar = {"type": ["number", "string"]}
    signed = scalar | _SIGNS[entry.sign]
    text = {"type": ["string", "number", "boolean"]}
    array = _listed(scalar, 2)
    ratio = _record(dict.fromkeys(("num", "den", "zeros", "poles", "gain"), _nullable(array)))
    file = _record({"file": {"type": "string"}, "name": text}) | {"required": ["file"]}
    sides = _record({"min": _nullable(array), "max": _nullable(array)})
    columns = dict.fromkeys(("column", "columns"), _listed(text, 1))
    data = {**file["properties"], **columns, "values": _or_mapping(array, file)}
    kinds: dict[str, Schema] = {
        **dict.fromkeys(("number", "step", "expression"), signed),
        **dict.fromkeys(("range", "poles"), _listed(signed, 2)),
        "vector": _or_mapping(_listed(signed, 2), file),
        **dict.fromkeys(("matrix", "weight"), _or_mapping(array, file)),
        "integer": signed | {"type": ["integer", "string"]},
        "text": text,
        "choice": {"type": ["string"], "enum": [*entry.choices, None]},
        "flag": {"type": ["boolean", "string"]},
        "names": _listed(text, 1),
        "expressions": _or_mapping(array, _record(data | {"t": data["values"], "t_unit": text})),
        "table": {"type": ["object", "string"]}
        | _record(data | dict.fromkeys("xy", _nullable(data["values"]))),
        "transfer": _listed(_or_mapping(scalar, ratio), 2),
        "saturation": _or_mapping(array, sides),
    }
    return kinds[entry.kind]


def _record(properties: Schema) -> Schema:
    return {"properties": properties, "additionalProperties": False}


def _listed(entry: Schema, depth: int) -> Schema:
    """One entry, or lists of them nested up to `depth` deep."""
    items = entry if depth == 1 else _listed(entry, depth - 1)
    return entry | {"type": [*entry["type"], "array"], "items": items}


def _or_mapping(schema: Schema, record: Schema) -> Schema:
    return schema | record | {"type": [*schema["type"], "object"]}


def _nullable(schema: Schema) -> Schema:
    return schema | {"type": [*schema["type"], "null"]}
