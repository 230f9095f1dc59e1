"""What `tune --for tracking` found, for a person to read."""

import math

import numpy as np

from l1ctl.output.reports.text import paragraph, sections, show, table
from l1ctl.study.tune.tracking.demands import KINDS, RANGED
from l1ctl.study.tune.tracking.result import TrackingResult
from l1ctl.study.tune.tracking.trial import Trial

_ALWAYS = ("gain_margin", "phase_margin", "delay_margin", "noise_gain", "u")
_WORST = "The margins are the whole loop's, at the worst over omega_range and the gain estimate ω̂."
_IDLE = 0.1  # of the untuned filter's bandwidth


def tracking_report(result: TrackingResult) -> str:
    trials = result.before, result.after
    shown = {*_ALWAYS, *result.demands, *(["noise"] if result.spec.effects.is_noisy else [])}
    if result.after.course.rays:
        shown |= {name for name in KINDS if name.startswith(RANGED)}
    rows = [
        ("", "before", "after", "demand"),
        ("RMS error from the desired response", *(_number(t.error) for t in trials), ""),
        ("RMS error after a unit step in load", *(_number(t.load_error) for t in trials), ""),
        ("the run", *(t.behaviour for t in trials), ""),
        ("stable over omega_range", *(t.stable for t in trials), ""),
    ]
    rows += (
        (kind.label, *(_figure(t, name) for t in trials), _demand(result, name))
        for name, kind in KINDS.items()
        if name in shown
    )
    rows.append(("filter bandwidth, rad/s", *(_number(t.bandwidth) for t in trials), ""))
    notes = [line for note in _notes(result) for line in paragraph(note)]
    head = f"{show(result.spec.name)}: {_verdict(result)}"
    return sections([head, *notes], [*table(rows), *paragraph(_WORST)])


def _verdict(result: TrackingResult) -> str:
    if not result.works:
        return "FAILS: no design was found that is stable and settles, so the spec is unchanged"
    if not result.met:
        return "FAILS a demand; this is the nearest design that was found"
    if result.after is result.before:
        return "nothing better than the spec's own design was found"
    return "tuned for tracking" + (", short of a default demand" if result.missed else "")


def _notes(result: TrackingResult) -> list[str]:
    before, after, notes = result.before, result.after, []
    if not result.met:
        notes.append(_remedies(result))
    if after.course.rays and result.works:
        own = after.design.spec.parameters
        held = [condition.parameters for condition in after.held]
        spans = (
            (name, [own[name], *(values[name] for values in held)])
            for name in after.design.spec.uncertainty.parameter_ranges
        )
        text = ", ".join(f"{name} from {min(v):.3g} to {max(v):.3g}" for name, v in spans)
        notes.append(f"The linear loop is stable at the values tried of {text}.")
    if not np.allclose(before.design.controller.K, after.design.controller.K, 1e-3, 0):
        notes.append(
            "The baseline was changed to meet the demands, and the desired response with it. The "
            "error below is from the original one. `--pin plant` keeps the baseline."
        )
    if after.bandwidth < _IDLE * before.bandwidth and after.design.controller.baseline:
        notes.append("The filter is now so slow that the baseline does nearly all the work.")
    if before.error <= before.error_floor:
        notes.append("The run has no error to reduce. Give it a reference and some uncertainty.")
    return notes


def _remedies(result: TrackingResult) -> str:
    """Only what this user can change: a demand that they gave, a key that they pinned."""
    remedies = ["narrow the ranges under uncertainty"]
    if result.spec.baseline:
        remedies.append("retune your baseline, which tune never changes")
    elif not result.works:
        remedies.append("choose gentler desired dynamics, or a smaller reference")
    if result.pinned:
        remedies.insert(0, "pin fewer keys")
    if result.works:
        remedies.insert(0, "ask for less where a demand is marked as missed")
    return f"To do better, {'; or '.join(remedies)}."


def _figure(trial: Trial, name: str) -> str:
    if name.endswith("margin") and not trial.stable:
        return "—"
    if name.startswith(RANGED) and not trial.figure(f"{RANGED}phase_margin"):
        return "unstable"
    value = trial.figure(name)
    return "any" if value == math.inf and name.endswith("margin") else _number(value)


def _demand(result: TrackingResult, name: str) -> str:
    if not (demand := result.demands.get(name)):
        return ""
    text = f"{'≥' if KINDS[name].is_least else '≤'} {demand.limit:g}"
    return (
        text + ("" if demand.is_given else " by default") + (", missed" * (name in result.missed))
    )


def _number(value: float) -> str:
    return show(value, 4) if math.isfinite(value) else "—"
