"""Systems of python-control and SciPy, read as the data of a spec."""

import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.lti.coefficients import ratio
from l1ctl.spec.faults import Fault
from l1ctl.spec.keys import KEYS, MODEL_SECTIONS
from l1ctl.spec.scope import check_name
from l1ctl.spec.sections.signals import numbered

_TRANSFER_KEYS = [key for key, entry in KEYS.items() if entry.kind == "transfer"]
_SECTIONS = {"", *(key.partition(".")[0] for key in _TRANSFER_KEYS)}
_FORMS = {"plant": (*"ABCD", "tf"), "baseline": (*"ABCD", "tf", "pid", "K")}


def is_system(value: object) -> bool:
    # A system's library is loaded already, so there is no need for a slow import here.
    control = sys.modules.get("control")
    return _from_scipy(value) or bool(control and isinstance(value, control.InputOutputSystem))


def _from_scipy(value: object) -> bool:
    signal = sys.modules.get("scipy.signal")
    return signal is not None and isinstance(value, signal.lti | signal.dlti)


def sample_time(system: Any) -> float | None:
    """The system's period: zero if it is continuous, and None if it does not state one."""
    return None if system.dt is True else float(system.dt or 0)


def is_state_space(system: Any, place: str) -> bool:
    """Tell a StateSpace from a TransferFunction. Any other system is refused."""
    if _from_scipy(system):
        has_states = isinstance(system, sys.modules["scipy.signal"].StateSpace)
    else:
        import control

        if not isinstance(system, control.StateSpace | control.TransferFunction):
            raise SpecError(
                f"{place} is a {type(system).__name__}; give a StateSpace or a TransferFunction. "
                "A nonlinear plant is written as plant.ode."
            )
        has_states = isinstance(system, control.StateSpace)
    if sample_time(system) != 0 and place.partition(".")[0] not in MODEL_SECTIONS:
        raise SpecError(f"{place} is a discrete-time system; give its continuous-time model.")
    if has_states:
        _check_real(place, system.A, system.B, system.C, system.D)
    return has_states


def _check_real(place: str, *arrays: Any) -> None:
    if any(np.iscomplexobj(array) for array in arrays):
        raise SpecError(f"{place} is not real; give each complex pole and zero its conjugate.")


def coefficients(system: Any, place: str) -> list[list[dict[str, list[float]]]]:
    """The rows of the transfer matrix, each entry as num and den with the highest power first."""
    if is_state_space(system, place):
        if not all(np.isfinite(M).all() for M in (system.A, system.B, system.C, system.D)):
            raise SpecError(f"{place} has an entry that is not finite; correct its matrices.")
        rows = [
            [ratio(system.A, b, c, d) for b, d in zip(system.B.T, direct, strict=True)]
            for c, direct in zip(system.C, system.D, strict=True)
        ]
    elif _from_scipy(system):
        rows = _scipy_column(system, place)
    else:
        rows = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    return [[{"num": num.tolist(), "den": den.tolist()} for num, den in row] for row in rows]


def _scipy_column(system: Any, place: str) -> list[list[tuple[Array, Array]]]:
    """A SciPy system's numerators and denominator. Its `to_tf` would drop small coefficients."""
    signal = sys.modules["scipy.signal"]
    if isinstance(system, signal.ZerosPolesGain):
        num, den = signal.zpk2tf(system.zeros, system.poles, system.gain)
    else:
        num, den = system.num, system.den
    num, den = (np.real_if_close(np.array(part, ndmin=1), tol=1e6) for part in (num, den))
    _check_real(place, num, den)
    return [[(row, den)] for row in np.atleast_2d(num)]


def without_systems(value: Any, key: str, parameters: Collection[str]) -> Any:
    """The value of a spec's dotted `key` ("" for the whole), with each system written as data."""
    if key in MODEL_SECTIONS and is_system(value):
        return _model(value, key, parameters) | period_of(value, key, None)
    if key in _TRANSFER_KEYS and is_system(value):
        rows = coefficients(value, key)
        return _entries(rows, key)
    if key in _TRANSFER_KEYS and isinstance(value, list | tuple):
        return [without_systems(item, key, parameters) for item in value]
    if is_system(value):
        raise SpecError(
            f"{key or 'a spec'} cannot be a system; only "
            f"{', '.join([*MODEL_SECTIONS, *_TRANSFER_KEYS])} can."
        )
    if not isinstance(value, Mapping) or key not in _SECTIONS:
        return value
    rest, model = dict(value), {}
    if key in MODEL_SECTIONS:
        system = rest.get("system", rest.get("tf"))
        if "system" in rest:
            if clash := [name for name in (*_FORMS[key], "file") if rest.get(name) is not None]:
                raise SpecError(
                    f"{key}.{clash[0]} cannot go with {key}.system; keep one of the two."
                )
            model = _model(rest.pop("system"), f"{key}.system", parameters)
        rest |= period_of(system, key, rest.get("sample_time"))
    return model | {
        name: without_systems(item, f"{key}.{name}".lstrip("."), parameters)
        for name, item in rest.items()
    }


def period_of(value: Any, section: str, given: Any) -> dict[str, Any]:
    """The section's `sample_time`, if `value` holds systems. `given` is the one beside them."""
    periods = set(map(sample_time, _systems_in(value)))
    if not periods:
        return {}
    key = f"{section}.sample_time"
    if periods == {None}:
        if given is None:
            raise SpecError(
                f"{section} is a discrete-time system with no period; give it a dt, or set {key}."
            )
        return {"sample_time": given}
    period = periods.pop()
    if periods:
        raise SpecError(f"{section}.tf mixes sample times; give all its entries the same dt.")
    if given is not None and given != period:
        raise SpecError(
            f"{key} is {given}, but its system has dt = {period:g}; leave it out. The controller's "
            "own period is controller.sample_time."
        )
    return {"sample_time": period or None}


def _systems_in(value: Any) -> list[Any]:
    """The linear systems in nested lists, but for plain gains, which fit any sample time."""
    if isinstance(value, list | tuple):
        systems = [system for item in value for system in _systems_in(item)]
        return [system for system in systems if system.dt is not None] or systems
    return [value] if is_system(value) else []


def _entries(rows: list[list[Any]], key: str) -> Any:
    """The rows as a spec writes them: one entry alone, and a diagonal of actuators as a list."""
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    if not key.endswith(".actuator"):
        return rows
    entries = ((i, j, entry) for i, row in enumerate(rows) for j, entry in enumerate(row))
    if len(rows) != len(rows[0]) or any(i != j and any(e["num"]) for i, j, e in entries):
        raise SpecError(f"{key} couples its channels; give one transfer function for each input.")
    return [row[i] for i, row in enumerate(rows)]


def _model(system: Any, place: str, parameters: Collection[str]) -> dict[str, Any]:
    """The keys of a section. Those of its other forms are None, for an override to remove."""
    section = place.partition(".")[0]
    keys: dict[str, Any] = dict.fromkeys(_FORMS[section])
    if section == "plant":
        return keys | _plant(system, place, parameters)
    if not is_state_space(system, place):
        return keys | {"tf": coefficients(system, place)}
    return keys | {name: M for name in "ABCD" if (M := getattr(system, name)).size}


def _plant(system: Any, place: str, parameters: Collection[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if is_state_space(system, place):
        if system.D.any():
            raise SpecError(
                f"{place} has feedthrough, and the method needs y = C x; add the sensor's lag "
                "as a state."
            )
        keys |= {"A": system.A, "B": system.B, "C": system.C}
        if not _from_scipy(system) and _usable_in_expressions(system.state_labels, parameters):
            keys["states"] = system.state_labels
    else:
        keys["tf"] = coefficients(system, place)
    if _from_scipy(system):
        return keys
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
