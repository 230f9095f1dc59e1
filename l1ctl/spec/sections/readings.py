"""How y and r are written: from the equilibrium or not, and with angles that wrap.

Within the package both are continuous, and measured from the equilibrium.
"""

from typing import NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr import nodes
from l1ctl.spec.faults import Fault, count, suggest
from l1ctl.spec.literals import Scalar
from l1ctl.spec.model import Plant, WrappedOutput
from l1ctl.spec.sections.signals import numbered
from l1ctl.spec.values import Values, frozen, signed


class Readings(NamedTuple):
    y_origin: Array
    r_origin: Array
    wrap: tuple[WrappedOutput, ...]
    track: tuple[int, ...] | None


def read_readings(
    values: Values, plant: Plant, x0: Array, track: tuple[int, ...] | None, m_r: int
) -> Readings:
    """Either key pairs each reference with an output: those of `track`, or else the first ones."""
    is_absolute = values.read("plant.absolute", bool) and plant.ode
    y_origin = frozen(plant.C @ plant.x_e if is_absolute else np.zeros(len(plant.C)))
    periods = _periods(values, plant, x0)
    unpaired = Readings(y_origin, frozen(np.zeros(m_r)), (), track)
    if not (y_origin.any() or periods):
        return unpaired
    track = track or tuple(range(min(m_r, len(plant.C))))
    if len(track) != m_r:
        values.refuse(
            "plant.wrap" if periods else "plant.absolute",
            f"needs an output for each reference, but there are {count(m_r, 'reference')} and "
            f"{count(len(track), 'tracked output')}; make controller.track and K_g agree",
        )
        return unpaired
    wrap = tuple(
        WrappedOutput(i, periods[i], track.index(i) if i in track else None)
        for i in sorted(periods)
    )
    return Readings(y_origin, frozen(y_origin[list(track)]), wrap, track)


def from_origin(
    reference: tuple[sympy.Expr, ...] | None, origin: Array
) -> tuple[sympy.Expr, ...] | None:
    """The reference as it is written, measured from the equilibrium."""
    return reference and tuple(
        nodes.add(entry, nodes.constant(-rest)) if rest else entry
        for entry, rest in zip(reference, origin.tolist(), strict=True)
    )


def _periods(values: Values, plant: Plant, x0: Array) -> dict[int, float]:
    """The period of each output that wraps, by its index."""
    C, periods = plant.C, dict[int, float]()
    is_state = (np.count_nonzero(C, axis=1) == 1) & (C.max(axis=1) == 1)
    known = {plant.states[C[i].argmax()]: int(i) for i in np.flatnonzero(is_state)[::-1]}
    for names in (numbered("plant.outputs", len(C)), plant.outputs):
        known |= {name: i for i, name in enumerate(names)}
    known |= {"y": 0} if len(C) == 1 else {}

    def read(name: str, value: Scalar) -> None:
        if name not in known:
            remedy = suggest(name, known, f"use one of {', '.join(known)}")
            raise Fault(f"is no output, nor a state that a sensor reads; {remedy}", name)
        i, period = known[name], signed(values.evaluate(value), "plant.wrap")
        if i in periods:
            raise Fault("names the same output a second time; keep one", name)
        rank = np.linalg.matrix_rank
        if plant.feedback == "sensors" and len(C) > 1 and rank(np.delete(C, i, 0)) == rank(C):
            raise Fault(
                "follows from the other outputs, so the state cannot be read from them once it "
                "wraps; drop one from plant.C, or use `feedback: observer`",
                name,
            )
        if abs(start := float(C[i] @ x0)) > period / 2 * (1 + 1e-9):
            raise Fault(
                f"has the period {period:g}, but plant.x0 starts that output {start:g} from its "
                "equilibrium, and its sensor cannot count turns; start within half a period"
            )
        periods[i] = period

    values.each("plant.wrap", read)
    return periods
