"""Why a run does not settle, most likely, and what to do about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.numbers import round_up
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.sim.behaviour.linear import LOW_DISK_MARGIN, SHAPING, NearRest, scaled_filter, untold
from l1ctl.sim.behaviour.verdict import behaviours
from l1ctl.sim.channels import InputFigures, input_figures
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import METRIC_SIGNALS
from l1ctl.sim.step_control import solve
from l1ctl.sim.tallies import Spans
from l1ctl.spec.labels import listed

_OFTEN = 0.02  # of the time
_LIGHT_DAMPING = 0.1
_SAMPLING = "the sample time"
_TUNE = "`l1ctl tune --for tracking`"


def likely_cause(design: Design, signals: Mapping[str, Array], spans: Spans, adaptive: bool) -> str:
    """Returns why a run does not settle, and the remedy, with no capital at the start."""
    loops = NearRest(design, adaptive, float(signals["t"][-1]))
    # Any unstable loop ends at its limits, so those come second.
    limits = input_figures(design, spans.last(0.5), signals["u_applied"][-1:])
    unstated = [key for key in _reached(limits) if untold(design.spec, key)]
    if not loops.actual.stable:
        return _unstable(loops, "is unstable", unstated)
    if cause := next(_limited(design, limits, unstated, adaptive), None):
        return cause
    if loops.actual.disk_margin < LOW_DISK_MARGIN:
        return _unstable(loops, "is close to instability", unstated)
    if adaptive and (cause := next(_adaptation(design), None)):
        return cause
    if cause := _ringing(loops):
        return cause
    return (
        "the loop is stable near its equilibrium, so the plant's nonlinear or changing terms are "
        "more than it can cancel here. Try a faster filter.D, or a smaller reference or x0."
    )


def hardware_advice(design: Design, keys: Sequence[str]) -> str:
    """The advice to move effects to `hardware`."""
    text = f"Move {listed([f'effects.{key}' for key in keys])} to `hardware`"
    if "saturation" in keys and design.spec.plant.u_e.any():
        text += ", where the limits include the input at the equilibrium"
    if set(keys) & set(SHAPING) and "filter.D" not in design.chosen:
        text += ", and leave filter.D out to have one chosen for it"
    return f"{text}."


def noise_advice(design: Design, j: int, t: float) -> str:
    """What to change for less noise in input j: the baseline, if most comes through that."""
    loops = NearRest(design, True, t)
    if design.controller.baseline and loops.actual.stable and loops.baseline_alone.stable:
        whole, alone = (loops.noise_variance(adaptive)[j] for adaptive in (True, False))
        if alone > whole / 2:
            return f"Most of it comes through the baseline. {_gentler_baseline(design)}."
    return (
        "Most of it comes through the filter: slow filter.D, or leave that key out and set "
        "filter.max_noise."
    )


def _gentler_baseline(design: Design) -> str:
    if design.spec.baseline:
        return "Lower its gains under `baseline`"
    return "Slow it (plant.poles, plant.lqr or plant.K)"


def _ringing(loops: NearRest) -> str | None:
    """A lightly damped pole, which the margins do not show where the loop all but cancels it."""
    poles, design = loops.actual.poles, loops.design
    light = poles[-poles.real < _LIGHT_DAMPING * poles.imag]
    if not light.size:
        return None
    pole = light[light.real.argmax()]
    fact = f"the loop is stable, but rings at {pole.imag:.3g} rad/s with a damping ratio of "
    fact += f"{-pole.real / abs(pole):.2g}"
    for factor in (0.3, 0.1, 0.03, 0.01, 0.003) if loops.adaptive else ():
        if _settles(replace(design, controller=scaled_filter(design.controller, factor))):
            return f"{fact}, and a slower filter settles it. {_scaled(design, factor)}"
    return f"{fact}. Ask for a desired response that damps that mode, or a smoother reference."


def _reached(limits: Sequence[InputFigures]) -> list[str]:
    parts = {
        "saturation": max(figures.at_limit for figures in limits),
        "rate_limit": max(figures.at_rate_limit for figures in limits),
    }
    return [key for key, part in parts.items() if part > _OFTEN]


def _unstable(loops: NearRest, state: str, unstated: Sequence[str]) -> str:
    design, spec = loops.design, loops.design.spec
    baseline = design.controller.baseline
    if not loops.adaptive and not baseline:
        return f"the plant {state}, and nothing controls it without adaptation."
    lags = untold(spec, *SHAPING)
    if baseline and not loops.baseline_alone.stable and (not loops.adaptive or _lags(design)):
        return (
            f"the baseline by itself is unstable with {listed(_lags(design) or ['this plant'])}. "
            + _gentler_baseline(design)
            + (", or shorten the sample time." if spec.adaptation.sample_time else ".")
        )
    if lags and loops.as_stated.stable and loops.as_stated.disk_margin > loops.actual.disk_margin:
        advice = hardware_advice(design, [*lags, *unstated])
        return (
            f"the filter is too fast for {listed([SHAPING[key] for key in lags])}, of which the "
            f"design was not told, so the loop {state}. {advice}"
        )
    if not loops.adaptive:
        return f"the baseline by itself {state}. {_gentler_baseline(design)}."
    T, culprits = spec.adaptation.sample_time, _lags(design)
    if T and loops.with_sample_time(T / 20).disk_margin < LOW_DISK_MARGIN:  # sampling is no cause
        culprits.remove(_SAMPLING)
    # Lags are no cause if the filter copes with them around the plant that it was made for.
    is_model_sound = bool(culprits) and loops.as_modelled.disk_margin >= LOW_DISK_MARGIN
    for factor in (0.5, 0.25, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001, 2, 4, 10):
        if loops.with_filter_gain(factor).disk_margin < LOW_DISK_MARGIN:
            continue
        if not is_model_sound:
            lagging = listed(culprits or ["dynamics that the design model leaves out"])
        else:
            lagging = "the way in which the true plant differs from the design model"
        why = f"too fast for {lagging}" if factor < 1 else "too slow for this plant's uncertainty"
        return f"the filter is {why}, so the loop {state}. {_scaled(design, factor)}"
    for shorter in (T / 2, T / 5, T / 20) if T else ():
        if loops.with_sample_time(shorter).disk_margin >= LOW_DISK_MARGIN:
            return (
                f"the sampling is too slow, so the loop {state}. "
                f"Shorten the sample time to {shorter:.3g} s."
            )
    return (
        f"the loop {state} near its equilibrium, whatever the filter's gain: the true plant is too "
        f"far from the design model. Correct the model, or try {_TUNE}."
    )


def _lags(design: Design) -> list[str]:
    spec = design.spec
    present = [
        words
        for key, words in SHAPING.items()
        if (value := getattr(spec.effects, key)) is not None and np.any(value)
    ]
    present += ["the dead time"] if spec.plant.dead_time else []
    return present + ([_SAMPLING] if spec.adaptation.sample_time else [])


def _scaled(design: Design, factor: float) -> str:
    written = design.chosen.get("filter.D") or design.spec.document.get("filter", {}).get("D")
    if isinstance(written, str) and len(written) < 80:
        return f"Set filter.D to `{factor:g}*({written})`."
    return f"Multiply filter.D by {factor:g}."


def _limited(
    design: Design, limits: Sequence[InputFigures], unstated: list[str], adaptive: bool
) -> Iterator[str]:
    stuck = max(limits, key=lambda figures: figures.at_limit)
    slow = max(limits, key=lambda figures: figures.at_rate_limit)
    facts = {
        "saturation": f"{stuck.name} is saturated for {stuck.at_limit:.0%}",
        "rate_limit": f"{slow.name} is at its rate limit for {slow.at_rate_limit:.0%}",
    }
    if unstated:
        advice = hardware_advice(design, [*unstated, *untold(design.spec, *SHAPING)])
        yield (
            f"wind-up at a limit of which the design was not told: "
            f"{listed([facts[key] for key in unstated])} of the run's second half. {advice}"
        )
    reached, effects = _reached(limits), design.spec.effects
    if reached and effects.noise.any():
        silent = replace(design.spec, effects=replace(effects, noise=0 * effects.noise))
        if adaptive and _settles(replace(design, spec=silent)):
            j = limits.index(slow if "rate_limit" in reached else stuck)
            yield (
                f"sensor noise holds the actuator at a limit: {listed([facts[k] for k in reached])}"
                " of the run's second half, and with no noise the run settles. "
                + noise_advice(design, j, design.spec.simulation.t_end or 0.0)
            )
    if reached:
        yield (
            f"the actuator cannot keep up: {listed([facts[key] for key in reached])} of the run's "
            "second half. Ask less of it: a smaller reference or x0, or a slower desired response."
        )


def _adaptation(design: Design) -> Iterator[str]:
    """Yields the changes to the projection sets that settle the run. Each is simulated."""
    sets = design.adaptation
    if sets.theta_max and _settles(replace(design, adaptation=replace(sets, theta_max=0.0))):
        yield "the estimate θ̂ drives the motion. With controller.theta_max: 0 this run settles."
    wider = round_up(10 * (sets.sigma_max or design.scales.u))
    if _settles(replace(design, adaptation=replace(sets, sigma_max=wider))):
        yield (
            "the uncertainty is larger than the estimate σ̂ may be. With "
            f"controller.sigma_max: {wider:g} this run settles."
        )


def _settles(design: Design) -> bool:
    loops = [build_loop(design)]
    try:
        return behaviours(loops, solve(loops, METRIC_SIGNALS, verify=False)) == ["settles"]
    except SpecError:
        return False
