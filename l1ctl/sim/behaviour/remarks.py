"""Warnings for a run that settles: limits reached, an offset, lost margin, bursts and noise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1ctl.sim.batch import Tallying
from l1ctl.sim.behaviour.cause import hardware_advice, noise_advice
from l1ctl.sim.behaviour.linear import LOW_DISK_MARGIN, SHAPING, NearRest, untold
from l1ctl.sim.behaviour.verdict import unquantized
from l1ctl.sim.channels import APPLIED_RATES, ERROR, INPUT_TALLIES, input_figures
from l1ctl.sim.kernel import Trace, Watch, integrate
from l1ctl.sim.loop import Loop, build_loop
from l1ctl.sim.metrics import size
from l1ctl.sim.tallies import extremes_of
from l1ctl.spec.labels import listed, output_labels

_OFTEN = 0.01  # of the time
_BURST = 3.0  # times the peak of u without θ̂
_NOISY = 5.0  # times the peak rate with exact sensors
_HELD = 0.1  # of the time, spent at a rate limit because of noise
_OFFSET = 0.02  # of the desired response's peak


def remarks(loop: Loop, trace: Trace, watch: Watch | None) -> Iterator[str]:
    # A limit drives σ̂ to its bound, and a wider one would only wind up further.
    yield from [*_limits(loop, trace)] or [*_estimates(loop, trace)] or _offset(loop, trace)
    yield from _lags(loop, trace)
    yield from _bursts(loop, trace, watch)
    yield from _noise(loop, trace, watch)


def _limits(loop: Loop, trace: Trace) -> Iterator[str]:
    design = loop.design
    inputs = input_figures(design, trace.spans, trace.signals["u_applied"])
    parts = {
        ("saturation", "limit"): [(figures.at_limit, figures.name) for figures in inputs],
        ("rate_limit", "rate limit"): [(figures.at_rate_limit, figures.name) for figures in inputs],
    }
    for (key, words), shares in parts.items():
        part, name = max(shares)
        if part >= _OFTEN and untold(design.spec, key):
            yield (
                f"{name} is at its {words} for {part:.0%} of the run, and the design was not told "
                f"of that limit, so the controller winds up. {hardware_advice(design, [key])}"
            )
    end = np.vstack(trace.spans.last(0.1).extremes("command"))
    low, high = design.spec.effects.saturation.T
    for j in np.flatnonzero((end < low).all(axis=0) | (end > high).all(axis=0)):
        yield (
            f"{inputs[j].name} ends the run at its limit, so the reference is not reached. "
            "Run for longer, or ask for less."
        )


def _offset(loop: Loop, trace: Trace) -> Iterator[str]:
    """Warns of an error that has come to rest away from zero, with no integral action."""
    spec, c, spans = loop.design.spec, loop.design.controller, trace.spans
    if c.K_i is not None:
        return
    final = spans.last(0.05).mean("integral", ERROR)
    low, high = spans.last(0.1).extremes(ERROR)
    is_steady = high.max(axis=0) - low.min(axis=0) < 0.2 * abs(final)
    is_steady &= abs(spans.last(0.1).mean("integral", ERROR) - final) < 0.02 * abs(final)
    least = np.maximum(_OFFSET * spans.peak("y_m"), 0.1 * spans.peak(ERROR))
    least = np.maximum(least, np.maximum(spec.effects.quantization, 1e-6 * spans.peak("y").max()))
    labels = output_labels(spec)
    offsets = [
        f"{labels[i]} ends {abs(final[i]):.3g} {'above' if final[i] > 0 else 'below'}"
        for i in c.tracked
        if is_steady[i] and abs(final[i]) > least[i]
    ]
    if offsets:
        remedy = "set controller.integral: auto"
        remedy = "give the baseline an integral term" if c.is_add_on else remedy
        yield (
            f"{listed(offsets)} the desired response, and stays there. Integral action removes "
            f"such an offset: {remedy}."
        )


def _lags(loop: Loop, trace: Trace) -> Iterator[str]:
    if not (keys := untold(loop.design.spec, *SHAPING)):
        return
    near = NearRest(loop.design, True, float(trace.signals["t"][-1]))
    if near.actual.disk_margin < min(1.5 * LOW_DISK_MARGIN, 0.7 * near.as_stated.disk_margin):
        left = f"{near.actual.phase_margin:.0f}°" if near.actual.stable else "none"
        yield (
            f"the design was not told of {listed([SHAPING[key] for key in keys])}, and its phase "
            f"margin of {near.as_stated.phase_margin:.0f}° falls to {left}. "
            f"{hardware_advice(loop.design, keys)}"
        )


def _estimates(loop: Loop, trace: Trace) -> Iterator[str]:
    """Warns if σ̂ rests on its bound. ω̂ and θ̂ may do so, since σ̂ makes up for them."""
    signals, bounds = trace.signals, loop.design.adaptation.sigma
    # Half-way into the layer, since the true value may lie on the bound itself.
    held = size(signals["sigma_hat"]) > (bounds.radius + bounds.outer) / 2
    error = size(signals["y_hat"] - signals["y"])
    sensor = size(signals["y_measured"] - signals["y"]).mean()
    harmless = 1e-3 * size(signals["y"]).max() + 2 * sensor
    if held.mean() >= 2 * _OFTEN and error[held].mean() > harmless:
        yield (
            f"sigma_hat rests on its bound for {held.mean():.0%} of the run, so part of the "
            "uncertainty is not cancelled. Raise controller.sigma_max."
        )


def _bursts(loop: Loop, trace: Trace, watch: Watch | None) -> Iterator[str]:
    """Warns if θ̂ drives a burst in u, which it can do even in a run that settles."""
    design, signals, highest = loop.design, trace.signals, trace.spans.peak("u").max()
    usual = trace.spans.peak("u_ref").max() if "u_ref" in signals else np.median(size(signals["u"]))
    if not (design.adaptation.theta_max and highest > _BURST * usual):
        return
    without = replace(design, adaptation=replace(design.adaptation, theta_max=0.0))
    (no_theta,) = integrate(
        [build_loop(without)], trace.grid, [], watch, tallying=Tallying(extremes_of("u"))
    )
    if not no_theta.diverged and highest > _BURST * (peak := no_theta.spans.peak("u").max()):
        yield (
            f"the estimate θ̂ drives a burst: u peaks at {highest:.3g}, and at {peak:.3g} with "
            "controller.theta_max: 0."
        )


def _noise(loop: Loop, trace: Trace, watch: Watch | None) -> Iterator[str]:
    design, effects = loop.design, loop.design.spec.effects
    sources = [name for name in ("noise", "quantization") if getattr(effects, name).any()]
    if not sources:
        return
    silent = replace(design.spec, effects=replace(effects, noise=0 * effects.noise))
    exact = replace(unquantized(loop), design=replace(design, spec=silent))
    (quiet,) = integrate([exact], trace.grid, [], watch, tallying=Tallying(INPUT_TALLIES))
    if quiet.diverged:
        return
    rate, quiet_rate = (run.spans.peak(APPLIED_RATES) for run in (trace, quiet))
    held, quiet_held = (run.spans.mean("at_limit", APPLIED_RATES) for run in (trace, quiet))
    # An input that is idle with exact sensors is ignored, unless all of them are.
    active = quiet_rate >= 0.01 * quiet_rate.max()
    j = int(np.argmax(np.where(active, rate - _NOISY * quiet_rate, -np.inf)))
    if rate[j] > _NOISY * quiet_rate[j] > 0:
        fact = f"it peaks at {rate[j]:.3g} a second, and at {quiet_rate[j]:.3g}"
    elif (held - quiet_held).max() > _HELD:  # a rate limit hides the noise from the peak
        j = int(np.argmax(held - quiet_held))
        fact = f"it is at its limit for {held[j]:.0%} of the run, and for {quiet_held[j]:.0%}"
    else:
        return
    yield (
        f"sensor {listed(sources)} drives the rate of {design.spec.plant.inputs[j]}: {fact} with "
        f"exact sensors. {noise_advice(design, j, float(trace.signals['t'][-1]))}"
    )
