"""A document of plain data to a Spec: each section in turn, fitted to the plant's sizes."""

from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.spec import limits, shapes
from l1ctl.spec.document import Document, plain
from l1ctl.spec.faults import Faults, count
from l1ctl.spec.model import AdaptationSettings, Filter, Gains, Plant, Simulation, Spec
from l1ctl.spec.scope import read_parameters, read_tables, scope_of
from l1ctl.spec.sections.baseline import read_baseline
from l1ctl.spec.sections.hardware import read_hardware
from l1ctl.spec.sections.plant import read_plant
from l1ctl.spec.sections.readings import from_origin, read_readings
from l1ctl.spec.sections.requirements import read_requirements
from l1ctl.spec.sections.settings import Settings, check_demands, filled, read_settings
from l1ctl.spec.sections.signals import tracked
from l1ctl.spec.sections.transfers import filter_matrix
from l1ctl.spec.sections.uncertainty import read_uncertainty, true_gain
from l1ctl.spec.sections.unsized import check_expressions
from l1ctl.spec.shapes import plant_has
from l1ctl.spec.tables import numbers_in
from l1ctl.spec.values import Blocked, Values, frozen


def build_spec(document: Document, faults: Faults) -> Spec:
    """Raises one SpecError with every fault, those already in `faults` included."""
    try:
        spec = _spec(Values(document, faults))
    except Blocked:
        raise faults.error() from None
    if faults.found:
        raise faults.error()
    return spec


def _spec(values: Values) -> Spec:
    if numbers_in(values.document) > limits.TABLE_NUMBERS:
        problem = f"has over the limit of {limits.TABLE_NUMBERS:,} numbers in its tables and logs"
        values.refuse("", f"{problem}; keep fewer rows")
    values.tables = read_tables(values)
    values.parameters = read_parameters(values)
    settings = read_settings(values)
    try:
        plant = read_plant(values)
    except Blocked:
        check_expressions(values)
        raise
    m, inputs = plant_has(len(plant.inputs), "input")
    x0 = _initial_state(values, plant)
    uncertainty = read_uncertainty(values, settings, plant, x0)
    gains = _gains(values, settings, plant)
    baseline = read_baseline(values, plant, gains.track)
    m_r, why = m, inputs
    if baseline and baseline.form != "K":
        gains = replace(gains, track=baseline.track)
        m_r = baseline.system.D.shape[1] - len(plant.outputs)
        why = f"the baseline takes {count(m_r, 'reference')}"
        if gains.K_g is not None and gains.K_g.shape[1] != m_r:
            values.refuse("controller.K_g", f"has {count(gains.K_g.shape[1], 'column')}, but {why}")
    elif gains.K_g is not None and gains.K_g.shape[1] != m:
        m_r, why = gains.K_g.shape[1], f"controller.K_g has {count(gains.K_g.shape[1], 'column')}"
    elif gains.track:
        m_r, why = len(gains.track), f"controller.track has {count(len(gains.track), 'output')}"
    if gains.K_g is not None and gains.track and len(gains.track) != gains.K_g.shape[1]:
        values.refuse(
            "controller.track",
            f"has {count(len(gains.track), 'output')}, but controller.K_g has "
            f"{count(gains.K_g.shape[1], 'column')}; set K_g to null to have it designed for them",
        )
    D, Z = (values.read(f"filter.{name}", filter_matrix, values, m, inputs) for name in "DZ")
    time_scope = scope_of(values)
    ranged = uncertainty.parameter_spans
    omega = values.read("uncertainty.omega", true_gain, values, ranged, m, inputs)
    if omega is None:
        default = 1.0 if plant.ode or not settings["omega_range"] else settings["omega_range"][0]
        omega = values.choose("uncertainty.omega", default), None
    hardware, effects = read_hardware(values, plant)
    check_demands(values, settings)
    values.depend_on("controller.K_g", "controller.track")
    readings = read_readings(values, plant, x0, gains.track, m_r)
    reference = values.read("reference", time_scope.parse_each, m_r, why)
    return Spec(
        name=str(values.raw("name")),
        parameters=values.parameters,
        plant=plant,
        baseline=baseline,
        uncertainty=uncertainty,
        filter=filled(Filter, settings, D=D, Z=Z),
        gains=replace(gains, track=readings.track),
        adaptation=filled(AdaptationSettings, settings),
        hardware=hardware,
        actuator_measured=values.read("hardware.measured", bool),
        effects=effects,
        simulation=filled(Simulation, settings),
        requirements=read_requirements(values, plant),
        reference=from_origin(reference, readings.r_origin),
        m_r=m_r,
        y_origin=readings.y_origin,
        r_origin=readings.r_origin,
        wrap=readings.wrap,
        omega=omega[0],
        varying_omega=omega[1],
        x0=x0,
        document=plain(values.document),
        chosen=values.chosen,
    )


def _initial_state(values: Values, plant: Plant) -> Array:
    """x0, measured from the equilibrium."""
    n = len(plant.states)
    rest = plant.x_e
    values.choose("plant.x0", rest.tolist())
    x0 = values.array("plant.x0", shapes.vector, *plant_has(n, "state"))
    with np.errstate(over="ignore"):
        offset = frozen(np.zeros(n) if x0 is None else x0 - rest)
    if not np.isfinite(offset).all():
        values.refuse("plant.x0", "is too far from the equilibrium; the limit is 1.8e308")
    return offset


def _structure(values: Values, settings: Settings, plant: Plant) -> Settings:
    """Whether L1 is an add-on to its baseline, and the road that K_g r takes."""
    is_own, feedforward = values.has("baseline"), values.choice("controller.feedforward")
    add_on = is_own or values.read("controller.add_on", bool)
    cause = "baseline" if is_own else "controller.add_on"
    has_gain = any(gain is not None for gain in (plant.K, plant.lqr, plant.poles))
    if add_on and not is_own and (plant.feedback == "adaptive" or not has_gain):
        values.refuse(cause, "needs a controller to add to; state yours under baseline")
    if add_on and feedforward == "filtered":
        values.refuse(
            "controller.feedforward",
            f"cannot be filtered beside {cause}, as r only reaches the baseline; delete it",
        )
    if add_on and settings["integral"] != 0:
        values.refuse(
            "controller.integral",
            f"cannot go with {cause}, as r only reaches the baseline; delete it, and give the "
            "baseline integral action, as with baseline.pid.ki",
        )
    return {"add_on": add_on, "feedforward": feedforward or ("direct" if add_on else None)}


def _gains(values: Values, settings: Settings, plant: Plant) -> Gains:
    n, states = plant_has(len(plant.states), "state")
    m, inputs = plant_has(len(plant.inputs), "input")
    p, outputs = plant_has(len(plant.outputs), "output")
    both = f"{states} and {count(p, 'output')}"
    return filled(
        Gains,
        settings | _structure(values, settings, plant),
        K_g=values.array("controller.K_g", shapes.feedforward, m, inputs),
        track=values.read("controller.track", tracked, plant.outputs, m),
        Q=values.array("controller.Q", shapes.weight, n, states),
        P_y=values.array("controller.P_y", shapes.weight, p, outputs),
        K_v=values.array("controller.K_v", shapes.matrix, n, p, both),
    )
