"""One closed loop, ready to run: a program, and the numbers that go into it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import Lifted, lift, may_jump
from l1ctl.expr.symbols import TIME, parameter, plant_input, state
from l1ctl.law.controller import Controller
from l1ctl.law.law import law_constants, law_start
from l1ctl.law.rates import adaptation_rate
from l1ctl.memo import memoized
from l1ctl.sim.effects import actuator_speed, noise_samples
from l1ctl.sim.program import Form, Program, build_program
from l1ctl.spec.model import Spec

# A state this many times its expected size has diverged.
DIVERGENCE_FACTOR = 1e6


@dataclass(frozen=True)
class Loop:
    design: Design
    program: Program
    values: Mapping[str, Array]  # the constants, and the states that do not start at zero
    jumps: bool  # whether a signal may jump in time
    limit: float  # the ‖x‖ that counts as divergence


def build_loop(design: Design, adaptive: bool = True) -> Loop:
    """The loop of `design`. Where it is not `adaptive`, u = K_g r and the estimates stand still."""
    if not adaptive:
        design = replace(design, adaptation=replace(design.adaptation, gamma=(0.0, 0.0, 0.0)))
    spec, c = design.spec, design.controller
    n, ode = len(c.A_m), spec.plant.ode
    plant = ode.rates if ode else spec.uncertainty.f
    assert spec.reference is not None and plant is not None
    lifted, numbers, r_0, jumps = _expressions(
        spec.reference, plant, max(n, len(plant)), c.B_m.shape[1], spec.parameters
    )

    constants = law_constants(c, design.adaptation) | _model_constants(c)
    constants |= _hardware_constants(design)
    constants |= {
        "number": numbers,
        "omega": np.array([spec.omega]),
        "K_mismatch": c.K - spec.omega * c.K_baseline,
        "K_direct": np.zeros_like(c.K_g),
    }
    if not adaptive:
        constants |= {name: 0 * constants[name] for name in ("B_r", "B_f")}
        constants["K_direct"] = c.K_g

    y_0 = c.C_m @ spec.x0 + (noise_samples(spec.effects, 1)[0] if spec.effects.noise.any() else 0)
    start = {"x": spec.x0, **law_start(c, design.adaptation, y_0)}
    start |= {"y_measured_ramp": y_0, "r_ramp": r_0}
    start |= {"y_late": c.C_m @ spec.x0, "command_late": -c.K_baseline @ spec.x0}
    start["u_applied"] = np.clip(start["command_late"], *spec.effects.saturation.T)
    if ode:
        constants |= {"x_e": ode.x_e, "u_e": ode.u_e}
        start["x_extra"] = ode.extra_x0

    shapes = tuple((name, value.shape) for name, value in constants.items())
    r, rest = lifted.expressions[: spec.m_r], lifted.expressions[spec.m_r :]
    program = build_program(Form(shapes, r, rest, lifted.timed, _features(spec, c)))
    start = {name: value for name, value in start.items() if name in program.equations.inputs}
    limit = DIVERGENCE_FACTOR * max(1.0, design.scales.x, np.abs(spec.x0).max())
    return Loop(design, program, constants | start, jumps, limit)


@memoized
def _expressions(
    reference: tuple[sympy.Expr, ...],
    plant: tuple[sympy.Expr, ...],
    states: int,
    inputs: int,
    parameters: Mapping[str, float],
) -> tuple[Lifted, Array, Array, bool]:
    """The lifted expressions, the values of their numbers, r(0), and whether any may jump."""
    lifted, jumps = _lifted((*reference, *plant), states, inputs)
    values = {parameter(name): value for name, value in parameters.items()} | {TIME: 0.0}
    numbers, r_0 = (
        np.array([float(evaluate(entry, values)) for entry in entries])
        for entries in (lifted.numbers, reference)
    )
    return lifted, numbers, r_0, jumps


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
    effects, sample_time = design.spec.effects, design.spec.adaptation.sample_time
    return {
        "u_low": effects.saturation[:, 0],
        "u_high": effects.saturation[:, 1],
        "rate_limit": effects.rate_limit,
        "actuator_speed": np.array([actuator_speed(effects, design.controller)]),
        "sample_rate": np.array([1 / sample_time if sample_time else 0.0]),
    }


def _features(spec: Spec, c: Controller) -> frozenset[str]:
    effects = spec.effects
    present = {
        "ode": spec.plant.ode,
        "feedback": c.K.any(),
        "sampled": spec.adaptation.sample_time,
        "input_delay": effects.input_delay,
        "measurement_delay": effects.measurement_delay,
        "noise": effects.noise.any(),
        "saturation": np.isfinite(effects.saturation).any(),
        "lag": actuator_speed(effects, c),
    }
    return frozenset(name for name, value in present.items() if value)
