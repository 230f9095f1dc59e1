"""The `baseline` section: the user's own controller, as a system from (r, y) to u."""

from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.network import static
from l1ctl.lti.system import LinearSystem
from l1ctl.spec import shapes
from l1ctl.spec.faults import count
from l1ctl.spec.model import Pid, Plant, UserBaseline
from l1ctl.spec.sections.discrete import model_period
from l1ctl.spec.sections.transfers import controller_system
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.values import Blocked, Values, frozen

_FORMS = {"pid": ["pid"], "K": ["K"], "tf": ["tf"], "system": ["A", "B", "C", "D"]}
# By default the derivative's gain at high frequency is this many times kp.
_DERIVATIVE_GAIN = 10.0


def read_baseline(
    values: Values, plant: Plant, track: tuple[int, ...] | None
) -> UserBaseline | None:
    """`track` is controller.track. Raises Blocked where the baseline is at fault."""
    if values.raw("baseline") is None:
        return None
    values.depend_on("baseline", "baseline.tf", "controller.track")
    given = {
        form: keys[0]
        for form, names in _FORMS.items()
        if (
            keys := [
                f"baseline.{name}" for name in names if values.raw(f"baseline.{name}") is not None
            ]
        )
    }
    if len(given) != 1:
        first, *others = given.values() or ["baseline"]
        for key in others:
            values.refuse(key, f"cannot go with {first}; keep one, or set the other to null")
        if not given:
            values.refuse("baseline", "needs a controller; give pid, K, tf, file, or A, B, C and D")
        raise Blocked
    _refuse_rivals(values)
    m, p = len(plant.inputs), len(plant.outputs)
    (form,), pid, period = given, None, model_period(values, "baseline")
    if form == "pid":
        track = _tracked(values, "baseline.pid", track, m, p)
        pid = _pid(values, m)
        system = _on_tracked(pid_system(pid), track, p)
    elif form == "K":
        K = values.array("baseline.K", shapes.matrix, m, p, _both(m, p))
        values.depend_on("baseline.K")
        system = static(-K)
    elif form == "tf":
        inputs = plant_has(m, "input")
        G = values.read("baseline.tf", controller_system, values, bool(period), *inputs)
        values.depend_on("baseline.tf")
        system, track = _wired(values, "baseline.tf", G, track, p)
    else:
        key = "baseline.B" if values.has("baseline.B") else "baseline.D"
        system, track = _wired(values, key, _state_space(values, m), track, p)
    return UserBaseline(form, system, period if form in ("tf", "system") else None, pid, track)


def _both(m: int, p: int) -> str:
    return f"the plant has {count(m, 'input')} and {count(p, 'output')}"


def _refuse_rivals(values: Values) -> None:
    """The keys that describe a baseline of l1ctl's own, or that need one."""
    for name in ("K", "poles", "lqr", "feedback", "observer"):
        if values.has(key := f"plant.{name}"):
            values.refuse(
                key, "cannot go with baseline, which sets the desired response; delete it"
            )


def _tracked(
    values: Values, key: str, track: tuple[int, ...] | None, size: int, p: int
) -> tuple[int, ...]:
    """The `size` outputs that follow r: those of controller.track, or else the first ones."""
    if len(chosen := track or tuple(range(min(size, p)))) != size:
        have = "controller.track has" if track else "the plant has"
        values.refuse(
            key, f"acts on {count(size, 'output')}, but {have} {len(chosen)}; make them agree"
        )
        raise Blocked
    return chosen


def _pid(values: Values, m: int) -> Pid:
    def read(name: str) -> Any:
        return values.array(f"baseline.pid.{name}", shapes.repeated, *plant_has(m, "input"))

    gains = {name: read(name) for name in Pid.__match_args__}
    values.depend_on("baseline.pid", *(f"baseline.pid.{name}" for name in gains))
    kp, ki, kd, lag = (gains[name] for name in ("kp", "ki", "kd", "derivative_lag"))
    key = "baseline.pid.derivative_lag"
    if lag is None:
        lag = frozen(np.abs(np.divide(kd, _DERIVATIVE_GAIN * kp, np.zeros(m), where=kp != 0)))
        if kd.any():
            values.choose(key, lag.tolist() if m > 1 else float(lag[0]))
    if not (kp.any() or ki.any() or kd.any()):
        values.refuse("baseline.pid", "has no gain; give it kp, ki or kd")
    elif ((kd != 0) & (lag == 0)).any():
        where = key if values.has(key) else "baseline.pid.kd"
        values.refuse(
            where,
            "leaves a derivative with no filter; give derivative_lag, the time constant of yours",
        )
    values.depend_on("baseline.pid", "baseline.pid.kd", key)
    return Pid(**gains | {"derivative_lag": lag})


def pid_system(pid: Pid) -> LinearSystem:
    """From r and the tracked outputs. The integrals come first among the states.

    Each integral is in the units of u. Each derivative's state is c r − y, lagged.
    """
    m = len(pid.kp)
    integrals, derivatives = np.eye(m)[pid.ki != 0], np.eye(m)[pid.kd != 0]
    speed = np.divide(1, pid.derivative_lag, np.zeros(m), where=pid.kd != 0)

    def error(weight: Array) -> Array:
        return np.hstack([np.diag(weight), -np.eye(m)])

    A = np.diag(np.concatenate([np.zeros(len(integrals)), -derivatives @ speed]))
    B = np.vstack([integrals * pid.ki @ error(np.ones(m)), derivatives * speed @ error(pid.c)])
    C = np.hstack([integrals.T, -(derivatives * pid.kd * speed).T])
    return LinearSystem(
        A, B, C, pid.kp[:, None] * error(pid.b) + (pid.kd * speed)[:, None] * error(pid.c)
    )


def _on_tracked(G: LinearSystem, track: tuple[int, ...], p: int) -> LinearSystem:
    """From (r, y), for a system from r and the tracked outputs."""
    size = len(track)
    pick = np.eye(size + p)[[*range(size), *(size + i for i in track)]]
    return LinearSystem(G.A, G.B @ pick, G.C, G.D @ pick)


def _wired(
    values: Values, key: str, G: LinearSystem, track: tuple[int, ...] | None, p: int
) -> tuple[LinearSystem, tuple[int, ...] | None]:
    """G as a system from (r, y), and the tracked outputs. Its number of inputs says what it reads.

    That is (r, y), or r − y of all the outputs or the tracked ones. One not tracked has no r.
    """
    m, columns = G.D.shape
    references = [len(track)] if track else range(1, m + 1)
    if columns - p in references:
        return G, track
    if columns == p:
        track, read = track or tuple(range(min(m, p))), tuple(range(p))
    elif columns < p and columns in references:
        track = read = track or tuple(range(columns))
    else:
        m_r = len(track) if track else min(m, p)
        of_tracked = f"{m_r} for r − y of the tracked outputs, " * (m_r != p)
        values.refuse(
            key,
            f"has {count(columns, 'column')}, but {_both(m, p)}; give it {of_tracked}{p} for "
            f"r − y of every output, or {m_r + p} for each reference and then each output",
        )
        raise Blocked
    error = np.hstack([np.eye(p)[np.ix_(read, track)], -np.eye(p)[list(read)]])
    return LinearSystem(G.A, G.B @ error, G.C, G.D @ error), track


def _state_space(values: Values, m: int) -> LinearSystem:
    keys = [f"baseline.{name}" for name in "ABCD"]
    has_states = any(map(values.has, keys[:3]))
    for key in keys[:3] if has_states else ():
        values.require(key, "it, as a system with states needs A, B and C")
    A = values.array("baseline.A", shapes.square) if has_states else np.zeros((0, 0))
    values.depend_on(*keys)
    why = f"baseline.A is {len(A)}×{len(A)}"
    if not has_states:
        D = values.array("baseline.D", shapes.matrix, m, None, plant_has(m, "input")[1])
        values.depend_on("baseline.D")
        return static(D)
    B = values.array("baseline.B", shapes.matrix, len(A), None, why)
    C = values.array(
        "baseline.C", shapes.matrix, m, len(A), f"{why} and {plant_has(m, 'input')[1]}"
    )
    values.depend_on(*keys)

    def feedthrough(array: Array) -> Array:
        shape = m, B.shape[1]
        return (
            shapes.matrix(array, *shape, "it goes with B and C") if array.any() else np.zeros(shape)
        )

    D = values.array("baseline.D", feedthrough) if values.has("baseline.D") else feedthrough(0 * A)
    values.depend_on("baseline.D")
    return LinearSystem(A, B, C, D)
