"""The default K_g: unit DC gain from each reference to one output."""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.design.timescale import state_response
from l1ctl.errors import DesignError
from l1ctl.lti.scaling import nonzero

# A DC gain this far below the output's peak gain is taken as none.
_INDEPENDENT = (1e-3, 1e-9)


def unit_dc_gain(
    model: DesiredModel, track: tuple[int, ...] | None, m_r: int, outputs: tuple[str, ...]
) -> Array:
    """The least K_g (m×m_r) with M(0) K_g = I on the tracked outputs."""
    m = model.B.shape[1]
    if m_r > m:
        raise DesignError(
            f"{m_r} references cannot be tracked independently, as the plant has "
            f"{m} input{'s' * (m > 1)}. Give at most {m}, or give controller.K_g."
        )
    dc = -model.C @ np.linalg.solve(model.A, model.B)
    peaks = abs(model.C @ state_response(model.A, model.B)[1]).max(axis=0)
    rows = nonzero(peaks.max(axis=1, keepdims=True))
    scaled = dc / rows / nonzero((peaks / rows).max(axis=0))
    for tolerance in _INDEPENDENT:
        kept = _independent_rows(scaled, track or tuple(range(len(dc))), tolerance)[:m_r]
        if len(kept) == m_r:
            return np.linalg.pinv(dc[kept] / rows[kept], rcond=0) / rows[kept].T
    possible = _independent_rows(scaled, tuple(range(len(dc))), _INDEPENDENT[-1])
    raise DesignError(
        "controller.track: the steady values of these outputs cannot be set independently. Those "
        f"of [{', '.join(outputs[i] for i in possible)}] can; track them, or give controller.K_g."
    )


def _independent_rows(M: Array, candidates: tuple[int, ...], tolerance: float) -> list[int]:
    kept: list[int] = []
    for i in candidates:
        if np.linalg.matrix_rank(M[[*kept, i]], tol=tolerance) > len(kept):
            kept.append(i)
    return kept
