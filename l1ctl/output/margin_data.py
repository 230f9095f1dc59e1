"""A loop's margins as data. An infinite margin is None."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.lti.margins import Margins
from l1ctl.output.data import FORMAT, plain
from l1ctl.study.margin.conditions import is_steep
from l1ctl.study.margin.double_counting import double_counting
from l1ctl.study.margin.whole_loop import (
    MARGINS,
    Extent,
    WholeLoop,
    baseline_loops,
    noise_hold,
    quick_loops,
    worst_loop,
)

if TYPE_CHECKING:  # a design's report needs no simulator
    from l1ctl.study.margin.result import AllMargins

# A design's report leaves out the disk margin, which costs the most.
_QUICK_MARGINS = MARGINS[:-1]


def margin_data(margins: "AllMargins") -> dict[str, Any]:
    design = margins.design
    over = {omega: _filter_data(one) for omega, one in margins.filter_over_range.items()}
    worst: dict[str, float] = {}
    for name in ("gain_margin", "phase_margin", "linear_delay_margin"):
        omega = min(over, key=lambda at: over[at][name])
        worst |= {name: over[omega][name], f"{name}_omega": omega}
    simulated: dict[str, float | None] = {}
    for name, limit in (("delay_margin", margins.delay), ("max_sample_time", margins.sample_time)):
        simulated[name] = limit.value if limit else None
        simulated[f"{name}_unstable_at"] = limit.unstable_at if limit else None
    data = {
        "format": FORMAT,
        "name": design.spec.name,
        "gamma": min(design.adaptation.gamma),
        "input": _input_data(design, margins.loops),
        "baseline": _input_data(design, margins.baseline) if margins.baseline else None,
        "fragile": _is_fragile(margins.loops),
        "warnings": double_counting(design),
        "has_reference_system": design.controller.has_reference_system,
        **simulated,
        "horizon": margins.delay.horizon if margins.delay else None,
        "omega": design.spec.omega,
        **_filter_data(margins.filter),
        "worst": worst,
    }
    return plain(data)


def design_margins(design: Design) -> dict[str, Any]:
    """`margins` and `fragile` in a design's JSON: None for a huge loop, or for unusable ranges."""
    try:
        loops, extent = quick_loops(design)
    except SpecError:
        loops, extent = [], "none"
    if extent == "none":
        return {"margins": None, "fragile": None}
    alone = baseline_loops(loops)
    margins = {
        "input": _input_data(design, loops),
        "baseline": _input_data(design, alone) if alone else None,
        "extent": extent,
    }
    return plain({"margins": margins, "fragile": _is_fragile(loops)})


def worst_data(
    design: Design, loops: Sequence[WholeLoop], extent: Extent = "all"
) -> dict[str, Any]:
    """The least margins over `loops`, the spec's own first, for a design's report."""
    own = loops[0]
    notes: dict[str, Any] = {
        "extent": extent,
        "stable_as_given": own.loop.stable,
        "steep_terms": is_steep(design),
        "delays_approximated": own.model.approximates_delays(own.condition.plant),
    }
    if extent == "none":
        return plain({"stable": True, "fragile": None} | notes)
    as_given = {name: own.margin(name) for name in _QUICK_MARGINS} | condition_data(own)
    notes |= {"fragile": _is_fragile(loops), "baseline": None}
    notes["holds_omega"] = len(gain_estimates(design.adaptation)) == 1
    if alone := baseline_loops(loops):
        notes["baseline"] = _worst(alone, _QUICK_MARGINS) | _noise_data(design, alone[0])
        notes["baseline"]["fragile"] = _is_fragile(alone)
        notes |= _noise_data(design, own)
    notes |= {"as_given": as_given, "stable_at_omega_hat": _stabilizing_estimate(loops)}
    return plain(_worst(loops, _QUICK_MARGINS) | notes)


def _is_fragile(loops: Sequence[WholeLoop]) -> bool:
    return all(one.loop.stable for one in loops) and any(one.is_fragile for one in loops)


def _noise_data(design: Design, loop: WholeLoop) -> dict[str, Any]:
    gain, frequency = loop.noise_gain
    rms = loop.noise_rms(noise_hold(design))
    return {"noise_gain": gain, "noise_frequency": frequency, "noise_rms": rms}


def _filter_data(margins: Margins) -> dict[str, Any]:
    names = {"stable": "filter_stable", "delay_margin": "linear_delay_margin"}
    return {names.get(name, name): value for name, value in vars(margins).items()}


def _input_data(design: Design, loops: Sequence[WholeLoop]) -> dict[str, Any]:
    own, names = loops[0], design.spec.plant.inputs
    return {
        **vars(own.least),
        "omega_hat": own.model.omega_hat,
        "holds_omega": len(gain_estimates(design.adaptation)) == 1,
        "stable_at_omega_hat": _stabilizing_estimate(loops),
        "pole": [own.pole.real, own.pole.imag],
        "channels": [{"input": n, **vars(one)} for n, one in zip(names, own.channels, strict=True)],
        "all_at_once": own.together,
        "worst": _worst(loops, MARGINS),
        **_noise_data(design, own),
        "own_input_delay": design.spec.effects.input_delay.max(),
        "steep_terms": is_steep(design),
        "delays_approximated": own.model.approximates_delays(own.condition.plant),
    }


def _worst(loops: Sequence[WholeLoop], names: Sequence[str]) -> dict[str, Any]:
    """The least of each margin and where it is, or else those of the most unstable loop."""
    unstable = [one for one in loops if not one.loop.stable]
    data: dict[str, Any] = {"stable": not unstable, "tried": len(loops)}
    data["unstable_at"] = [condition_data(one) for one in unstable]
    for name in names:
        least = worst_loop(loops, name)
        data |= {name: least.margin(name), f"{name}_at": condition_data(least)}
    return data


def _stabilizing_estimate(loops: Sequence[WholeLoop]) -> float | None:
    """An ω̂ at which the spec's own loop is stable, where it is unstable as it starts."""
    own = loops[0]
    stable = (one for one in loops if one.condition is own.condition and one.loop.stable)
    return None if own.loop.stable else next((one.model.omega_hat for one in stable), None)


def condition_data(loop: WholeLoop) -> dict[str, Any]:
    """The values of ω, ω̂, the parameters and the time at which a loop is taken."""
    condition = loop.condition
    return {
        "omega": condition.plant.omega,
        "omega_hat": loop.model.omega_hat,
        "parameters": condition.parameters,
        "t": condition.t,
    }
