"""What a designed filter must keep to, and the defaults for whatever is not stated."""

from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.candidate import lowpass
from l1ctl.design.optimal_filter.cut import FilterCut
from l1ctl.design.optimal_filter.limits import Limit, Peak, Spread
from l1ctl.design.optimal_filter.margin_limit import Margins, least_margins
from l1ctl.design.optimal_filter.response import LoopData, Response
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.network import static
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import Effects

GAIN_MARGIN, PHASE_MARGIN = 2.0, 35.0
# The RMS noise in u, as a share of the way to the nearer limit, and in its rate, of the rate limit.
SHARE_OF_RANGE, SHARE_OF_RATE = 0.03, 0.2
# The peak gain from the sensors to u, with each sensor in units of its peak response to a load.
RELATIVE_NOISE_GAIN = 20.0
# A default on noise allows at least this multiple of the baseline's own.
OVER_BASELINE = 1.5
# A gentle filter, which is easier to certify, has these margins and this share of the noise.
_GENTLE_MARGINS, _GENTLE_NOISE = (3.0, 50.0), 0.2


@dataclass(frozen=True)
class Demands:
    """Each holds at the plant's input, for every plant. None leaves it to the defaults."""

    # Each margin is one for all the plants, or a tuple with one for each.
    gain_margin: float | tuple[float, ...] | None = None  # a factor, up and down
    phase_margin: float | tuple[float, ...] | None = None  # degrees
    max_sensitivity: float | None = None  # of S and of T; it takes the default margins' place
    max_noise_gain: float | None = None  # the peak gain from the sensors to u
    max_noise: float | None = None  # RMS in each u
    max_noise_rate: float | None = None  # RMS in the rate of each u, after the actuator's lag
    order: int | None = None  # the most poles of the filter
    is_gentle: bool = False  # whether the defaults are the stricter ones of a gentle filter
    is_firm: bool = True  # whether to miss one is an error, or gives the nearest filter

    @property
    def noise_scale(self) -> float:
        return _GENTLE_NOISE if self.is_gentle else 1.0


def limits_of(
    demands: Demands, hardware: Effects, noise_hold: float, cut: FilterCut, data: LoopData
) -> list[Limit]:
    """The demands with their defaults, for noise that is drawn anew every `noise_hold` seconds."""
    limits: list[Limit] = []
    if demands.gain_margin or demands.phase_margin or not demands.max_sensitivity:
        limits.append(_margins(demands, cut, data))
    if most := demands.max_sensitivity:
        limits.append(Peak("sensitivity", "a peak of S", data, "load", 1.0, most))
        limits.append(Peak("complementary_sensitivity", "a peak of T", data, "load", 0.0, most))
    spreads = _spreads(demands, hardware, noise_hold, data) if hardware.is_noisy else []
    if most := demands.max_noise_gain:
        limits.append(Peak("noise_gain", "a noise gain", data, "noise", 0.0, most))
    elif not spreads:
        limits.append(_relative_noise_gain(demands, data))
    return [*limits, *spreads]


def _margins(demands: Demands, cut: FilterCut, data: LoopData) -> Margins:
    ones, stable = np.ones(len(cut.loops)), np.array([form.stable for form in data.spectra])
    gain, phase = np.outer(
        _GENTLE_MARGINS if demands.is_gentle else (GAIN_MARGIN, PHASE_MARGIN), ones
    )
    inside = Margins(data, gain, phase, 0 * ones).gauge(data.baseline).max(axis=(1, 2)) < 0.98
    for k in np.flatnonzero(stable & ~inside):
        own = least_margins(cut.loops[k], data.sample_time)
        gain[k], phase[k] = min(gain[k], own[0]), min(phase[k], own[1])
    gain = ones * demands.gain_margin if demands.gain_margin else gain
    phase = ones * demands.phase_margin if demands.phase_margin else phase
    is_given = bool(demands.gain_margin or demands.phase_margin)
    margins = Margins(data, gain, phase, 0 * ones, is_given).holding(data.baseline)
    return replace(margins, bulge=margins.bulge * stable)


def _relative_noise_gain(demands: Demands, data: LoopData) -> Peak:
    # The first entries of `read` are the sensors.
    sensors = data.read[0, :, : data.read.shape[3] - 2 * data.m, data.load]
    sizes = np.linalg.norm(sensors, axis=2)
    # With no baseline to hold it, a plant's gain may have no peak, so its middle range stands in.
    units = sizes.max(axis=0) if data.spectra[0].stable else np.median(sizes, axis=0)
    peak = Peak("relative_noise_gain", "a relative noise gain", data, "noise", 0.0, 1.0)
    peak = replace(peak, is_given=False, units=units)
    # At rest, C(0) = 1 inverts the plant, whatever else the filter does.
    at_rest = Response(data, lowpass(data.fastest, data.fastest, data.lags, None)).closed[:, :1]
    own = float(max(peak.gauge(data.baseline).max(), peak.gauge(at_rest).max()))
    return replace(peak, most=max(demands.noise_scale * RELATIVE_NOISE_GAIN, OVER_BASELINE * own))


def _spreads(demands: Demands, hardware: Effects, hold: float, data: LoopData) -> list[Spread]:
    nu, T, m = data.frequencies, data.sample_time, data.m
    deviations = np.hypot(hardware.noise, hardware.quantization / np.sqrt(12))
    hold = T * max(1, round(hold / T)) if T else hold
    cycles = nu / (2 * np.pi)
    density = hold / np.pi * (np.sinc(cycles * hold) / np.sinc(cycles * (T or 0))) ** 2
    widths = np.diff(np.concatenate([[0], (nu[1:] + nu[:-1]) / 2, nu[-1:]]))
    lag = np.maximum(np.broadcast_to(hardware.actuator_lag, m), 0.1 / data.fastest)
    room = SHARE_OF_RANGE * _room(hardware.saturation)
    rate_room = SHARE_OF_RATE * np.broadcast_to(hardware.rate_limit, m)
    kinds = (
        ("noise", "a noise in u", static(np.eye(m)), demands.max_noise, room),
        ("noise_rate", "a noise in u's rate", _rate(lag, T), demands.max_noise_rate, rate_room),
    )
    spreads = []
    for name, words, weight, given, default in kinds:
        form = spectrum(weight, T)
        gains = abs(np.diagonal(form(form.warp(nu)), axis1=1, axis2=2))
        power = (density * widths)[:, None, None] * (gains[..., None] * deviations) ** 2
        spread = Spread(name, words, data, weight, power, deviations, hold, np.ones(m))
        own = spread.gauge(data.baseline).max(axis=(0, 1))
        most = (
            np.full(m, given)
            if given
            else np.maximum(demands.noise_scale * default, OVER_BASELINE * own)
        )
        if np.isfinite(most).any():
            spreads.append(replace(spread, most=most, is_given=bool(given)))
    return spreads


def _room(saturation: Array) -> Array:
    """From the trim to the nearer limit. An actuator that is trimmed at one end has its range."""
    nearer = abs(saturation).min(axis=1)
    return np.where(nearer > 0, nearer, abs(saturation).max(axis=1))


def _rate(lag: Array, T: float | None) -> LinearSystem:
    """From a command to the rate of a first-order lag behind it: its mean over a sample."""
    speed = np.diag(-np.expm1(-T / lag) / T if T else 1 / lag)
    if T:
        return LinearSystem(np.eye(len(lag)) - T * speed, T * speed, -speed, speed)
    return LinearSystem(-speed, speed, -speed, speed)
