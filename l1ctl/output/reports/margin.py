"""A loop's margins, for a person to read."""

import math

from l1ctl.output.reports.text import Data, Section, paragraph, short_report, show, table
from l1ctl.study.margin.whole_loop import MARGINS

_LABELS = {
    "gain_margin": "gain margin",
    "gain_margin_down": "gain margin, downward",
    "phase_margin": "phase margin",
    "delay_margin": "delay margin",
    "linear_delay_margin": "delay margin",
    "disk_margin": "disk margin",
}
_QUANTITIES = {f"{name}_margin": name for name in ("gain", "phase", "delay", "disk")}
_QUANTITIES |= {"gain_margin_down": "gain", "linear_delay_margin": "delay"}
STEEP = (
    "A term that is very steep at rest, such as dry friction, is taken by its mean slope over 1% "
    "of the expected motion. The loop may hunt by less than that."
)
FRAGILE = "It is stable, but by under 3 dB or 20°, so a small error in the model can upset it."
_MORE_THAN_LINEAR = (
    "This run tolerates more delay than the linear loop, as it can where estimates saturate or "
    "adapt slowly. Trust the smaller margin."
)


def margin_report(data: Data) -> str:
    whole = data["input"]
    return short_report(
        _verdict(data),
        at_input(whole, data["omega"]).lines(),
        beside_baseline(whole, data["baseline"]).lines(),
        by_channel(whole).lines(),
        _simulated(data),
        _filter(data) if data["has_reference_system"] else [],
        rest="--json",
    )


def _verdict(data: Data) -> list[str]:
    name, whole = show(data["name"]), data["input"]
    worst = whole["worst"]
    if not whole["stable"]:
        rate, frequency = whole["pole"]
        pole = show(rate, 3) + (f" ± {show(frequency, 3)}j" if frequency else "")
        remedy = "`l1ctl tune --for tracking` looks for a stable design."
        if gain := whole["gain_margin"]:
            remedy = f"It turns stable at {show(gain, 4)} times this loop gain. {remedy}"
        remedy = " ".join(
            [*until_adapted(whole["omega_hat"], whole["stable_at_omega_hat"]), remedy]
        )
        return [f"{name}: UNSTABLE, with a closed-loop pole at {pole}", *paragraph(remedy)]
    if not worst["stable"]:
        share = f"{len(worst['unstable_at'])} of the {worst['tried']} conditions tried"
        where = condition_text(worst["gain_margin_at"])
        return [
            f"{name}: UNSTABLE at {where}, though stable as given",
            *paragraph(f"The loop is unstable in {share}."),
        ]
    if data["delay_margin_unstable_at"] == 0:
        return [f"{name}: UNSTABLE in simulation, though its linear loop is stable"]
    if data["has_reference_system"] and not data["filter_stable"]:
        return [f"{name}: its filter loop is UNSTABLE, though the whole loop is stable at this Γ"]
    gain, phase, delay = (_figure(f"{key}_margin", worst) for key in ("gain", "phase", "delay"))
    if not data["fragile"]:
        return [f"{name}: stable, with margins of at least {gain}, {phase} and {delay}"]
    if (down := worst["gain_margin_down"]) * (worst["gain_margin"] or 1e300) > 1:
        gain = _figure("gain_margin_down", {"gain_margin_down": down})
    head = f"{name}: fragile, with margins as low as {gain}, {phase} and {delay}"
    return [head, *paragraph(FRAGILE)]


def until_adapted(start: float, stable_at: float | None) -> list[str]:
    """A sentence for a loop that is unstable as it starts, but not at the estimate `stable_at`."""
    if stable_at is None:
        return []
    return [
        f"The spec's own loop is unstable until the gain estimate ω̂ has moved: the code starts it "
        f"at {show(start, 4)}, and the loop is stable at {show(stable_at, 4)}."
    ]


def at_input(whole: Data, omega: float) -> Section:
    worst = whole["worst"]
    rows = [
        (_LABELS[key], _figure(key, whole), _figure(key, worst), _place(key, worst))
        for key in MARGINS
        if key != "gain_margin_down" or whole[key] or worst[key]
    ]
    notes = [
        f"The code starts its gain estimate ω̂ at {show(whole['omega_hat'], 4)}, as in the first "
        "column; the worst also covers the least and the greatest ω̂ that it allows."
    ]
    if whole["holds_omega"]:
        notes = [f"The gain estimate ω̂ is held at {show(whole['omega_hat'], 4)}."]
    if whole["crossover"] is not None:
        notes.append(f"The phase margin is taken at {show(whole['crossover'], 4)} rad/s.")
    if whole["own_input_delay"]:
        notes.append(f"The delay is on top of the spec's own {show(whole['own_input_delay'])} s.")
    if whole["noise_gain"] is not None:
        frequency = whole["noise_frequency"]
        where = "high frequency" if frequency is None else f"{show(frequency, 3)} rad/s"
        notes.append(f"Sensor noise reaches u with a gain of up to {show(whole['noise_gain'], 3)},")
        notes.append(f"at {where}.")
    if rms := whole["noise_rms"]:
        notes.append(f"The stated sensors put {show(max(rms), 3)} RMS into u.")
    if whole["steep_terms"]:
        notes.append(STEEP)
    if whole["delays_approximated"]:
        notes.append("Delays are taken as Padé approximations here.")
    return Section(
        "The whole loop, linearized and broken at the plant's input",
        head=("", f"at ω = {show(omega, 4)}", "worst", "at"),
        rows=rows,
        notes=[" ".join(notes)],
    )


def beside_baseline(whole: Data, alone: Data | None) -> Section:
    """The worst margins, and the noise around the spec's own plant, with and without L1."""
    if alone is None:
        return Section()
    loops, rows = (whole, alone), []
    for key in ("gain_margin", "gain_margin_down", "phase_margin", "delay_margin"):
        worst = [one["worst"] for one in loops]
        if key != "gain_margin_down" or any(one[key] for one in worst):
            cells = (_figure(key, one) if one["stable"] else "unstable" for one in worst)
            rows.append((f"worst {_LABELS[key]}", *cells))
    rows.append(("gain from noise to u", *(show(one["noise_gain"], 3) for one in loops)))
    if any(one["noise_rms"] for one in loops):
        most = (one["noise_rms"] and max(one["noise_rms"]) for one in loops)
        rows.append(("RMS noise in u", *(show(rms, 3) for rms in most)))
    return Section("Beside the baseline", head=("", "with L1", "baseline alone"), rows=rows)


def by_channel(whole: Data) -> Section:
    if len(whole["channels"]) == 1:
        return Section()
    parts = [(one["input"], one) for one in whole["channels"]]
    rows = [
        (name, *(_figure(key, part) for key in MARGINS))
        for name, part in (*parts, ("all at once", whole["all_at_once"]))
    ]
    return Section(
        "A loop at a time, with the others closed; the figures above are the least of these",
        head=("", "gain", "downward", "phase", "delay", "disk"),
        rows=rows,
    )


def _simulated(data: Data) -> list[str]:
    if data["horizon"] is None:
        return []
    whole = data["input"]
    rows = [
        (label, f"{show(data[key], 4)} s", _bracket(data[f"{key}_unstable_at"]))
        for key, label in (("delay_margin", "input delay"), ("max_sample_time", "sample time"))
        if data[key] is not None
    ]
    if data["max_sample_time"] is None:
        rows.append(("sample time", show(None), "(the discrete baseline fixes it)"))
    spare = whole["all_at_once"]["delay_margin"]
    exceeds_linear = spare is not None and data["delay_margin"] > 1.1 * (
        spare + whole["own_input_delay"]
    )
    return [
        "By simulation: the longest that left the loop stable, "
        f"in runs of {show(float(show(data['horizon'], 3)))} s",
        *table(rows),
        *(paragraph(_MORE_THAN_LINEAR) if exceeds_linear else []),
    ]


def _filter(data: Data) -> list[str]:
    worst = data["worst"]
    rows = [
        (_LABELS[key], _figure(key, data), _figure(key, worst), f"ω = {worst[f'{key}_omega']:.4g}")
        for key in ("gain_margin", "phase_margin", "linear_delay_margin")
    ]
    state = "crosses over" if data["filter_stable"] else "is UNSTABLE, and crosses over"
    return [
        f"The ideal filter loop ωD(s) by itself {state} at {show(data['crossover'], 4)} rad/s",
        *table([("", f"at ω = {show(data['omega'], 4)}", "worst", "at"), *rows]),
    ]


def _figure(key: str, margins: Data) -> str:
    value, quantity = margins[key], _QUANTITIES[key]
    if key == "gain_margin_down" and not value:
        return "no limit" if margins["stable"] else "—"
    if value is None:
        return f"any {quantity}"
    if quantity == "gain":
        return f"×{show(value, 4)} ({20 * math.log10(value):.1f} dB)" if value else "none"
    return show(value, 4) + {"phase": "°", "delay": " s", "disk": ""}[quantity]


def _place(key: str, worst: Data) -> str:
    return "" if worst["stable"] and not worst[key] else condition_text(worst[f"{key}_at"])


def condition_text(condition: Data) -> str:
    values = [("ω", condition["omega"])]
    values += [("ω̂", condition["omega_hat"])] if condition["omega_hat"] else []
    values += condition["parameters"].items()
    values += [("t", condition["t"])] if condition["t"] else []
    return ", ".join(f"{show(name)} = {show(value, 4)}" for name, value in values)


def _bracket(unstable: float | None) -> str:
    if unstable is None:
        return "(the longest tried)"
    return (
        f"(unstable at {show(unstable, 4)})" if unstable else "(it does not settle to begin with)"
    )
