"""A loop's margins as data. An infinite margin is None."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.result import Design
from l1ctl.lti.margins import Margins
from l1ctl.output.data import FORMAT, plain
from l1ctl.output.loop_data import (
    condition_data,
    input_data,
    is_fragile,
    least_margins,
    noise_data,
    stabilizing_estimate,
)
from l1ctl.study.margin.conditions import is_steep
from l1ctl.study.margin.double_counting import double_counting
from l1ctl.study.margin.whole_loop import (
    MARGINS,
    Extent,
    WholeLoop,
    baseline_loops,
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
        "input": input_data(design, margins.loops),
        "baseline": input_data(design, margins.baseline) if margins.baseline else None,
        "fragile": is_fragile(margins.loops),
        "warnings": double_counting(design),
        "has_reference_system": design.controller.has_reference_system,
        **simulated,
        "horizon": margins.delay.horizon if margins.delay else None,
        "omega": design.spec.omega,
        **_filter_data(margins.filter),
        "worst": worst,
    }
    return plain(data)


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
    notes |= {"fragile": is_fragile(loops), "baseline": None}
    notes["holds_omega"] = len(gain_estimates(design.adaptation)) == 1
    if alone := baseline_loops(loops):
        notes["baseline"] = least_margins(alone, _QUICK_MARGINS) | noise_data(design, alone[0])
        notes["baseline"]["fragile"] = is_fragile(alone)
        notes |= noise_data(design, own)
    notes |= {"as_given": as_given, "stable_at_omega_hat": stabilizing_estimate(loops)}
    return plain(least_margins(loops, _QUICK_MARGINS) | notes)


def _filter_data(margins: Margins) -> dict[str, Any]:
    names = {"stable": "filter_stable", "delay_margin": "linear_delay_margin"}
    return {names.get(name, name): value for name, value in vars(margins).items()}
