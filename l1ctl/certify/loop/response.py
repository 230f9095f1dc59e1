"""What the box argument needs to know of the linear loop at one ω, continuous or sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.rows import Sizes
from l1ctl.lti.reach import Doublings, Step

_WORK = 5e8  # multiplications for one set of outputs, past which time is cut more coarsely
_FINE, _FINEST = 16, 128  # blocks in each doubling of time


@dataclass(frozen=True, eq=False)
class LoopResponse:
    inputs: Sizes
    signals: Sizes
    peaks: Callable[[Array], Array]  # from bounds on the inputs to bounds on the signals
    gains: Array  # from a start at rest, signals × inputs
    delay_errors: Callable[[Array], Array]  # from bounds on `slopes` to those on the last inputs


def stable_doublings(step: Step, poles: np.ndarray) -> tuple[Doublings, int] | None:
    """The doublings of a stable system, and the blocks that would resolve its oscillations.

    The poles, of continuous time, only save work: the doublings are what proves stability.
    """
    if not poles.real.max() < 0 or not (doublings := Doublings(step)).stable:
        return None
    ringing = (np.abs(poles.imag) / -poles.real).max()
    return doublings, int(np.clip(ringing, _FINE, _FINEST))


def work_allows(doublings: Doublings, rows: int, wanted: int) -> int:
    """The blocks in each doubling of time: a power of two, up to `wanted`."""
    inputs, _, N = doublings.step.pushes.shape
    each = rows * len(doublings.flows) * (inputs + 2) * N * N
    return 1 << max(1, int(min(wanted, _WORK / each))).bit_length() - 1
