"""The names of states, inputs and outputs."""

import re
from collections.abc import Sequence

from l1ctl.spec.faults import Fault, brief, count, nearest
from l1ctl.spec.scope import check_name
from l1ctl.spec.values import Values

_LETTERS = {"plant.states": "x", "plant.inputs": "u", "plant.outputs": "y"}


def numbered(key: str, size: int) -> tuple[str, ...]:
    return tuple(f"{_LETTERS[key]}{number}" for number in range(1, size + 1))


def read_names(values: Values, key: str, size: int, why: str) -> tuple[str, ...]:
    """The names under `key`, else x1…, u1… or y1…."""

    def convert(names: list[str]) -> tuple[str, ...]:
        if len(names) != size:
            raise Fault(
                f"has {count(len(names), 'name')}, but {why}; give {size}, with commas between"
            )
        for index, name in enumerate(names):
            if name in names[:index]:
                raise Fault(f"has the name {brief(name)} twice; rename one", name)
        return tuple(map(str, names))

    return values.read(key, convert) or numbered(key, size)


def claim_names(values: Values, groups: dict[str, Sequence[str]]) -> dict[str, str]:
    """What each name means in the plant's expressions, refusing any name with two meanings."""
    taken: dict[str, str] = {}
    for key, names in groups.items():
        noun = key.removeprefix("plant.").removesuffix("s")
        taken |= {name: f"{noun} {i}" for i, name in enumerate(numbered(key, len(names)), start=1)}
    for key, names in groups.items():
        noun = key.removeprefix("plant.").removesuffix("s")
        for index, (name, default) in enumerate(zip(names, numbered(key, len(names)), strict=True)):
            if name != default and name.isidentifier():
                try:
                    check_name(values.raw(key)[index] if values.has(key) else name, taken)
                except Fault as fault:
                    values.refuse(key, fault)
                taken[name] = f"{noun} {index + 1}"
    for key in ("parameters", "tables"):
        values.each(key, lambda name, _: check_name(name, taken))
    taken |= dict.fromkeys(values.tables, "a table")
    return taken | dict.fromkeys(values.parameters, "a parameter")


def tracked(entries: list[str], outputs: tuple[str, ...], m: int) -> tuple[int, ...]:
    """Outputs by name or by number from 1, as indices from zero."""
    indices: list[int] = []
    for entry in entries:
        match = re.fullmatch(r"y?([0-9]{1,4})", entry)
        if entry in outputs:
            index = outputs.index(entry)
        elif match and 1 <= int(match[1]) <= len(outputs):
            index = int(match[1]) - 1
        else:
            guess = None if entry.isdecimal() else nearest(entry, outputs)
            remedy = f"did you mean {guess}?" if guess else f"use a name, or 1 to {len(outputs)}"
            raise Fault(f"has {brief(entry)}, which is no output; {remedy}", entry)
        if index in indices:
            raise Fault(f"has the output {outputs[index]} twice; keep one", entry)
        indices.append(index)
    if len(indices) > m:
        raise Fault(
            f"has {len(indices)} outputs, but {count(m, 'input')} can hold only {m}; drop some"
        )
    return tuple(indices)
