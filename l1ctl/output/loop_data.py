"""The whole loop's margins and noise by their JSON keys, for both `design` and `margin`."""

from collections.abc import Sequence
from typing import Any

from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.study.margin.conditions import is_steep
from l1ctl.study.margin.whole_loop import (
    MARGINS,
    WholeLoop,
    baseline_loops,
    noise_hold,
    quick_loops,
    worst_loop,
)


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
        "input": input_data(design, loops),
        "baseline": input_data(design, alone) if alone else None,
        "extent": extent,
    }
    return {"margins": margins, "fragile": is_fragile(loops)}


def is_fragile(loops: Sequence[WholeLoop]) -> bool:
    return all(one.loop.stable for one in loops) and any(one.is_fragile for one in loops)


def noise_data(design: Design, loop: WholeLoop) -> dict[str, Any]:
    gain, frequency = loop.noise_gain
    rms = loop.noise_rms(noise_hold(design))
    return {"noise_gain": gain, "noise_frequency": frequency, "noise_rms": rms}


def input_data(design: Design, loops: Sequence[WholeLoop]) -> dict[str, Any]:
    own, names = loops[0], design.spec.plant.inputs
    return {
        **vars(own.least),
        "omega_hat": own.model.omega_hat,
        "holds_omega": len(gain_estimates(design.adaptation)) == 1,
        "stable_at_omega_hat": stabilizing_estimate(loops),
        "pole": [own.pole.real, own.pole.imag],
        "channels": [{"input": n, **vars(one)} for n, one in zip(names, own.channels, strict=True)],
        "all_at_once": own.together,
        "worst": least_margins(loops, MARGINS),
        **noise_data(design, own),
        "own_input_delay": design.spec.effects.input_delay.max(),
        "steep_terms": is_steep(design),
        "delays_approximated": own.model.approximates_delays(own.condition.plant),
    }


def least_margins(loops: Sequence[WholeLoop], names: Sequence[str]) -> dict[str, Any]:
    """The least of each margin and where it is, or else those of the most unstable loop."""
    unstable = [one for one in loops if not one.loop.stable]
    data: dict[str, Any] = {"stable": not unstable, "tried": len(loops)}
    data["unstable_at"] = [condition_data(one) for one in unstable]
    for name in names:
        least = worst_loop(loops, name)
        data |= {name: least.margin(name), f"{name}_at": condition_data(least)}
    return data


def stabilizing_estimate(loops: Sequence[WholeLoop]) -> float | None:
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
