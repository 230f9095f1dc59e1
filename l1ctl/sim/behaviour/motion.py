"""Classify the late motion of sampled signals. Each is measured against its own range."""

import itertools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from l1ctl.arrays import Array
from l1ctl.memo import memoized

Motion = Literal["rests", "creeps", "drifts", "oscillates", "grows"]

# Parts of a channel's range over the whole run.
_NEGLIGIBLE, _SMALL, _MOVING, _LARGE, _VERY_LARGE = 1e-3, 5e-3, 0.02, 0.05, 0.2
# A channel this much smaller than the largest of its kind may be only rounding.
_FAINT = 1e-4


def channels(signals: Mapping[str, Array]) -> Array:
    """The states and the inputs in units of their ranges: for each run of a stack, a row each."""
    parts = [signals[name].T for name in ("x", "u")]
    rows, first = np.concatenate(parts, axis=-2), 0
    # An input that is this small beside the state's motion is only rounding.
    rounding = 1e-9 * np.ptp(parts[0], axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    for values in parts:
        ranges, last = np.ptp(values, axis=-1, keepdims=True), np.abs(values[..., -1:])
        least = np.maximum(_FAINT * ranges, 1e-9 * last).max(axis=-2, keepdims=True, initial=1e-300)
        least = np.maximum(least, rounding)
        rows[..., first : (first := first + values.shape[-2]), :] /= np.maximum(ranges, least)
    return rows


def motions(rows: Array, start: int) -> list[Motion]:
    """Classify each run's unforced motion from `start` on, skipping its first third as a transient.

    `rows` are runs × channels × time. A motion one way creeps if it is slowing down, and otherwise
    drifts.
    """
    late = rows[..., start + (rows.shape[-1] - start) // 3 :]
    before, last = np.array_split(late, 2, axis=-1)
    moved, moved_before = np.ptp(last, axis=-1), np.ptp(before, axis=-1)
    rising = moved > np.maximum(_NEGLIGIBLE, 1.1 * moved_before)
    if rising.any():
        rising[rising] = _rising(late[rising], 1.02)
    # A swing is slow to find, and never exceeds the range.
    now = _swing_where(last, moved > _SMALL)
    lasting = (now > _SMALL) & (now > 0.8 * _swing_where(before, now > _SMALL))
    overall = _swing_where(late, np.ptp(late, axis=-1) > _VERY_LARGE)
    swinging = lasting | (now > _LARGE) | (overall > _VERY_LARGE)
    moving = rising | (moved > _MOVING)
    cases: dict[Motion, Any] = {
        "grows": rising & swinging,
        "oscillates": swinging,
        "drifts": moving & (moved > 0.9 * moved_before),
        "creeps": moving,
    }
    is_still = np.maximum(moved, moved_before).max(axis=1) < _NEGLIGIBLE
    holds = np.array([case.any(axis=1) & ~is_still for case in cases.values()]).T.tolist()
    return [next(itertools.compress(cases, run), "rests") for run in holds]


def swing(rows: Array) -> Array:
    """The lesser of each row's largest rise and largest fall: zero for a motion one way."""
    rise = (rows - np.minimum.accumulate(rows, axis=1)).max(axis=1)
    fall = (np.maximum.accumulate(rows, axis=1) - rows).max(axis=1)
    return np.asarray(np.minimum(rise, fall))


def _swing_where(rows: Array, is_wanted: NDArray[np.bool_]) -> Array:
    swings = np.zeros(is_wanted.shape)
    if is_wanted.any():
        swings[is_wanted] = swing(rows[is_wanted])
    return swings


def is_periodic(forcing: Array) -> bool:
    return _best_period(forcing) is not None


def follows(rows: Array, forcing: Array) -> bool:
    """Whether the forcing is periodic, and the rows repeat with it and turn hardly more often."""
    if (repetition := _best_period(forcing)) is None:
        return False
    lag, mismatch, turns = repetition
    half = rows[:, rows.shape[1] // 2 :]
    moving = np.ptp(half, axis=1) > _SMALL
    return bool(
        (_mismatch(rows[moving], lag) <= 2 * mismatch + _SMALL).all()
        and (_turns(half[moving]) <= 3 * turns).all()
    )


def is_parametric_resonance(rows: Array, forcing: Array) -> bool:
    """Whether a swing keeps multiplying under a forcing of steady size: parametric resonance."""
    late, drive = (values[:, values.shape[1] // 2 :] for values in (rows, forcing))
    sizes = _quarter_ranges(drive)
    steady = (sizes.max(axis=0) <= 1.5 * sizes.min(axis=0)).all()
    return bool(steady and (_rising(late, 1.3) & (swing(late) > _VERY_LARGE)).any())


def last_change(forcing: Array) -> int:
    """The first sample from which no row of `forcing` changes any more."""
    away = np.abs(forcing - forcing[:, -1:]) > _NEGLIGIBLE * np.ptp(forcing, axis=1, keepdims=True)
    return int(np.flatnonzero(away.any(axis=0)).max(initial=-1)) + 1


def moment_to_hold(forcing: Array) -> int:
    """A late sample at which to stop the forcing: near its mean if periodic, else at its end."""
    count = forcing.shape[1]
    if count < 16 or (repetition := _best_period(forcing)) is None:
        return max(last_change(forcing), count // 2)
    period = forcing[:, -repetition[0] :]
    ranges = np.ptp(forcing, axis=1, keepdims=True)
    away = np.abs(period - period.mean(axis=1, keepdims=True)) / np.where(ranges > 0, ranges, 1)
    return count - 1 - int(away.sum(axis=0)[::-1].round(1).argmin())


def _quarter_ranges(rows: Array) -> Array:
    return np.array([np.ptp(part, axis=1) for part in np.array_split(rows, 4, axis=1)])


def _rising(rows: Array, factor: float) -> NDArray[np.bool_]:
    """Whether each quarter's range is `factor` times the one before, and a fifth more in all."""
    sizes = _quarter_ranges(rows)
    return np.asarray((sizes[1:] > factor * sizes[:-1]).all(axis=0) & (sizes[3] > 1.2 * sizes[0]))


@memoized
def _best_period(forcing: Array) -> tuple[int, float, float] | None:
    """Returns the lag at which the forcing repeats best, its mismatch, and its `_turns`."""
    count = forcing.shape[1]
    ranges = np.ptp(forcing[:, count // 2 :], axis=1)
    moving = ranges > _MOVING * np.ptp(forcing, axis=1)
    if not moving.any():
        return None
    rows = (forcing[moving] - forcing[moving, -1:]) / ranges[moving, None]
    tail, lags = rows[:, -(count // 4) :], np.arange(count // 8, count // 2 + 1)
    spectrum = np.fft.rfft(rows) * np.fft.rfft(tail, count).conj()
    products = np.fft.irfft(spectrum.sum(axis=0), count)
    energy = np.concatenate([[0.0], np.cumsum((rows**2).sum(axis=0))])
    starts = count - count // 4 - lags
    lag = int(lags[np.argmin(energy[count - lags] - energy[starts] - 2 * products[starts])])
    mismatch = float(_mismatch(rows, lag).max())
    # A pulse that is over leaves a last quarter that repeats at any lag.
    if mismatch > _MOVING or not np.ptp(tail, axis=1).all():
        return None
    return lag, mismatch, float(_turns(rows[:, count // 2 :]).max())


def _mismatch(rows: Array, lag: int) -> Array:
    """The RMS change of the last quarter over `lag` samples, in ranges of the second half."""
    count = rows.shape[1]
    change = rows[:, -(count // 4) :] - rows[:, -(count // 4) - lag : -lag]
    return np.asarray(np.sqrt((change**2).mean(axis=1)) / np.ptp(rows[:, count // 2 :], axis=1))


def _turns(rows: Array) -> Array:
    """The distance travelled, in ranges: two for each period of a sine."""
    return np.asarray(np.abs(np.diff(rows)).sum(axis=1) / np.ptp(rows, axis=1))
