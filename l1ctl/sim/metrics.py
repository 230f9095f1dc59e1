"""The figures that sum up a run. Norms are ∞-norms, taken at every step."""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from l1ctl.arrays import Array
from l1ctl.sim.stacks import Stacked
from l1ctl.sim.tallies import Quantity, Spans, Tally, extremes_of

if TYPE_CHECKING:
    from l1ctl.sim.kernel import Trace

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
    """‖signal(t)‖ at each time. Of a stack of runs, it has a row for each."""
    # NumPy reduces a short last axis many times more slowly than a long first one.
    return np.abs(signal.T, order="C").max(axis=-2)


def tracking_error(signals: Mapping[str, Array]) -> Array:
    actual, ideal = tracking_quantity(signals).signals
    return size(signals[actual] - signals[ideal])


def estimation_error(signals: Mapping[str, Array]) -> Array:
    return size(signals["y_hat"] - signals["y"])


def measure(signals: Mapping[str, Array], spans: Spans, diverged: bool) -> dict[str, float | None]:
    """The METRICS of a run; None where one does not exist, and for all of a diverged run."""
    if diverged:
        return dict.fromkeys(METRICS)
    return _measure(Stacked([signals]), Spans(spans.edges, Stacked([spans.tallies])))[0]


def measure_stack(runs: "Trace") -> list[dict[str, float | None]]:
    """The METRICS of each run in a stack that did not diverge. See `l1ctl.sim.stacks`."""
    return _measure(runs.signals, runs.spans)


def _measure(signals: Mapping[str, Array], spans: Spans) -> list[dict[str, float | None]]:
    late = spans.last(0.5)
    with np.errstate(all="ignore"):
        columns = (
            late.peak(tracking_quantity(signals)).max(axis=0),
            late.peak(ESTIMATION_ERROR).max(axis=0),
            spans.peak("u").max(axis=0),
            np.sqrt(spans.mean("square", _U_NORM).max(axis=0)),
            spans.peak(_U_RATES).max(axis=0),
            _settling_times(signals, spans, late),
        )
    return [
        {k: v if math.isfinite(v) else None for k, v in zip(METRICS, values, strict=True)}
        for values in np.transpose(columns).tolist()
    ]


def _settling_times(signals: Mapping[str, Array], spans: Spans, late: Spans) -> Array:
    """Returns when y settles near its final value, or near its ideal while r keeps moving."""
    t, y = signals["t"], signals["y"]
    r_low, r_high = late.extremes("r")
    is_steady = (r_high.max(axis=0) - r_low.min(axis=0) <= 1e-9 * spans.peak("r")).all(axis=0)

    def last_outside(distance: Array, furthest: Array, peak: Array) -> Array:
        band = _SETTLING_BAND * peak[:, None]
        return np.maximum(_last(t, ~(distance <= band)), _last(spans.edges, ~(furthest <= band)))

    last = np.zeros(len(is_steady))
    if is_steady.any():
        low, high = spans.extremes("y")
        furthest = np.maximum((y[-1] - low).T, (high - y[-1]).T).max(axis=1)
        last = last_outside(size(y - y[-1]), furthest, furthest.max(axis=1))
    if not is_steady.all():
        ideal = _ideal_output(signals)
        furthest = spans.peaks(Quantity("y", ideal, "norm"))[:, 0].T
        peak = spans.peak(Quantity(ideal, form="norm"))[0]
        last = np.where(is_steady, last, last_outside(size(y - signals[ideal]), furthest, peak))
    # Any signal is near its final value at the very end.
    last *= 1 + 1e-12
    return np.where(last < 0.9 * t[-1], t.take(t.searchsorted(last, "right"), mode="clip"), np.nan)


def _last(times: Array, holds: np.ndarray) -> Array:
    """The last of the times at which each row holds, or −1."""
    places = holds.shape[1] - 1 - holds[:, ::-1].argmax(axis=1)
    return np.where(holds.any(axis=1), times[places], -1.0)
