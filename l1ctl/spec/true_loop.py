"""The numbers of a spec that only its true loop reads, changed without loading the spec again."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import SpecError
from l1ctl.lti.stability import spectral_radius
from l1ctl.spec.faults import Faults
from l1ctl.spec.keys import children
from l1ctl.spec.model import Plant, Spec
from l1ctl.spec.ranged import IN_MODEL, changed, depends_on_range, ranged_uses
from l1ctl.spec.scope import read_parameters, read_tables
from l1ctl.spec.sections.hardware import read_hardware
from l1ctl.spec.sections.plant import read_plant
from l1ctl.spec.sections.requirements import read_requirements
from l1ctl.spec.sections.uncertainty import true_gain
from l1ctl.spec.values import Blocked, Values, frozen

OMEGA, START, PARAMETER = "uncertainty.omega", "plant.x0.", "parameters."
_OF_DESIGN = ("lqr", "poles", "K", "feedback", "observer")  # keys of `plant`


def true_loop_keys(spec: Spec, keys: Collection[str]) -> set[str]:
    """Those of `keys` that no design reads where all of them are set. Parameters are left out."""
    free = {OMEGA, *children("effects").values()} - {"effects.actuator"}
    # Unless it is given, rho_0 follows x0.
    if "uncertainty.rho_0" in keys or "uncertainty.rho_0" not in spec.chosen:
        free |= {f"{START}{i + 1}" for i in range(len(spec.x0))}
    return free.intersection(keys)


class TrueLoops:
    """`with_overrides` for new values of some keys, which reads only what they change.

    `spec` sets each of the `keys` already. They are `true_loop_keys`, or parameters with a range
    that the design does not follow. The results keep the `document` of `spec`.
    """

    def __init__(self, spec: Spec, keys: Collection[str]) -> None:
        self.spec = spec
        self.names = {key: key.removeprefix(PARAMETER) for key in keys if key.startswith(PARAMETER)}
        self.entries = {k: int(k.removeprefix(START)) - 1 for k in keys if k.startswith(START)}
        self.effects = [key for key in keys if key.startswith("effects.")]
        used = {use.key for use in ranged_uses(spec) if use.name in self.names.values()}
        self.stale = used | {key.partition(".")[0] for key in (*used, *self.effects)}
        self.stale &= {OMEGA, "plant.x0", "effects", "requirements"}
        stated = spec.uncertainty
        if self.names and stated.parameter_spans.keys() - stated.parameter_ranges.keys():
            self.stale.add("parameters")
        self.tables = read_tables(Values(dict(spec.document), Faults()))

    def __call__(self, settings: Mapping[str, float]) -> Spec:
        spec = self.spec
        drawn = {name: settings[key] for key, name in self.names.items()}
        fields: dict[str, Any] = {"parameters": {**spec.parameters, **drawn}}
        if self.stale:
            given = {key: settings[key] for key in (*self.names, *self.effects)}
            values = Values(changed(spec.document, given), Faults())
            values.tables, values.parameters = self.tables, fields["parameters"]
            try:
                fields |= self._read_again(values)
            except Blocked:
                raise values.faults.error() from None
            if values.faults.found:
                raise values.faults.error()
        if OMEGA in settings:
            fields["omega"] = settings[OMEGA]
        if self.entries:
            x0, rest = np.array(fields.get("x0", spec.x0)), spec.plant.x_e
            for key, i in self.entries.items():
                x0[i] = settings[key] - rest[i]
            fields["x0"] = frozen(x0)
        return replace(spec, **fields)

    def _read_again(self, values: Values) -> dict[str, Any]:
        spec, plant, fields = self.spec, self.spec.plant, dict[str, Any]()
        if "parameters" in self.stale:
            fields["parameters"] = values.parameters = read_parameters(values)
        if OMEGA in self.stale:
            spans = spec.uncertainty.parameter_spans
            gain = values.read(OMEGA, true_gain, values, spans, len(plant.inputs), "")
            values.depend_on(OMEGA)
            fields["omega"] = gain[0]
        if "plant.x0" in self.stale:
            start = values.read("plant.x0", values.evaluate)
            values.depend_on("plant.x0")
            fields["x0"] = frozen(np.ravel(start) - plant.x_e)
        if "effects" in self.stale:
            fields["effects"] = read_hardware(values, plant)[1]
        if "requirements" in self.stale:
            fields["requirements"] = read_requirements(values, plant)
        return fields


def with_true_plant(spec: Spec) -> Spec:
    """`spec` with the plant that its run meets, in place of the one that it is designed for.

    They differ in a row of a Monte Carlo: see `l1ctl.spec.ranged.with_design_fixed`.
    """
    given = spec.parameters
    true = {
        name + IN_MODEL: given[name]
        for name in spec.uncertainty.parameter_spans
        if given.get(name + IN_MODEL, given[name]) != given[name]
    }
    if not true:
        return spec
    section = {key: value for key, value in spec.document["plant"].items() if key not in _OF_DESIGN}
    values = Values({**spec.document, "plant": section}, Faults())
    values.tables, values.parameters = read_tables(values), {**given, **true}
    try:
        plant = _true_plant(values, spec)
    except Blocked:
        raise values.faults.error() from None
    if values.faults.found:
        raise values.faults.error()
    return replace(spec, plant=plant)


def _true_plant(values: Values, spec: Spec) -> Plant:
    model = spec.plant
    if ode := model.ode:
        extra = values.each("plant.extra_states", lambda _, value: values.evaluate(value))
        C = model.C
        if depends_on_range(spec, values.raw("plant.C")):
            C = values.read("plant.C", lambda rows: np.reshape(values.evaluate(rows), C.shape))
        return replace(model, C=C, ode=replace(ode, extra_x0=frozen([*extra.values()])))
    true = read_plant(values)
    A, B, C, dead = true.A, true.B, true.C, true.dead_time
    assert A is not None and B is not None and model.A is not None
    if A.shape != model.A.shape:
        raise SpecError(
            f"with these parameters the plant has {len(A)} states, and its design model has "
            f"{len(model.A)}. Narrow the ranges, or write the plant as matrices."
        )
    if values.has("plant.tf"):
        # A realization may scale or order its states anew, but K, f and x0 refer to the model's.
        scale = spectral_radius(model.A) or 1.0
        ours, theirs = _observability(model.A / scale, model.C), _observability(A / scale, C)
        sizes = np.linalg.norm(ours, axis=0)
        T = np.linalg.lstsq(ours / sizes, theirs, rcond=0)[0] / sizes[:, None]
        A, C = (np.linalg.solve(T.T, matrix.T).T for matrix in (T @ A, C))
        B, dead = T @ B, dead and replace(dead, B=T @ dead.B)
    return replace(model, A=frozen(A), B=frozen(B), C=frozen(C), dead_time=dead)


def _observability(A: Array, C: Array) -> Array:
    return np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(len(A))])
