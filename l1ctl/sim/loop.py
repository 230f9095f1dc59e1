"""One closed loop, ready to run: a program, and the numbers that go into it."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.lowpass import rejection_bandwidth
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import Lifted, lift, may_jump
from l1ctl.expr.symbols import TIME, plant_input, state
from l1ctl.law.actuator import Actuator, in_samples
from l1ctl.law.controller import Controller
from l1ctl.law.diagram import Diagram
from l1ctl.law.engage import engagement
from l1ctl.law.law import law_constants, law_start
from l1ctl.law.linear import linear_actuator
from l1ctl.law.open_law import open_law
from l1ctl.law.rates import adaptation_rate
from l1ctl.law.real import MODEL
from l1ctl.law.wrap import shorter_way
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import freeze, memoized
from l1ctl.sim.effects import noise_samples
from l1ctl.sim.engaging import Engaging
from l1ctl.sim.grid import STABLE_RADIANS, Grids, SharedGrids
from l1ctl.sim.native.common import Common, in_common
from l1ctl.sim.program import ACTUATOR, Form, Program, build_program
from l1ctl.sim.stiffness import parameter_columns, plant_modes, simulated_actuator
from l1ctl.spec.model import Plant, Spec
from l1ctl.spec.true_loop import with_true_plant

# A state this many times its expected size has diverged.
DIVERGENCE_FACTOR = 1e6


@dataclass(frozen=True)
class Loop:
    design: Design
    program: Program
    values: Mapping[str, Array]  # the constants, and the states that do not start at zero
    delays: Mapping[str, Array]  # the seconds of each entry, by the target of its line
    jumps: bool  # whether a signal may jump in time
    limit: float  # the ‖x‖ that counts as divergence
    grids: Grids
    engaging: Engaging | None = None
    common: Common | None = None  # to all the loops that were made with this one

    @property
    def far(self) -> float:
        """The ‖x‖ at which a run is on its way to the limit: a hundred times its expected size."""
        return 100 * self.limit / DIVERGENCE_FACTOR


def build_loop(design: Design, adaptive: bool = True) -> Loop:
    """The loop of `design`. Where it is not `adaptive`, u = K_g r and the estimates stand still."""
    return LoopMaker(design, adaptive)([with_true_plant(design.spec)])[0]


class _Rig(NamedTuple):
    """All of a loop that follows from the controller, the plant's matrices and the effects."""

    spec: Spec
    diagram: Diagram
    actuator: Actuator
    program: Program
    constants: Mapping[str, Array]
    delays: Mapping[str, Array]
    rates: tuple[float, ...]  # of its lags and delays, which the step may have to follow
    traits: Hashable  # what else in it decides the step


class LoopMaker:
    """Puts one controller into many true loops, which differ from the design's only in numbers.

    Those are the parameters, ω, x0, the effects and the plant's matrices.
    """

    def __init__(self, design: Design, adaptive: bool = True) -> None:
        if not adaptive:
            design = replace(design, adaptation=replace(design.adaptation, gamma=(0.0, 0.0, 0.0)))
        self.design, self.grids = design, SharedGrids(design)
        spec, c = design.spec, design.controller
        plant = spec.plant.ode.rates if spec.plant.ode else spec.uncertainty.f
        assert spec.reference is not None and plant is not None
        unmatched = spec.uncertainty.unmatched or ()
        self.parts = spec.reference, spec.varying_omega or (), plant, unmatched
        sizes = max(len(c.A_m), len(plant)), c.B_m.shape[1]
        self.lifted, self.jumps = _lifted(tuple(itertools.chain(*self.parts)), *sizes)

        constants = law_constants(c, design.adaptation) | _model_constants(
            c, design.adaptation.omega_start
        )
        constants |= {"number": np.zeros(len(self.lifted.numbers)), "K_direct": 0 * c.K_g}
        constants |= _gain_constants(spec, c)
        idle: dict[str, Array] = {
            name: 0 * constants[name]
            for name in ("B_r", "B_f", "B_b", "gamma")
            if name in constants
        }
        idle["K_direct"] = c.K_g * (not c.is_direct and not c.is_add_on)
        self.engaging = None
        if not adaptive:
            constants |= idle
        elif time := spec.simulation.engage_at:
            law = open_law(c.as_exported, design.adaptation, engages=True)
            self.engaging = Engaging(time, idle, engagement(law, c.baseline))
        if any(j is not None for _, _, j in spec.wrap):
            periods = {i: period for i, period, _ in spec.wrap}
            constants["wrap_period"] = np.array([periods.get(i, 0.0) for i in range(len(c.C_m))])
        self.constants = constants
        self.rig = self._rig(design)

    def __call__(self, runs: Sequence[Spec]) -> list[Loop]:
        """The loop of each spec, whose plant is taken as the true one."""
        design, c, rig = self.design, self.design.controller, self.rig
        parameters = parameter_columns(runs) | {TIME: np.zeros(len(runs))}
        numbers, r_0, omega_0 = (
            np.array([evaluate(entry, parameters) for entry in entries]).reshape(-1, len(runs)).T
            for entries in (self.lifted.numbers, *self.parts[:2])
        )
        modes = plant_modes(c, runs).tolist() if len(runs) > 1 else None
        loops: list[Loop] = []
        last_start = None
        for k, run in enumerate(runs):
            own = design if run is design.spec else replace(design, spec=run)
            if run.effects is not rig.spec.effects or run.plant is not rig.spec.plant:
                rig, last_start = self._rig(own), None
            gains = _gain_constants(run, c)
            omega = gains.get("omega", omega_0[k])
            origin = run.x0.tolist(), r_0[k].tolist(), run.plant.dead_time and omega.tolist()
            if origin != last_start:
                start, last_start = _start(own, rig.diagram, rig.actuator, r_0[k], omega), origin
                start = {
                    name: v for name, v in start.items() if name in rig.program.equations.inputs
                }
                limit = DIVERGENCE_FACTOR * max(1.0, design.scales.x, np.abs(run.x0).max())
            values = {**rig.constants, **gains, **start, "number": numbers[k]}
            traits = rig.traits, any(origin[0]), any(origin[1])
            grids = self.grids(own, (*modes[k], *rig.rates), traits) if modes else Grids(own)
            loops.append(
                Loop(own, rig.program, values, rig.delays, self.jumps, limit, grids, self.engaging)
            )
        if len(loops) == 1 or any(loop.program is not rig.program for loop in loops):
            return loops
        # Any few of them then take the same kernel.
        common = common_to(loops)
        return [Loop(**{**vars(loop), "common": common}) for loop in loops]

    def _rig(self, design: Design) -> _Rig:
        spec, c = design.spec, design.controller
        diagram, actuator = design.diagram, simulated_actuator(design)
        constants = self.constants | _hardware_constants(design, diagram)
        constants |= actuator.constants(ACTUATOR) | _plant_constants(spec.plant)
        shapes = tuple((name, value.shape) for name, value in constants.items())
        remaining = iter(self.lifted.expressions)
        r, gain, rates, unmatched = (
            tuple(itertools.islice(remaining, len(part))) for part in self.parts
        )
        seconds, recalls = _delays(spec, diagram), tuple((k.source, k.port) for k in c.recalls)
        features = _features(design, actuator).union(k for k, s in seconds.items() if s.any())
        features |= {"engages"} if self.engaging else set()
        wrapped = tuple((j, i) for i, _, j in spec.wrap if j is not None)
        wiring = tuple(diagram.sensor_ports), recalls, c.ramped, features, wrapped
        program = build_program(Form(shapes, r, rates, unmatched, gain, self.lifted.timed, *wiring))
        delays = {line.target: seconds[line.target] for line in program.delayed}
        late = np.concatenate([seconds["command_late"], seconds.get("taps_late", ())]).tolist()
        speeds = (actuator.fastest, *actuator.speed.tolist())
        speeds += tuple(STABLE_RADIANS / delay if delay else 0.0 for delay in late)
        traits = program, spec.effects.noise_dt, *np.isfinite(actuator.rate_limit).tolist()
        return _Rig(spec, diagram, actuator, program, constants, delays, speeds, traits)


def common_to(loops: Sequence[Loop]) -> Common:
    """What loops of one program and one controller have in common."""
    first = loops[0]
    # Whether a jump reaches a delayed input depends on the run, and goes with its grids.
    may_jump = first.delays.keys() & {"command_late", "taps_late"}
    delays = all(
        (loop.delays is first.delays or freeze(loop.delays) == freeze(first.delays))
        and (loop.grids is first.grids or not may_jump)
        for loop in loops
    )
    return in_common(first.program, [loop.values for loop in loops], delays)


def _gain_constants(spec: Spec, c: Controller) -> dict[str, Array]:
    steady = {} if spec.varying_omega else {"omega": np.array([spec.omega])}
    return {"K_mismatch": c.K - spec.omega * c.K_baseline, **steady}


@memoized
def _lifted(expressions: tuple[sympy.Expr, ...], states: int, inputs: int) -> tuple[Lifted, bool]:
    variables = frozenset([*map(state, range(states)), *map(plant_input, range(inputs))])
    return lift(expressions, variables), any(map(may_jump, expressions))


@memoized
def _model_constants(c: Controller, omega: float) -> dict[str, Array]:
    desired, reference = c.desired, _reference_filter(c, omega)
    return {
        **{name: getattr(c, name) for name in ("A_m", "B_m", "C_m", "K", "K_baseline", "K_g")},
        **{f"{name}_desired": getattr(desired, name) for name in "ABC"},
        "B_inverse": np.linalg.pinv(c.B_m),
        **{f"ref_{name}_d": getattr(reference, name) for name in "ABC"},
        "loop_gain": np.array([adaptation_rate(c)]),
    }


def _reference_filter(c: Controller, omega: float) -> LinearSystem:
    """D(s), or k/s of the same bandwidth in place of one that only suits ω̂ held at `omega`."""
    if not c.needs_held_omega:
        return c.D
    identity, k = np.eye(len(c.D.D)), rejection_bandwidth(c.D, omega) / omega
    return LinearSystem(0 * identity, k * identity, identity, 0 * identity)


def _plant_constants(plant: Plant) -> dict[str, Array]:
    """The true plant, which the design model need not equal."""
    if plant.ode:
        return {"C_true": plant.C, "x_e": plant.ode.x_e, "u_e": plant.ode.u_e}
    assert plant.A is not None and plant.B is not None
    constants = {"A_true": plant.A, "B_true": plant.B, "C_true": plant.C}
    if dead := plant.dead_time:
        constants |= {
            "B_dead": dead.B,
            "tap_of_input": np.eye(len(plant.inputs))[list(dead.inputs)],
        }
    return constants


def _hardware_constants(design: Design, diagram: Diagram) -> dict[str, Array]:
    spec, T = design.spec, diagram.sample_time
    constants = {"sample_rate": np.array([1 / T if T else 0.0])}
    constants |= {f"{sensor.port}_rows": sensor.rows(spec.plant.C) for sensor in diagram.sensors}
    if (q := spec.effects.quantization).any():
        constants |= {"quantum": q, "counts": np.divide(1, q, out=np.zeros(len(q)), where=q > 0)}
    for recall in design.controller.recalls:
        share = in_samples(recall.delay, T)[1] if T else 0 * recall.delay
        constants[f"{recall.port}_older_share"] = share
    return constants


def _start(
    design: Design, diagram: Diagram, actuator: Actuator, r_0: Array, omega_0: Array
) -> dict[str, Array]:
    """Before t = 0 the state was x0 and the command was zero, unless the start is warm."""
    spec, c, effects = design.spec, design.controller, design.spec.effects
    start = {"x": spec.x0}
    for sensor in diagram.sensors:
        true = sensor.rows(spec.plant.C) @ spec.x0
        start |= {f"{sensor.port}_late": true, f"{sensor.port}_measured_ramp": true}
    y = start["y_late"] + (noise_samples(effects, 1)[0] if effects.noise.any() else 0)
    if (q := effects.quantization).any():
        y = np.where(q > 0, q * np.floor(y / np.where(q > 0, q, 1) + 0.5), y)
    start["r_ramp"] = shorter_way(spec.wrap, r_0, y)
    start |= {"y_measured_ramp": y, **law_start(c, design.adaptation, y)}

    command = command_before(spec, c, spec.x0)
    applied, states = actuator.at_rest(ACTUATOR, command)
    start |= states | (c.actuator.at_rest(MODEL, command)[1] if c.actuator else {})
    start |= dict.fromkeys(("command_late", "sent_late", "sent_later"), command)
    start["u_applied_ramp"] = applied
    if spec.plant.dead_time:
        start["taps_late"] = (omega_0 * applied)[list(spec.plant.dead_time.inputs)]
    if spec.plant.ode:
        start["x_extra"] = spec.plant.ode.extra_x0
    return start


def command_before(spec: Spec, c: Controller, x0: Array) -> Array:
    """The command that the actuators hold until t = 0."""
    gain = c.state_gain if spec.simulation.warm_start else None
    return np.zeros(len(c.K)) if gain is None else gain @ x0


def _delays(spec: Spec, diagram: Diagram) -> dict[str, Array]:
    """The seconds of each delay line, by its target."""
    delays = {f"{sensor.port}_late": sensor.delay for sensor in diagram.sensors}
    delays["command_late"] = diagram.actuator.delay
    for recall in diagram.controller.recalls:
        delays[f"{recall.port}_late"] = recall.delay
        if T := diagram.sample_time:
            whole = in_samples(recall.delay, T)[0]
            delays[f"{recall.port}_late"] = (whole + 1) * T
            delays[f"{recall.port}_later"] = (whole + 2) * T
    return delays | ({"taps_late": spec.plant.dead_time.seconds} if spec.plant.dead_time else {})


def _features(design: Design, actuator: Actuator) -> frozenset[str]:
    spec, c, sets = design.spec, design.controller, design.adaptation
    present = {
        "ode": spec.plant.ode,
        "feedback": c.K.any(),
        "reference system": not (spec.plant.ode or c.is_add_on or c.all_pass),
        "sampled": spec.adaptation.sample_time,
        "reads applied": c.measured,
        "applied jumps": c.measured and linear_actuator(actuator).D[:, actuator.delay > 0].any(),
        "omega_hat held": not sets.omega.outer,
        "theta_hat held": not sets.theta.outer,
        "noise": spec.effects.noise.any(),
    }
    return frozenset(name for name, value in present.items() if value)
