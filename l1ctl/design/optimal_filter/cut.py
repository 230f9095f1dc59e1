"""The linear loop, cut at the filter. No other file of this folder knows how the loop is wired.

With ω̂ held and θ̂ = 0, the filter is u = −C(s) (Z⁻¹(s) σ̂ − K_g trim)/ω̂, for C = ω̂D/(1 + ω̂D).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.design.interactor import Interactor, check_interactor
from l1ctl.law.linear import linear_law
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.network import Block, connect, indices, named, static
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import Effects


class Case(NamedTuple):
    """One plant of the family that the demands must hold for."""

    plant: LinearPlant
    hardware: Effects | None = None  # where it differs from the loop's own
    is_scored: bool = True  # whether it counts towards the load error; those that do come first


@dataclass(frozen=True)
class FilterCut:
    """A loop without its filter. `read` stands for all that the law reads of the loop."""

    # Continuous, from `read` and the filter's output `u` to `command`, `estimate` σ̂ and K_g `trim`.
    law: Block
    ramped: Array  # for each entry of `read`: true if joined by lines between samples, not held
    interactor: Interactor
    omega_hat: float
    loops: tuple[Block, ...]  # `closed_loop` with u = 0, for each plant
    scored: int  # how many of them count towards the load error
    sample_time: float | None


def cut_at_filter(loop: LinearLoop, cases: Sequence[Case]) -> FilterCut:
    """Take the filter out of `loop`, whatever it was."""
    assert loop.adaptation and loop.omega_hat
    c, m = loop.controller, loop.controller.B_m.shape[1]
    zero = np.zeros((m, m))
    idle = replace(c, D=LinearSystem(-c.alpha * np.eye(m), zero, zero, zero), B_f=zero)
    outputs = ["command", "sigma_hat_kept", *["trim"] * (c.K_i is not None)]
    read = [name for name in c.inputs if name != "r"]
    law, _ = linear_law(idle, loop.adaptation, outputs, {"u": "u_law"}, loop.omega_hat)
    G = law.part([*read, "u"], outputs)
    trim = np.zeros((m, 0)) if c.K_i is None else c.K_g
    rows = scipy.linalg.block_diag(np.eye(2 * m), trim)
    ramped = np.concatenate([np.full(c.inputs[name], name in c.ramped) for name in read])
    ports = {"read": len(ramped), "u": m}, {"command": m, "estimate": m, "trim": m}
    cut_law = Block(replace(G, C=rows @ G.C, D=rows @ G.D), *ports)
    # The trim acts only through the filter, so without that its integrator is no part of the loop.
    loops = closed_loops(replace(loop, controller=replace(idle, K_i=None)), cases)
    interactor = check_interactor(c.Z) if len(c.Z.A) else Interactor(c.Z, 0)
    scored = sum(case.is_scored for case in cases)
    return FilterCut(cut_law, ramped, interactor, loop.omega_hat, loops, scored, loop.sample_time)


def closed_loops(loop: LinearLoop, cases: Sequence[Case]) -> tuple[Block, ...]:
    return tuple(
        closed_loop(replace(loop, effects=case.hardware) if case.hardware else loop, case.plant)
        for case in cases
    )


def closed_loop(loop: LinearLoop, plant: LinearPlant) -> Block:
    """From `added`, `load` and the sensors' `noise` to `read`, the judged `y` and the `command`.

    `added` joins the command inside the controller, and `load` joins it on its way to the actuator.
    """
    c, m = loop.controller, plant.B.shape[1]
    read = [wire for wire in loop._wires(c.inputs) if wire != "r"]
    link = named(static(np.eye(m)), "command", "drive")
    blocks = [*loop._control, *loop._driven(plant, with_x=False), link]
    whole = connect(blocks, ["command", "drive", "y_measured"], [*read, "command", "y"])
    G, sensed = whole.system, indices(whole.outputs, read)
    judged = [indices(whole.outputs, ["y"])[k] for k in c.judged_outputs]
    rows = [*sensed, *judged, *indices(whole.outputs, ["command"])]
    return Block(
        replace(G, C=G.C[rows], D=G.D[rows]),
        {"added": m, "load": m, "noise": len(plant.C)},
        {"read": len(sensed), "y": len(judged), "command": m},
    )
