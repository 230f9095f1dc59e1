"""Runs from the edge of the loop certificate's class, each aimed at one state or input.

The aim comes from the linear model that margins use, which shares no code with the certificate's.
"""

from dataclasses import dataclass, replace

import numpy as np
from ideal_runs import matched_clock
from real_designs import CLOCK_RATE, with_parameters
from scipy.linalg import expm

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.design.true_plant import model_plant
from l1ctl.law.loop import LinearLoop
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import DeadTime

_STEP = 0.01  # of a continuous loop's impulse responses


@dataclass(frozen=True)
class Aim:
    """What pushes each of x, u and the command furthest, at one ω."""

    omega: float
    step: float
    impulses: dict[str, Array]  # for r, noise, f and side: times × rows × entries
    starts: Array  # from x0, roughly: times × rows × n


def aims(assessed: Assessed) -> list[Aim]:
    """An aim for each end of ω's range, and one for its middle."""
    spec, c = assessed.spec, assessed.controller
    (n, m), T = c.B_m.shape, spec.adaptation.sample_time
    loop, (low, high) = (
        LinearLoop(c, assessed.adaptation, spec.effects, T),
        assessed.plants.omega_range,
    )
    count, rows = round(spec.simulation.t_end / (T or _STEP)), ["x", "u", "command"]
    dead = spec.plant.dead_time or DeadTime(c.B_m, tuple(range(m)), np.zeros(m))

    def impulses(G: LinearSystem) -> Array:
        flow, states = G.A if T else expm(G.A * _STEP), [G.B]
        for _ in range(count - 1):
            states.append(flow @ states[-1])
        later = G.C @ np.array(states)
        return np.concatenate([G.D[None] if T else later[:1], later])

    def aim(omega: float) -> Aim:
        plant = replace(model_plant(c, omega, None), dead_time=dead)
        closed = loop.closed(plant)
        responses = {name: impulses(closed.part([name], rows)) for name in ("r", "noise", "f")}
        pushed = (replace(plant, B=np.outer(unit, np.ones(m))) for unit in np.eye(n))
        each = np.stack([impulses(loop.closed(one).part(["f"], rows))[..., 0] for one in pushed], 2)
        return Aim(omega, T or _STEP, responses | {"side": each[..., :1]}, each)

    return [aim(omega) for omega in (low, high, (low + high) / 2)]


def target(rng: np.random.Generator, choices: list[Aim]) -> tuple[Aim, int, int]:
    """An ω, a row, and the moment at which the pushes add up: the end, or while x0 is felt."""
    aim = choices[rng.choice(3, p=[0.45, 0.45, 0.1])]
    times, rows, _ = aim.starts.shape
    last = times - 2 if rng.random() < 0.6 else int(np.exp(rng.uniform(1, np.log(times - 2))))
    return aim, int(rng.integers(rows)), last


def corner(rng: np.random.Generator, aim: Aim, row: int, last: int) -> Array:
    """x0/ρ_0: the corner that adds to the pushes, or any."""
    aimed = np.where(aim.starts[last, row] < 0, -1.0, 1.0)
    return aimed if rng.random() < 0.7 else rng.choice([-1.0, 1.0], len(aimed))


def hostile_run(rng: np.random.Generator, assessed: Assessed, choices: list[Aim]) -> Assessed:
    spec, (aim, row, last) = assessed.spec, target(rng, choices)
    times, is_matched = aim.step * np.arange(last + 1), rng.random() < 0.8
    clocks = {"side": aim.impulses["side"][:, row, 0]}
    for j in range(len(assessed.controller.K)):
        clocks |= {f"{name}{j}": aim.impulses[name][:, row, j] for name in "rf"}
        if spec.varying_omega:
            clocks[f"g{j}"] = clocks[f"f{j}"] * rng.choice([-1, 1])
    parameters = {}
    for name, impulse in clocks.items():
        wave = {"e": 1.0, "h": np.exp(rng.uniform(0, 4)), "phase": rng.uniform(-3, 3)}
        clock = matched_clock(times, impulse[: last + 1], CLOCK_RATE) if is_matched else wave
        parameters |= {f"{name}_{key}": float(value) for key, value in clock.items()}
    if "drift" in spec.parameters:
        parameters["drift"] = float(rng.choice(spec.uncertainty.parameter_ranges["drift"]))
    return with_parameters(
        assessed,
        parameters,
        omega=spec.omega if spec.varying_omega else aim.omega,
        x0=spec.uncertainty.rho_0 * corner(rng, aim, row, last),
        effects=replace(spec.effects, seed=int(rng.integers(1000))),
    )
