"""python-control systems, read as the data of a spec."""

import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.spec.faults import Fault
from l1ctl.spec.scope import check_name
from l1ctl.spec.signals import numbered

_TRANSFER_KEYS = ("plant.tf", "filter.D", "filter.Z")
# A sum this much smaller than its terms is rounding error.
_CANCELLED = 1e-13


def is_system(value: object) -> bool:
    # Whoever holds a system has imported python-control, and nobody else should wait for it.
    control = sys.modules.get("control")
    return control is not None and isinstance(value, control.InputOutputSystem)


def is_state_space(system: Any, place: str) -> bool:
    """Tell a StateSpace from a TransferFunction. Any other system is refused."""
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise SpecError(
            f"{place} is a {type(system).__name__}; give a StateSpace or a TransferFunction. "
            "A nonlinear plant is written as plant.ode."
        )
    if system.isdtime(strict=True):
        raise SpecError(f"{place} is a discrete-time system; give its continuous-time model.")
    return isinstance(system, control.StateSpace)


def coefficients(system: Any, place: str) -> list[list[dict[str, list[float]]]]:
    """The rows of the transfer matrix, each entry as num and den with the highest power first."""
    if is_state_space(system, place):
        if not all(np.isfinite(M).all() for M in (system.A, system.B, system.C, system.D)):
            raise SpecError(f"{place} has an entry that is not finite; mend its matrices.")
        rows = [
            [_ratio(system.A, b, c, d) for b, d in zip(system.B.T, direct, strict=True)]
            for c, direct in zip(system.C, system.D, strict=True)
        ]
    else:
        rows = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    return [[{"num": num.tolist(), "den": den.tolist()} for num, den in row] for row in rows]


def _ratio(A: Array, b: Array, c: Array, d: float) -> tuple[Array, Array]:
    """c (sI − A)⁻¹ b + d, from Markov parameters, which keep relative degree and integrators."""
    poles = np.linalg.eigvals(A)
    poles[abs(poles) <= _CANCELLED * abs(poles).max(initial=0)] = 0
    den = np.atleast_1d(np.poly(poles)).real
    markov, terms, size = [d], [abs(d)], abs(b)
    for _ in poles:
        markov.append(float(c @ b))
        terms.append(float(abs(c) @ size))
        b, size = A @ b, abs(A) @ abs(b)
    num, noise = np.convolve(den, markov), _CANCELLED * np.convolve(abs(den), terms)
    return np.where(abs(num) > noise, num, 0.0)[: len(den)], den


def without_systems(value: Any, key: str, parameters: Collection[str]) -> Any:
    """The value of a spec's dotted `key` ("" for the whole), with each system written as data."""
    if key == "plant" and is_system(value):
        return _plant(value, key, parameters)
    if key in _TRANSFER_KEYS and is_system(value):
        rows = coefficients(value, key)
        return rows[0][0] if value.issiso() else rows
    if is_system(value):
        raise SpecError(
            f"{key or 'a spec'} cannot be a system; only plant, filter.D and filter.Z can."
        )
    if not isinstance(value, Mapping) or key not in ("", "plant", "filter"):
        return value
    rest, model = dict(value), {}
    if key == "plant" and "system" in rest:
        if clash := [name for name in ("A", "B", "C", "D", "tf", "file") if name in rest]:
            raise SpecError(f"plant.{clash[0]} cannot go with plant.system; keep one of the two.")
        model = _plant(rest.pop("system"), "plant.system", parameters)
    return model | {
        name: without_systems(item, f"{key}.{name}".lstrip("."), parameters)
        for name, item in rest.items()
    }


def _plant(system: Any, place: str, parameters: Collection[str]) -> dict[str, Any]:
    """The keys of `plant`. Those of the other form are None, so that an override removes them."""
    keys: dict[str, Any] = dict.fromkeys(("A", "B", "C", "D", "tf"))
    if is_state_space(system, place):
        if system.D.any():
            raise SpecError(
                f"{place} has feedthrough, and the method needs y = C x; add the sensor's lag "
                "as a state."
            )
        keys |= {"A": system.A, "B": system.B, "C": system.C}
        if _usable_in_expressions(system.state_labels, parameters):
            keys["states"] = system.state_labels
    else:
        keys["tf"] = coefficients(system, place)
    labels = {"inputs": system.input_labels, "outputs": system.output_labels}
    return keys | {key: names for key, names in labels.items() if all(map(str.isidentifier, names))}


def _usable_in_expressions(states: list[str], parameters: Collection[str]) -> bool:
    defaults = numbered("plant.states", len(states))
    taken = dict.fromkeys([*defaults, *parameters], "another name")
    try:
        for name, default in zip(states, defaults, strict=True):
            if name != default:
                check_name(name, taken)
    except Fault:
        return False
    return True
