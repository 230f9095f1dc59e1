"""One closed loop, ready to run: a program, and the numbers that go into it."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import Lifted, lift, may_jump
from l1ctl.expr.symbols import TIME, parameter_values, plant_input, state
from l1ctl.law.actuator import Actuator, in_samples, true_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.law import law_constants, law_start
from l1ctl.law.linear import linear_actuator
from l1ctl.law.rates import adaptation_rate
from l1ctl.memo import memoized
from l1ctl.sim.effects import noise_samples
from l1ctl.sim.grid import Grids
from l1ctl.sim.program import ACTUATOR, Form, Program, build_program
from l1ctl.spec.model import Spec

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

    @property
    def far(self) -> float:
        """The ‖x‖ at which a run is on its way to the limit: a hundred times its expected size."""
        return 100 * self.limit / DIVERGENCE_FACTOR


def build_loop(design: Design, adaptive: bool = True) -> Loop:
    """The loop of `design`. Where it is not `adaptive`, u = K_g r and the estimates stand still."""
    return loop_maker(design, adaptive)(design.spec)


def loop_maker(design: Design, adaptive: bool = True) -> Callable[[Spec], Loop]:
    """`build_loop` for each of many specs, which differ from the design's in ω and x0 alone."""
    if not adaptive:
        design = replace(design, adaptation=replace(design.adaptation, gamma=(0.0, 0.0, 0.0)))
    spec, c = design.spec, design.controller
    n, ode = len(c.A_m), spec.plant.ode
    plant = ode.rates if ode else spec.uncertainty.f
    assert spec.reference is not None and plant is not None
    parts = spec.reference, spec.varying_omega or (), plant, spec.uncertainty.unmatched or ()
    lifted, numbers, r_0, omega_0, jumps = _expressions(
        parts, max(n, len(plant)), c.B_m.shape[1], spec.parameters
    )

    actuator = true_actuator(spec.effects, c.D)
    constants = law_constants(c, design.adaptation) | _model_constants(c)
    constants |= _hardware_constants(design) | actuator.constants(ACTUATOR)
    constants |= {"number": numbers, "K_direct": np.zeros_like(c.K_g)}
    constants |= _gain_constants(spec, c)
    if not adaptive:
        constants |= {name: 0 * constants[name] for name in ("B_r", "B_f")}
        constants["K_direct"] = c.K_g

    if ode:
        constants |= {"x_e": ode.x_e, "u_e": ode.u_e}

    shapes = tuple((name, value.shape) for name, value in constants.items())
    remaining = iter(lifted.expressions)
    r, gain, rates, unmatched = (tuple(itertools.islice(remaining, len(part))) for part in parts)
    form = Form(shapes, r, rates, unmatched, gain, lifted.timed, _features(spec, c, actuator))
    program, seconds, grids = build_program(form), _delays(design, actuator), Grids(design)
    delays = {line.target: seconds[line.target] for line in program.delayed}

    def make(run: Spec) -> Loop:
        own = design if run is spec else replace(design, spec=run)
        values = constants | _gain_constants(run, c)
        start = _start(own, actuator, r_0, values.get("omega", omega_0))
        values |= {name: value for name, value in start.items() if name in program.equations.inputs}
        limit = DIVERGENCE_FACTOR * max(1.0, design.scales.x, np.abs(run.x0).max())
        return Loop(own, program, values, delays, jumps, limit, grids)

    return make


def _gain_constants(spec: Spec, c: Controller) -> dict[str, Array]:
    steady = {} if spec.varying_omega else {"omega": np.array([spec.omega])}
    return {"K_mismatch": c.K - spec.omega * c.K_baseline, **steady}


@memoized
def _expressions(
    parts: tuple[tuple[sympy.Expr, ...], ...],
    states: int,
    inputs: int,
    parameters: Mapping[str, float],
) -> tuple[Lifted, Array, Array, Array, bool]:
    """The lifted expressions, their numbers, the first two parts at t = 0, and any jumps."""
    lifted, jumps = _lifted(tuple(itertools.chain(*parts)), states, inputs)
    values = parameter_values(parameters) | {TIME: 0.0}
    numbers, r_0, omega_0 = (
        np.array([float(evaluate(entry, values)) for entry in entries])
        for entries in (lifted.numbers, *parts[:2])
    )
    return lifted, numbers, r_0, omega_0, jumps


@memoized
def _lifted(expressions: tuple[sympy.Expr, ...], states: int, inputs: int) -> tuple[Lifted, bool]:
    variables = frozenset([*map(state, range(states)), *map(plant_input, range(inputs))])
    return lift(expressions, variables), any(map(may_jump, expressions))


@memoized
def _model_constants(c: Controller) -> dict[str, Array]:
    return {
        **{name: getattr(c, name) for name in ("A_m", "B_m", "C_m", "K", "K_baseline", "K_g")},
        "B_g": c.B_m @ c.K_g,
        "B_inverse": np.linalg.pinv(c.B_m),
        "ref_A_d": c.D.A,
        "ref_B_d": c.D.B,
        "ref_C_d": c.D.C,
        "loop_gain": np.array([adaptation_rate(c)]),
    }


def _hardware_constants(design: Design) -> dict[str, Array]:
    effects, T = design.spec.effects, design.spec.adaptation.sample_time
    found = {"sample_rate": np.array([1 / T if T else 0.0])}
    if (q := effects.quantization).any():
        found |= {"quantum": q, "counts": np.divide(1, q, out=np.zeros(len(q)), where=q > 0)}
    if T and "sent" in design.controller.inputs:
        found["older_share"] = in_samples(design.controller.delay, T)[1]
    if dead := design.spec.plant.dead_time:
        inputs = np.eye(len(effects.rate_limit))[list(dead.inputs)]
        found |= {"B_dead": dead.B, "tap_of_input": inputs}
    return found


def _start(design: Design, actuator: Actuator, r_0: Array, omega_0: Array) -> dict[str, Array]:
    """Before t = 0 the state was x0, and only a baseline that reads the true state was acting."""
    spec, c, effects = design.spec, design.controller, design.spec.effects
    y = c.C_m @ spec.x0
    y_0 = y + (noise_samples(effects, 1)[0] if effects.noise.any() else 0)
    if (q := effects.quantization).any():
        y_0 = np.where(q > 0, q * np.floor(y_0 / np.where(q > 0, q, 1) + 0.5), y_0)
    command = -c.K_baseline @ spec.x0 if c.L is None else np.zeros(len(c.K))
    applied, states = actuator.at_rest(ACTUATOR, command)
    baseline = command if "baseline" in c.inputs else None
    start = {"x": spec.x0, **states, **law_start(c, design.adaptation, y_0, baseline)}
    start |= {"y_measured_ramp": y_0, "r_ramp": r_0, "y_late": y, "u_applied_ramp": applied}
    start |= dict.fromkeys(("baseline_ramp", "command_late", "sent_late", "sent_later"), command)
    if spec.plant.dead_time:
        start["taps_late"] = (omega_0 * applied)[list(spec.plant.dead_time.inputs)]
    if spec.plant.ode:
        start["x_extra"] = spec.plant.ode.extra_x0
    return start


def _delays(design: Design, actuator: Actuator) -> dict[str, Array]:
    spec, c, T = design.spec, design.controller, design.spec.adaptation.sample_time
    found = {"command_late": actuator.delay, "sent_late": c.delay}
    found["y_late"] = np.broadcast_to(spec.effects.measurement_delay, len(c.C_m))
    if T:
        whole = in_samples(c.delay, T)[0]
        found |= {"sent_late": (whole + 1) * T, "sent_later": (whole + 2) * T}
    return found | ({"taps_late": spec.plant.dead_time.seconds} if spec.plant.dead_time else {})


def _features(spec: Spec, c: Controller, actuator: Actuator) -> frozenset[str]:
    effects = spec.effects
    present = {
        "ode": spec.plant.ode,
        "feedback": c.K.any(),
        "sampled": spec.adaptation.sample_time,
        "input_delay": np.any(effects.input_delay),
        "measurement_delay": np.any(effects.measurement_delay),
        "sent_delay": c.delay.any(),
        "applied jumps": c.measured and linear_actuator(actuator).D[:, actuator.delay > 0].any(),
        "noise": effects.noise.any(),
    }
    read = (*(f"reads {name}" for name in c.inputs), *(f"ramps {name}" for name in c.ramped))
    return frozenset(name for name, value in present.items() if value).union(read)
