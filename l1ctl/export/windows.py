"""The parts of a recording that a replay holds: all of it, or a few stretches for a small board."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.export.rounding import STRETCH, Excerpt
from l1ctl.expr.c_code import DTYPES, Precision

# A result of this many tolerances makes the replay fail if it is off by more than 1%.
_TELLING = 100.0
_IN_DOUBLE = ("command", "u", "shift")  # the expected results, in either precision


@dataclass(frozen=True)
class Windows:
    """Runs of `samples` consecutive samples. Each array's first axis is the window."""

    first: list[int]  # the sample of the simulation at which each starts
    samples: int
    signals: dict[str, Array]
    commands: Array  # from as many samples before the window as the controller remembers
    z: Array  # the state after every STRETCH


def one_window(recording: Excerpt) -> Windows:
    return _windows(recording, [0], len(recording.signals["u"]))


def few_stretches(
    recording: Excerpt, results: Array, limited: np.ndarray, memory: int, precision: Precision
) -> Windows:
    """Returns the stretches that test the most, in about `memory` bytes.

    `results` has a column for each number that is checked, in tolerances, and `limited` one for
    each of the actuators' limits. Whatever the memory, the stretches include the first, one where
    each result and each reference is large, and the one that spends the longest at each limit.
    """
    samples = min(STRETCH + 1, len(results))
    starts = range(0, len(results) - samples + 1, STRETCH)
    r = np.abs(recording.signals["r"])
    is_asked = r > r.max(axis=0) / 2
    events = np.column_stack([np.minimum(np.abs(results), _TELLING), is_asked])
    # A window's first sample only sets the controller up, so its result does not count.
    judged = [slice(start + 1, start + samples) for start in starts]
    reached = np.array([[*events[k].max(axis=0, initial=0), *limited[k].sum(0)] for k in judged])
    covers = reached >= reached.max(axis=0)
    chosen = {0}
    while (missed := ~covers[sorted(chosen)].any(axis=0)).any():
        chosen.add(int(covers[:, missed].sum(axis=1).argmax()))

    real = np.dtype(DTYPES[precision]).itemsize
    row = sum(v.shape[1] * (8 if k in _IN_DOUBLE else real) for k, v in recording.signals.items())
    each = samples * row + recording.earlier.nbytes + 2 * real * recording.z.shape[1]
    while len(chosen) < min(memory // each, len(starts)):
        gaps = np.abs(np.arange(len(starts))[:, None] - sorted(chosen)).min(axis=1)
        chosen.add(int(gaps.argmax()))
    return _windows(recording, [starts[k] for k in sorted(chosen)], samples)


def _windows(recording: Excerpt, starts: Sequence[int], samples: int) -> Windows:
    def cut(values: Array, length: int, stride: int = 1) -> Array:
        return np.array([values[start // stride :][:length] for start in starts])

    commands = np.vstack([recording.earlier, recording.signals["command"]])
    return Windows(
        [recording.first + start for start in starts],
        samples,
        {name: cut(values, samples) for name, values in recording.signals.items()},
        cut(commands, len(recording.earlier) + samples),
        cut(recording.z, (samples - 1) // STRETCH + 1, STRETCH),
    )
