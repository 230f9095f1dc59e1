"""The figures that sum up a run. Norms are ∞-norms, taken at every step."""

from collections.abc import Collection, Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.tallies import Quantity, Spans, Tally, extremes_of

METRICS = ("tracking_error", "estimation_error", "u_peak", "u_rms", "u_rate_peak", "settling_time")
METRIC_SIGNALS = ("x", "y", "u", "r", "y_m", "y_hat", "x_ref", "y_ref", "timed")
_SETTLING_BAND = 0.02

_U_NORM, _U_RATES = Quantity("u", form="norm"), Quantity("u", form="rates")
ESTIMATION_ERROR = Quantity("y_hat", "y", "norm")


def tracking_quantity(names: Collection[str]) -> Quantity:
    """‖x − x_ref‖, or ‖y − y_m‖ where the signals `names` have no reference system."""
    return Quantity("x", "x_ref", "norm") if "x_ref" in names else Quantity("y", "y_m", "norm")


def _ideal_output(names: Collection[str]) -> str:
    return "y_ref" if "y_ref" in names else "y_m"


def metric_tallies(names: Collection[str]) -> tuple[Tally, ...]:
    """Returns the tallies that `measure` needs of a loop with the signals `names`."""
    ideal = _ideal_output(names)
    settling = Quantity("y", ideal, "norm"), Quantity(ideal, form="norm")
    peaks = (tracking_quantity(names), ESTIMATION_ERROR, _U_RATES, *settling)
    return (*extremes_of("u", "y", "r"), ("square", _U_NORM), *(("peak", one) for one in peaks))


def size(signal: Array) -> Array:
    """‖signal(t)‖ at each time."""
    # NumPy reduces a short last axis many times more slowly than a long first one.
    return np.abs(signal.T, order="C").max(axis=0)


def tracking_error(signals: Mapping[str, Array]) -> Array:
    actual, ideal = tracking_quantity(signals).signals
    return size(signals[actual] - signals[ideal])


def estimation_error(signals: Mapping[str, Array]) -> Array:
    return size(signals["y_hat"] - signals["y"])


def measure(signals: Mapping[str, Array], spans: Spans, diverged: bool) -> dict[str, float | None]:
    """The METRICS of a run; None where one does not exist, and for all of a diverged run."""
    if diverged:
        return dict.fromkeys(METRICS)
    late = spans.last(0.5)
    with np.errstate(all="ignore"):
        values = (
            late.peak(tracking_quantity(signals)).max(),
            late.peak(ESTIMATION_ERROR).max(),
            spans.peak("u").max(),
            np.sqrt(spans.mean("square", _U_NORM).max()),
            spans.peak(_U_RATES).max(),
            _settling_time(signals, spans),
        )
    return {k: float(v) if np.isfinite(v) else None for k, v in zip(METRICS, values, strict=True)}


def _settling_time(signals: Mapping[str, Array], spans: Spans) -> float:
    """Returns when y settles near its final value, or near its ideal while r keeps moving."""
    t, y = signals["t"], signals["y"]
    r_low, r_high = spans.last(0.5).extremes("r")
    if (r_high.max(axis=0) - r_low.min(axis=0) <= 1e-9 * spans.peak("r")).all():
        low, high = spans.extremes("y")
        distance, furthest = size(y - y[-1]), np.maximum(size(low - y[-1]), size(high - y[-1]))
        band = _SETTLING_BAND * furthest.max()
    else:
        ideal = _ideal_output(signals)
        distance, furthest = size(y - signals[ideal]), spans.peaks(Quantity("y", ideal, "norm"))
        band = _SETTLING_BAND * spans.peak(Quantity(ideal, form="norm")).max()
    outside = np.append(t[~(distance <= band)], spans.edges[:-1][~(furthest.ravel() <= band)])
    if not outside.size:
        return 0.0
    # Any signal is near its final value at the very end.
    last = outside.max() * (1 + 1e-12)
    return t[t.searchsorted(last, "right")] if last < 0.9 * t[-1] else np.nan
