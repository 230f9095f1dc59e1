"""The `plant.equilibrium` section: when to trim, what is held, and what to say if that fails."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.expr.errors import ExpressionError
from l1ctl.spec.faults import Fault, brief, suggest
from l1ctl.spec.model import Ode, Plant
from l1ctl.spec.sections.signals import numbered
from l1ctl.spec.trim import TYPED, Rates, nearest_rest, point_of, rest_status
from l1ctl.spec.values import Values, frozen

_HOLD = "plant.equilibrium.hold"
# An entry of a guess may move by this part of its size, and a small one by up to this much.
_NEAR_PART, _NEAR_ANYWAY = 0.5, 0.1


def trimmed(values: Values, plant: Plant) -> Plant:
    """Returns `plant` at rest. Without `hold`, one at rest to six digits stays as it is."""
    ode, asked = plant.ode, values.has(_HOLD)
    if ode is None or values.faults.found or (plant.A_m is not None and not asked):
        return plant
    held = values.read(_HOLD, _held, plant)
    guess, n = point_of(ode), len(ode.x_e)
    try:
        if asked and rest_status(ode) == "not finite":
            values.refuse(_HOLD, "needs finite rates and slopes to start from; move the guess")
        if not (values.sound(_HOLD) and (asked or rest_status(ode) == "moving")):
            return plant  # where it is not finite, the design will say so
        point, moving = nearest_rest(ode, held)
    except ExpressionError as error:
        values.refuse("plant.ode", f": {error.message}")
        return plant
    # With only an input for a guess, the state may lie anywhere.
    anywhere = asked or (values.has("plant.equilibrium.u") and not ode.x_e.any())
    if moving or not (anywhere or (values.has("plant.equilibrium") and _is_near(point, ode))):
        problem = _advice(plant, ode, point, moving, asked)
        if asked:
            values.refuse(_HOLD, f": {problem}")
        return replace(plant, ode=replace(ode, unrest=problem))
    if np.array_equal(point, guess):
        return plant
    values.chosen |= {"plant.equilibrium.x": point[:n].tolist()}
    values.chosen |= {"plant.equilibrium.u": point[n:].tolist()}
    solved = replace(ode, x_e=frozen(point[:n]), u_e=frozen(point[n:]), guess=(ode.x_e, ode.u_e))
    return replace(plant, ode=solved)


def _held(names: Sequence[str] | str, plant: Plant) -> Array:
    """Returns the matrix that gives the held signals from (x, u)."""
    n, m = len(plant.states), len(plant.inputs)
    every = np.eye(n + m)
    groups = {"outputs": plant.C @ every[:n], "inputs": every[n:], "states": every[:n]}
    known = {**groups, "none": every[:0]}
    for group, rows in groups.items():
        for labels in (numbered(f"plant.{group}", len(rows)), getattr(plant, group)):
            known |= dict(zip(labels, rows[:, None], strict=True))
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in known:
            remedy = suggest(name, known, "or write inputs, outputs or none")
            raise Fault(f"has {brief(name)}, which is no state, input or output; {remedy}", name)
    return np.vstack([known[name] for name in names])


def _is_near(point: Array, ode: Ode) -> bool:
    """Whether each state stays near its guess, on its own scale. The inputs are held."""
    n, sizes = len(ode.x_e), abs(ode.x_e)
    allowed = np.maximum(_NEAR_PART * sizes, np.minimum(sizes, _NEAR_ANYWAY))
    # A zero has no scale of its own. It may grow to balance the other states' terms in a rate, as
    # a motor's current balances the friction at the speed that was guessed.
    slopes = np.nan_to_num(abs(Rates(ode).slopes(point)[:, :n]), posinf=0.0)
    balances = (slopes @ sizes)[:, None] / np.where(slopes > 0, slopes, np.inf)
    implied = np.minimum((1 + _NEAR_PART) * balances.max(axis=0), _NEAR_PART * sizes.max())
    allowed = np.where(sizes > 0, allowed, np.maximum(implied, _NEAR_ANYWAY))
    return bool((abs(point[:n] - ode.x_e) <= allowed).all())


def _advice(plant: Plant, ode: Ode, point: Array, moving: Mapping[int, float], asked: bool) -> str:
    """Says which rates are not zero, and which changes to the spec were found to work."""
    n, remedies = len(ode.x_e), []
    rates = moving or Rates(ode).moving(point_of(ode), TYPED)
    listed = ", ".join(f"d{plant.states[i]}/dt = {rate:.6g}" for i, rate in rates.items())
    if moving:
        what = "these" if asked else "the inputs"
        problem = f"with {what} held, no equilibrium was found nearby, and there remains {listed}"
    else:
        problem = f"the plant is not at rest at its equilibrium: {listed}"
        remedies.append(f"to move to the nearest one found, write `x: {_written(point[:n])}`")
    for hold in ("states", "outputs", "none"):
        other, remaining = nearest_rest(ode, _held(hold, plant))
        if not remaining:
            solution = f"x = {_written(other[:n], 6)} and u = {_written(other[n:], 6)}"
            remedies.append(f"to trim to {solution}, write `hold: {hold}`")
            break
    if not remedies:
        return f"{problem}; check that rate at t = 0, or give a closer guess in plant.equilibrium"
    return f"{problem}. In plant.equilibrium, {'; '.join(remedies)}"


def _written(vector: Array, digits: int = 9) -> str:
    return json.dumps([float(f"{entry:.{digits}g}") + 0.0 for entry in vector])
