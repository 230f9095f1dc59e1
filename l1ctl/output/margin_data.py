"""A loop's margins as data. An infinite margin is None."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from l1ctl.design.result import Design
from l1ctl.lti.margins import Margins
from l1ctl.output.data import FORMAT, plain
from l1ctl.study.margin.conditions import is_steep
from l1ctl.study.margin.quick import Extent
from l1ctl.study.margin.whole_loop import WholeLoop, noise_hold

if TYPE_CHECKING:  # a design's report needs no simulator
    from l1ctl.study.margin.result import AllMargins

MARGINS = ("gain_margin", "gain_margin_down", "phase_margin", "delay_margin", "disk_margin")
FILTER_MARGINS = ("gain_margin", "phase_margin", "linear_delay_margin")


def margin_data(margins: "AllMargins") -> dict[str, Any]:
    design = margins.design
    over = {omega: _filter_data(found) for omega, found in margins.filter_over_range.items()}
    worst: dict[str, float] = {}
    for name in FILTER_MARGINS:
        omega = min(over, key=lambda at: over[at][name])
        worst |= {name: over[omega][name], f"{name}_omega": omega}
    simulated: dict[str, float | None] = {}
    for name, found in (("delay_margin", margins.delay), ("max_sample_time", margins.sample_time)):
        simulated[name] = found.value if found else None
        simulated[f"{name}_unstable_at"] = found.unstable_at if found else None
    data = {
        "format": FORMAT,
        "name": design.spec.name,
        "gamma": min(design.adaptation.gamma),
        "input": _input_data(design, margins.loops),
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
    notes = {
        "extent": extent,
        "stable_as_given": own.loop.stable,
        "steep_terms": is_steep(design),
        "delays_approximated": own.model.approximates_delays(own.condition.plant),
    }
    return plain(({"stable": True} if extent == "none" else _worst(loops)) | notes)


def _filter_data(margins: Margins) -> dict[str, Any]:
    names = {"stable": "filter_stable", "delay_margin": "linear_delay_margin"}
    return {names.get(name, name): value for name, value in vars(margins).items()}


def _input_data(design: Design, loops: Sequence[WholeLoop]) -> dict[str, Any]:
    own, names = loops[0], design.spec.plant.inputs
    gain, frequency = own.noise_gain
    return {
        **vars(own.least),
        "pole": [own.pole.real, own.pole.imag],
        "channels": [{"input": n, **vars(one)} for n, one in zip(names, own.channels, strict=True)],
        "all_at_once": own.together,
        "worst": _worst(loops),
        "noise_gain": gain,
        "noise_frequency": frequency,
        "noise_rms": own.noise_rms(noise_hold(design)),
        "own_input_delay": design.spec.effects.input_delay.max(),
        "steep_terms": is_steep(design),
        "delays_approximated": own.model.approximates_delays(own.condition.plant),
    }


def _worst(loops: Sequence[WholeLoop]) -> dict[str, Any]:
    """The least of each margin and where it is; or else all from the most unstable loop."""
    unstable = [one for one in loops if not one.loop.stable]
    data: dict[str, Any] = {"stable": not unstable, "tried": len(loops)}
    data["unstable_at"] = [_where(one) for one in unstable]
    for name in MARGINS:
        if unstable:
            least = max(unstable, key=lambda one: one.pole.real)
        else:
            pick = max if name == "gain_margin_down" else min
            least = pick(loops, key=lambda one: getattr(one.least, name))
        data |= {name: getattr(least.least, name), f"{name}_at": _where(least)}
    return data


def _where(loop: WholeLoop) -> dict[str, Any]:
    condition = loop.condition
    return {"omega": condition.plant.omega, "parameters": condition.parameters, "t": condition.t}
