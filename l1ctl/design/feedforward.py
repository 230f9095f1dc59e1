"""The tracked outputs, the K_g that gives them unit DC gain, and their integral action."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.design.numbers import two_digits
from l1ctl.design.timescale import state_response
from l1ctl.errors import DesignError
from l1ctl.lti.scaling import nonzero

# DC gain over peak gain. An output is taken for a faint one only where no other will do.
_CLEAR, _FAINT = 1e-3, 1e-10
_INTEGRAL_SPACING = 5.0


def trackable_outputs(model: DesiredModel, candidates: tuple[int, ...], count: int) -> list[int]:
    """The first `count` candidates whose steady values are independent, or as many as are."""
    peaks = abs(model.C @ state_response(model.A, model.B)[1]).max(axis=0)
    rows = nonzero(peaks.max(axis=1, keepdims=True))
    gain = _dc_gain(model) / rows / nonzero((peaks / rows).max(axis=0))
    for tolerance in (_CLEAR, _FAINT):
        kept: list[int] = []
        for i in candidates:
            if np.linalg.matrix_rank(gain[[*kept, i]], tol=tolerance) > len(kept):
                kept.append(i)
        if len(kept) >= count:
            break
    return kept[:count]


def unit_dc_gain(
    model: DesiredModel, track: tuple[int, ...] | None, m_r: int, names: tuple[str, ...]
) -> Array:
    """The least K_g (m×m_r) with M(0) K_g = I on `track`, or on the first outputs that allow it."""
    m, every = model.B.shape[1], tuple(range(len(model.C)))
    kept = trackable_outputs(model, track or every, m_r)
    if len(kept) < m_r:
        possible = ", ".join(names[i] for i in trackable_outputs(model, every, m))
        asked = (
            f"controller.track: the steady values of [{', '.join(names[i] for i in track)}]"
            if track
            else f"reference: the steady values of {m_r} outputs"
        )
        raise DesignError(
            f"{asked} cannot be set independently by the inputs, but those of [{possible}] can. "
            "Track these, or give controller.K_g."
        )
    gain = _dc_gain(model)[kept]
    rows = np.linalg.norm(gain, axis=1)
    return np.linalg.pinv(gain / rows[:, None], rtol=0) / rows


def default_integral(rate: float, filter_rate: float) -> float:
    """At this much slower than the plant and the filter, it hardly changes their response."""
    return two_digits(min(rate, filter_rate) / _INTEGRAL_SPACING)


def integral_direction(model: DesiredModel, K_g: Array, tracked: list[int]) -> Array:
    """The change of r (m_r×p) that undoes a steady error in the tracked outputs."""
    gain = (_dc_gain(model) @ K_g)[tracked]
    if np.linalg.matrix_rank(gain) < K_g.shape[1]:
        raise DesignError(
            "controller.integral needs an output that each reference holds at a steady value, and "
            "with this controller.K_g there is none. Leave out K_g, or the integral."
        )
    return np.linalg.solve(gain, np.eye(len(model.C))[tracked]).astype(float)


def _dc_gain(model: DesiredModel) -> Array:
    return -model.C @ np.linalg.solve(model.A, model.B)
