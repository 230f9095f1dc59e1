"""The family of plants that a filter is designed for: across ω and the parameters' ranges.

It holds only what the designer knows. An ODE's true parameters, the true ω, x0 and the `effects`
are left out, so that neither they nor a Monte Carlo's draws can reach the controller.
"""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from l1ctl.design.optimal_filter.cut import Case
from l1ctl.design.true_plant import model_plant, true_plant
from l1ctl.errors import SpecError
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearPlant
from l1ctl.law.projection import nominal_gain
from l1ctl.memo import freeze, memoized
from l1ctl.spec.load import spec_from_mapping, with_overrides
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import depends_on_range, written

GAINS = 5  # values of ω at which the nominal plant is judged
_LEVELS = {1: 7, 2: 3}  # of each parameter, by how many there are; otherwise its two ends
_MOST_CORNERS = 16

Ranges = Mapping[str, tuple[float, float]]


class Variant(NamedTuple):
    """The plant and the hardware at one point of the parameters' grid."""

    spec: Spec
    plant: LinearPlant  # at t = 0
    is_corner: bool


def plant_family(spec: Spec, c: Controller) -> list[Case]:
    """The nominal plant first. The ends and corners of the ranges count towards the load error."""
    ends, ranges = spec.uncertainty.omega_range, spec.uncertainty.parameter_ranges
    scored = (nominal_gain(ends), *ends)
    cases = [
        Case(model_plant(c, omega, spec.plant.dead_time), None, omega in scored)
        for omega in (*scored, *np.linspace(*ends, GAINS).tolist())
    ]
    varied = variants(spec) if ranges else ()
    is_same_hardware = len({freeze(one.spec.hardware) for one in varied}) == 1
    moves_gain = bool(varied) and "omega" in varied[0].spec.document["uncertainty"]
    for one in varied:
        hardware = None if is_same_hardware else one.spec.hardware
        plants = [replace(one.plant, omega=omega) for omega in ends] + [one.plant] * moves_gain
        cases += [Case(plant, hardware, one.is_corner) for plant in plants]
    # A parameter that only sizes a disturbance gives the same plant again.
    distinct: dict[Any, Case] = {}
    for case in sorted(cases, key=lambda case: not case.is_scored):
        distinct.setdefault(freeze((case.plant, case.hardware)), case)
    return list(distinct.values())


def variants(spec: Spec) -> tuple[Variant, ...]:
    """One for each point of the grid, or the nominal plant alone where there are no ranges."""
    ranges, ode = spec.uncertainty.parameter_ranges, spec.plant.ode
    sections = ("parameters", "tables", "hardware")
    document: dict[str, Any] = {key: spec.document.get(key) for key in sections}
    document["plant"] = {**spec.document["plant"], **dict.fromkeys(("x0", "absolute", "wrap"))}
    pinned = {name: low for name, (low, _) in ranges.items()}
    if ode:
        stated = written(spec, "plant.nominal") or {}
        nominal = {name: ode.nominal[name] for name in (*ranges, *stated)}
        document["plant"]["nominal"] = nominal
        spans = spec.uncertainty.parameter_spans
        pinned |= {name: value for name, value in nominal.items() if name not in spans}
    document["parameters"] = {**(document["parameters"] or {}), **pinned}
    keys = ["unmatched", *["f"] * bool(ranges)]
    keys += ["omega"] * depends_on_range(spec, written(spec, "uncertainty.omega"))
    document["uncertainty"] = {key: written(spec, f"uncertainty.{key}") for key in keys}
    document["uncertainty"]["omega_range"] = list(spec.uncertainty.omega_range)
    return _variants(_without_none(document), ranges, len(spec.plant.states))


def _without_none(section: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if key in ("plant", "uncertainty") else value
        for key, value in section.items()
        if value is not None and value != {}
    }


@memoized
def _variants(document: Mapping[str, Any], ranges: Ranges, states: int) -> tuple[Variant, ...]:
    """A point at which the plant loses a state, or has no meaning, is for `margin` to refuse."""
    loaded = []
    for point in parameter_grid(ranges) if ranges else [{}]:
        # A Monte Carlo gives the hardware copies of the parameters that it draws.
        keys = {
            f"parameters.{name}": point[source]
            for name in document.get("parameters", ())
            for source in point
            if name == source or name.rstrip("_") == f"{source}_stated"
        }
        with contextlib.suppress(SpecError):
            spec = spec_from_mapping(document, keys)
            if len(spec.plant.states) == states:
                is_corner = all(value in ranges[name] for name, value in point.items())
                loaded.append(Variant(spec, true_plant(spec), is_corner))
    return tuple(loaded)


def varied_spec(spec: Spec, values: Mapping[str, float]) -> Spec:
    """`spec` with other true parameters, and an ODE's nominal ones as they were."""
    keys = {f"parameters.{name}": value for name, value in values.items()}
    if spec.plant.ode:
        keys |= {f"plant.nominal.{name}": spec.plant.ode.nominal[name] for name in values}
    return with_overrides(spec, keys)


def corners(ranges: Ranges) -> list[dict[str, float]]:
    """Every corner of the ranges, or some seeded ones with their opposites where there are many."""
    if 2 ** len(ranges) <= _MOST_CORNERS:
        sides = np.array([*itertools.product((0, 1), repeat=len(ranges))])
    else:
        half = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS // 2, len(ranges)))
        sides = np.vstack([half, 1 - half])
    return [{name: ranges[name][k] for name, k in zip(ranges, row, strict=True)} for row in sides]


def parameter_grid(ranges: Ranges) -> Iterator[dict[str, float]]:
    """The points at which margins are judged. The corners are among them."""
    if len(ranges) in _LEVELS:
        axes = (np.linspace(*ends, _LEVELS[len(ranges)]).tolist() for ends in ranges.values())
        yield from (dict(zip(ranges, point, strict=True)) for point in itertools.product(*axes))
    elif ranges:
        yield from corners(ranges)
