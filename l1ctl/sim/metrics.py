"""The figures that sum up a run. Norms are ∞-norms, taken at the output times."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array

METRICS = ("tracking_error", "estimation_error", "u_peak", "u_rms", "u_rate_peak", "settling_time")
METRIC_SIGNALS = ("x", "y", "u", "r", "y_m", "y_hat", "x_ref", "y_ref", "timed")
_SETTLING_BAND = 0.02


def size(signal: Array) -> Array:
    """‖signal(t)‖ at each time."""
    # NumPy reduces a short last axis many times more slowly than a long first one.
    return np.abs(signal.T, order="C").max(axis=0)


def tracking_error(signals: Mapping[str, Array]) -> Array:
    """‖x − x_ref‖, or ‖y − y_m‖ where there is no reference system."""
    actual, ideal = ("x", "x_ref") if "x_ref" in signals else ("y", "y_m")
    return size(signals[actual] - signals[ideal])


def estimation_error(signals: Mapping[str, Array]) -> Array:
    return size(signals["y_hat"] - signals["y"])


def measure(signals: Mapping[str, Array], diverged: bool) -> dict[str, float | None]:
    """The METRICS of a run; None where one does not exist, and for all of a diverged run."""
    if diverged:
        return dict.fromkeys(METRICS)
    t, u = signals["t"], signals["u"]
    half = len(t) // 2
    with np.errstate(all="ignore"):
        values = (
            tracking_error(signals)[half:].max(),
            estimation_error(signals)[half:].max(),
            np.abs(u).max(),
            np.sqrt(np.trapezoid(size(u) ** 2, t) / t[-1]),
            np.abs(np.diff(u, axis=0)).max() / t[1],
            _settling_time(signals, half),
        )
    return {k: float(v) if np.isfinite(v) else None for k, v in zip(METRICS, values, strict=True)}


def _settling_time(signals: Mapping[str, Array], half: int) -> float:
    """When y comes to stay near its final value, or near its ideal while r keeps moving."""
    t, y, r = signals["t"], signals["y"], signals["r"]
    if (r[half:] == r[-1]).all():
        distance = size(y - y[-1])
        band = _SETTLING_BAND * distance.max()
    else:
        ideal = signals.get("y_ref", signals["y_m"])
        distance, band = size(y - ideal), _SETTLING_BAND * np.abs(ideal).max()
    outside = np.flatnonzero(~(distance <= band))
    if not outside.size:
        return 0.0
    # Any signal is near its final value at the very end.
    return t[outside[-1] + 1] if t[outside[-1]] < 0.9 * t[-1] else np.nan
