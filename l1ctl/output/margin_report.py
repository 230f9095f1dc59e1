"""A loop's margins, as data and for a person to read."""

from collections.abc import Mapping
from typing import Any

from l1ctl.design.result import Design
from l1ctl.lti.margins import Margins
from l1ctl.output.data import FORMAT, plain
from l1ctl.output.text import paragraph, sections, show, table
from l1ctl.study.margin.result import AllMargins

Data = Mapping[str, Any]

_LABELS = {
    "gain_margin": "gain margin, a factor",
    "phase_margin": "phase margin, degrees",
    "linear_delay_margin": "delay margin, s",
}
_FLATTERED = (
    "This run tolerates more delay than the filter loop, as it can where estimates saturate or "
    "adapt slowly. Trust the smaller margin."
)


def margin_data(design: Design, margins: AllMargins) -> dict[str, Any]:
    """An infinite margin is None."""
    over = {omega: _filter_data(found) for omega, found in margins.filter_over_range.items()}
    worst: dict[str, float] = {}
    for name in _LABELS:
        omega = min(over, key=lambda at: over[at][name])
        worst |= {name: over[omega][name], f"{name}_omega": omega}
    data = {
        "format": FORMAT,
        "name": design.spec.name,
        "gamma": min(design.adaptation.gamma),
        "delay_margin": margins.delay.value,
        "delay_margin_unstable_at": margins.delay.unstable_at,
        "max_sample_time": margins.sample_time.value,
        "max_sample_time_unstable_at": margins.sample_time.unstable_at,
        "horizon": margins.delay.horizon,
        "omega": design.spec.omega,
        **_filter_data(margins.filter),
        "worst": worst,
    }
    return plain(data)


def _filter_data(margins: Margins) -> dict[str, Any]:
    names = {"stable": "filter_stable", "delay_margin": "linear_delay_margin"}
    return {names.get(name, name): value for name, value in vars(margins).items()}


def margin_report(data: Data) -> str:
    worst = data["worst"]
    linear = [
        (label, _figure(data[key]), _figure(worst[key]), worst[f"{key}_omega"])
        for key, label in _LABELS.items()
    ]
    simulated = [
        (label, data[key], _bracket(data[key], data[f"{key}_unstable_at"]))
        for key, label in (
            ("delay_margin", "input delay, s"),
            ("max_sample_time", "sample time, s"),
        )
    ]
    flattered = data["delay_margin"] > 1.1 * data["linear_delay_margin"]
    head = f"delay margin {show(data['delay_margin'], 3)} s by simulation"
    if not data["filter_stable"]:
        head = f"UNSTABLE: the filter loop is unstable at ω = {show(data['omega'])}"
    return sections(
        [f"{show(data['name'])}: {head}"],
        [
            f"The filter loop ωD(s), which crosses over at {show(data['crossover'], 4)} rad/s",
            *table([("", f"at ω = {show(data['omega'])}", "worst", "at ω"), *linear]),
        ],
        [
            f"The full loop at Γ = {show(data['gamma'])}: the longest that left it stable, "
            f"in runs of {show(data['horizon'], 3)} s",
            *table(simulated),
            *(paragraph(_FLATTERED) if flattered else []),
        ],
    )


def _figure(value: float | None) -> str:
    return "infinite" if value is None else show(value, 4)


def _bracket(stable: float, unstable: float | None) -> str:
    if unstable is None:
        return "(the longest tried)"
    return f"(unstable at {show(unstable)})" if unstable else "(it does not settle even with none)"
