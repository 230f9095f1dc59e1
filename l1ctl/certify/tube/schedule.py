"""The steps that take a loop from t = 0 to the end of its run, whatever its kind."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.steps import Step
from l1ctl.certify.tube.terms import Terms

MOST_STATES, MOST_STEPS = 120, 200_000
# The radians that a step may span: of an oscillation, of any mode, and of the desired response.
_RINGING, _DECAY, _RESPONSE = 1.2, 8.0, 0.15
_FEWEST_STEPS = 200


class Timed(NamedTuple):
    step: Step
    start: float
    end: float


class Lines(NamedTuple):
    """The delays of a continuous loop. Each entry is read from straight lines through its past."""

    terms: list[int]  # that make up for the straight lines
    steps: list[int]  # of delay
    sources: list[int]  # among the flow's signals


@dataclass(frozen=True)
class Schedule:
    steps: list[Timed]  # the first makes the state at t = 0 from a case
    period: list[Step]  # one round of the usual steps
    shown: dict[str, list[int]]  # the places of x, y, u and u_applied among a flow's signals
    lines: Lines | None = None


def shown_signals(parts: Parts, terms: Terms, x: Array, u: Array, applied: Array) -> dict:
    signals = {"x": x, "y": parts.design.spec.plant.C @ x, "u": u, "u_applied": applied}
    return {name: terms.watch(signal) for name, signal in signals.items()}


def longest_step(parts: Parts, flowing: Iterable[Array], t_end: float) -> float:
    """From the modes of the plant, the actuator and these other matrices. No bound rests on it."""
    c, actuator = parts.c, parts.actuator
    modes = np.hstack([np.linalg.eigvals(A) for A in (parts.drive.system.A, *flowing)])
    response = np.abs([np.linalg.eigvals(A) for A in (c.A_m, c.A_open)]).max()
    rates = [*np.abs(modes.imag) / _RINGING, *np.abs(modes) / _DECAY, response / _RESPONSE]
    rates += list(2 * actuator.speed[np.isfinite(actuator.rate_limit)])
    return 1 / max(*rates, _FEWEST_STEPS / t_end)


def check_size(parts: Parts, steps: float, past: int) -> None:
    """`past` of the states only remember signals for a delay."""
    if (states := sum(parts.sizes.values())) > MOST_STATES:
        cause = f", {past} of them for its delays: shorten those, or sample more slowly"
        raise NotCovered(
            "size",
            f"a tube can follow {MOST_STATES} states, and this loop has {states}"
            + (cause if states - past <= MOST_STATES else ": reduce the plant's order"),
        )
    if steps > MOST_STEPS:
        raise NotCovered(
            "simulation.t_end",
            f"the tube would take {steps:.3g} steps, and the limit is {MOST_STEPS:,}: shorten "
            "simulation.t_end",
        )
