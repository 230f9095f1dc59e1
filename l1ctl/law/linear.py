"""The law as a linear system, read off its own equations.

With ω̂ held at ω_c, θ̂ at zero, σ̂ inside its set and no limit reached, every equation is linear.
What ω̂ and θ̂ add enters as two more inputs, which the projection bounds whatever those two do:

    w = (ω̂ − ω_c) u_z + θ̂ ‖x̂_g‖  is added to η̂,      w_told = (ω̂ − ω_c) Δ_z  to the predictor's η̂.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator, state_actuator
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Equations, Vector, rate_of
from l1ctl.law.law import law_constants, law_start
from l1ctl.law.numeric import evaluator
from l1ctl.law.open_law import law_equations
from l1ctl.law.projection import Adaptation
from l1ctl.lti.network import Block, indices
from l1ctl.lti.system import LinearSystem

_NO_LIMIT = {"lowest": -np.inf, "highest": np.inf, "low": -np.inf, "high": np.inf, "limit": np.inf}


def linear_law(
    c: Controller,
    adaptation: Adaptation,
    outputs: Sequence[str] = (),
    added: Mapping[str, str] | None = None,
    omega_hat: float | None = None,
) -> tuple[Block, dict[str, int]]:
    """The continuous law from `Controller.inputs` to any of its vectors, and its states' sizes.

    The `outputs` are by default all that it issues, and u.
    `added` names further inputs, each with the vector that it is added to: {"w": "eta_hat"} and
    {"w_told": "eta_told"} are those above. ω̂ is held at `omega_hat`, or else at ω_c.
    """
    constants = law_constants(c, adaptation)
    eq, law = law_equations({name: value.shape for name, value in constants.items()}, c.inputs)
    constants["layer_slope"] = np.zeros(3)
    m = c.B_m.shape[1]
    held = {"omega_hat": np.array([omega_hat or adaptation.omega.centre]), "theta_hat": np.zeros(m)}
    if not adaptation.sigma_max:
        held["sigma_hat"] = np.zeros(m)
    states = [state for state in law.states if state.name not in held]
    block = linearized(
        eq, constants | held, states, c.inputs, outputs or [*c.issued, "u_law"], added or {}
    )
    return block, {state.name: state.size for state in states}


def linear_actuator(actuator: Actuator) -> LinearSystem:
    """From the command as it arrives to the output, within the limits."""
    constants, m = actuator.constants("actuator"), len(actuator.speed)
    eq = Equations({name: value.shape for name, value in constants.items()})
    output, states = state_actuator(eq, "actuator", eq.input("command", m))
    return linearized(eq, constants, states, {"command": m}, [output.name], {}).system


def linearized(
    eq: Equations,
    constants: Mapping[str, Array],
    states: Sequence[Vector],
    inputs: Mapping[str, int],
    outputs: Sequence[str],
    added: Mapping[str, str],
) -> Block:
    """Equations that are linear once their limits are lifted, evaluated on each unit vector."""
    inputs = {**inputs, **{name: eq.definitions[at].target.size for name, at in added.items()}}
    sizes = {state.name: state.size for state in states} | inputs
    units = np.eye(sum(sizes.values()))
    values = {name: units[indices(sizes, [name])] for name in sizes}
    for name, value in constants.items():
        lifted = _NO_LIMIT.get(name.rpartition("_")[2])
        values[name] = value if lifted is None else np.full_like(value, lifted)
    rates = [rate_of(state.name) for state in states]
    extra = {at: values[name] for name, at in added.items()}
    values = evaluator(eq.needed_for([*rates, *outputs]))(values, len(units), extra)
    n = sum(state.size for state in states)
    top, bottom = (np.vstack([units[:0], *(values[k] for k in ks)]) for ks in (rates, outputs))
    system = LinearSystem(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:])
    return Block(system, inputs, {name: len(values[name]) for name in outputs})


def sampled_law(law: Block, ramped: Sequence[str], T: float, substeps: int | None) -> Block:
    """The law as it runs at each sample: RK4 over the interval just past, then the outputs.

    The inputs `ramped` run straight from the last sample to this one, and the rest are constant.
    With no number of substeps, the interval is integrated exactly.
    """
    G = law.system
    n, m = G.B.shape
    rates = np.zeros((n + 2 * m, n + 2 * m))  # of z, the inputs, and their changes over a sample
    rates[:n, : n + m], rates[n : n + m, n + m :] = np.hstack([G.A, G.B]) * T, np.eye(m)
    if substeps is None:
        step = scipy.linalg.expm(rates)
    else:
        step = identity = np.eye(len(rates))
        for order in (4, 3, 2, 1):
            step = identity + rates @ step / (order * substeps)
        step = np.linalg.matrix_power(step, substeps)
    Phi, level, change = np.split(step[:n], [n, n + m], axis=1)
    is_ramp = np.isin(np.arange(m), indices(law.inputs, ramped))
    now = np.where(is_ramp, change, level)
    # The state is z less what the newest inputs add to it.
    system = LinearSystem(Phi, Phi @ now + level - now, G.C, G.D + G.C @ now)
    return replace(law, system=system)


def linear_start(
    c: Controller, adaptation: Adaptation, sizes: Mapping[str, int], y: Array
) -> Array:
    """The linear law's first states, of these `sizes`, for each column of first measurements."""
    start = law_start(c, adaptation, y)
    return np.vstack([start.get(k, np.zeros((size, y.shape[1]))) for k, size in sizes.items()])
