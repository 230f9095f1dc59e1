"""The Kalman filter that gives a baseline its state from the measured outputs alone."""

from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.desired import DesiredModel
from l1ctl.design.numbers import two_digits
from l1ctl.errors import DesignError
from l1ctl.lti.placement import lqr_gain
from l1ctl.lti.scaling import nonzero, state_units, unit_rows
from l1ctl.lti.stability import describe_roots, is_hurwitz
from l1ctl.lti.zeros import undetectable_modes

_SPEED = 1.0  # in natural rates of the desired response


def observer_gain(
    model: DesiredModel,
    weights: tuple[Array | None, Array | None],
    rate: float,
    chosen: dict[str, Any],
) -> Array:
    """The L (n×p) of the steady Kalman filter for the weights Q and R; defaults go into `chosen`.

    The default weights are the identity in balanced units, and in time 1/rate.
    """
    A, speed = model.A + model.B @ model.K, _SPEED * rate
    scale = state_units(model.A, model.B, model.C, rate)
    A_s, C_s = A * scale / scale[:, None], model.C * scale
    hidden = undetectable_modes(A_s, unit_rows(C_s))
    if hidden.size:
        raise DesignError(
            f"no observer can follow the plant: its outputs do not show the modes at "
            f"{describe_roots(hidden)}. Measure another output, or use `feedback: baseline`."
        )
    rows = nonzero(np.linalg.norm(C_s, axis=1))
    defaults = {"Q": speed * scale**2, "R": rows**2 / speed}
    for name, given in zip("QR", weights, strict=True):
        if given is None:
            chosen[f"plant.observer.{name}"] = [two_digits(float(v)) for v in defaults[name]]
    Q, R = (
        np.diag(chosen[f"plant.observer.{name}"]) if given is None else given
        for name, given in zip("QR", weights, strict=True)
    )
    try:
        gain = lqr_gain(A_s.T, C_s.T / rows, Q / np.outer(scale, scale), R / np.outer(rows, rows))
        L = scale[:, None] * gain.T / rows
        if is_hurwitz(A - L @ model.C):
            return L
    except np.linalg.LinAlgError:
        pass
    raise DesignError(
        "plant.observer gives no stable observer. Give every state some weight in Q, and bring Q "
        "and R nearer in size, or leave them out to have them chosen."
    )
