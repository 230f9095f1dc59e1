"""The section `requirements`: ranges that signals must stay in, for `verify` to prove."""

from typing import Any, Literal

import numpy as np

from l1ctl.spec import shapes
from l1ctl.spec.faults import Fault, suggest
from l1ctl.spec.model import Plant, Requirement
from l1ctl.spec.sections.signals import numbered
from l1ctl.spec.values import Values

Signal = Literal["x", "y", "u_applied"]


def read_requirements(values: Values, plant: Plant) -> tuple[Requirement, ...]:
    known: dict[str, tuple[Signal, int]] = {"u": ("u_applied", 0)} if len(plant.inputs) == 1 else {}
    known |= {"y": ("y", 0)} if len(plant.outputs) == 1 else {}
    # An output that shares its name with a state gives way to it.
    groups: dict[Signal, str] = {"y": "outputs", "u_applied": "inputs", "x": "states"}
    for is_named in (False, True):
        for signal, group in groups.items():
            names = getattr(plant, group)
            names = names if is_named else numbered(f"plant.{group}", len(names))
            known |= {name: (signal, index) for index, name in enumerate(names)}

    def requirement(name: str, value: Any) -> Requirement:
        if name not in known and name in (values.raw("plant.extra_states") or ()):
            raise Fault("is an extra state, which takes no requirement; delete it", name)
        if name not in known:
            names = ", ".join(dict.fromkeys((*plant.states, *plant.outputs, *plant.inputs)))
            remedy = suggest(name, known, f"use one of {names}")
            raise Fault(f"is no state, output or input; {remedy}", name)
        low, high = shapes.interval(np.array(values.evaluate(value, infinite=True))).tolist()
        if low == high:
            raise Fault("leaves no room; make the low end less than the high end")
        return Requirement(str(name), *known[name], low, high)

    return tuple(values.each("requirements", requirement).values())
