"""The sequence of steps that makes up a run: "Samples and delays" in docs/theory/tube.md."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.certify.tube.steps import LinearStep
from l1ctl.lti.stability import spectral_radius

MOST_STATES, MOST_STEPS = 120, 200_000
# The radians that a step may span: of an oscillation, of any mode, and of the desired response.
_RINGING, _DECAY, _RESPONSE = 1.2, 8.0, 0.15
_FEWEST_STEPS = 200


class Method(NamedTuple):
    shrink: int = 1  # how many times shorter the steps are than the loop's modes suggest
    follows: bool = False  # whether ω̂ and θ̂ are followed as states, or only bounded by their sets
    travels: bool = False  # whether a rate limit with a lag is solved over each whole sample
    projects: bool = False  # whether σ̂'s projection has terms, or σ̂ must stay clear of it


class TimedStep(NamedTuple):
    step: LinearStep
    start: float
    end: float


class DelayLines(NamedTuple):
    """The delayed signals of a continuous loop, each interpolated linearly from its past steps."""

    terms: list[int]  # the indices of the terms that bound the error of interpolation
    steps: list[int]  # each delay, in steps
    sources: list[int]  # the indices, in a step's box, of the signals before their delay


@dataclass(frozen=True)
class Schedule:
    steps: list[TimedStep]  # the first makes the state at t = 0 from a case
    period: list[LinearStep]  # the steps that repeat: one step, or all those of one sample
    shown: dict[str, list[int]]  # the places of x, y, u and u_applied among a flow's signals
    lines: DelayLines | None = None
    # The places of the slopes of continuous commands to rate limits with no lag, and those limits.
    slopes: Mapping[int, float] = field(default_factory=dict)


def longest_step(
    parts: Parts, other_dynamics: Iterable[Array], t_end: float, limits_rate: bool = True
) -> float:
    """Return a step length that suits the loop's modes. It affects tightness, not soundness."""
    c, actuator = parts.c, parts.actuator
    modes = np.hstack([np.linalg.eigvals(A) for A in (parts.drive.system.A, *other_dynamics)])
    response = max(map(spectral_radius, (c.desired.A, c.A_open)))
    rates = [*np.abs(modes.imag) / _RINGING, *np.abs(modes) / _DECAY, response / _RESPONSE]
    rates += list(2 * actuator.speed[np.isfinite(actuator.rate_limit) & limits_rate])
    return 1 / max(*rates, _FEWEST_STEPS / t_end)


def check_size(parts: Parts, steps: float, past: int) -> None:
    """Raise NotCovered if the loop is too large. `past` counts the states that store delays."""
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
