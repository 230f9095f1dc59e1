"""What is said of a run, on a terminal and on a page. Files of 0.1.0 lack the newer keys."""

from typing import Any

from l1ctl.output.origins import final_outputs
from l1ctl.output.recording import Recording
from l1ctl.output.reports.design_summary import caveat, model_notes, why_not
from l1ctl.output.reports.text import Data, Section, sections, sentence, short_report, show, upward

_VERDICTS = {"settles": "settles", "oscillates": "OSCILLATES", "grows": "GROWS", None: "ran"}
# An error counts as worse beyond this factor, plus this share of the output's peak.
_WORSE, _NEGLIGIBLE = 1.05, 1e-4


def run_report(recording: Recording, details: bool = False) -> str:
    head = verdict(recording)
    # A file of 0.1.0 has no figures for each output.
    extras = details or "outputs" not in recording.summary
    parts = [
        [f"{show(recording.summary['name'])}: {head.title}", *head.body()],
        errors(recording).lines(),
        actuators(recording).lines(),
        metrics(recording).lines() if extras else [],
        certificate(recording).lines(),
        checks(recording).lines() if details else [],
        model_notes(recording.design).lines() + accuracy(recording).lines(),
    ]
    step = f"Next: {next_step(recording)}"
    if details:
        return sections(*parts, [step])
    return short_report(*parts, [f"{step}        All figures and bounds: --details"])


def verdict(recording: Recording) -> Section:
    summary = recording.summary
    word = _VERDICTS[summary.get("behaviour")]
    if summary["status"] != "ok":
        word = "STOPPED" if summary["cause"] == "domain" else "DIVERGED"
        word = f"GROWS, and {word}" if summary.get("behaviour") else word
    notes = [sentence(summary["diagnosis"])] if summary["diagnosis"] else []
    notes = [f"Likely cause: {summary['likely_cause']}"] if summary.get("likely_cause") else notes
    notes += (f"Warning: {text}" for text in summary.get("remarks", ()))
    return Section(f"{word} ({show(summary['t_end'])} s, {recording.setting})", notes=notes)


def errors(recording: Recording) -> Section:
    summary, keys = recording.summary, ("rms_error", "peak_error", "final_error")
    if not summary.get("outputs"):
        return Section()
    head, rows = (
        ["", "RMS", "peak", "at the end"],
        [_cells(one, *keys) for one in summary["outputs"]],
    )
    if alone := summary["baseline"]:
        head.append(
            f"RMS with {'the ' if recording.design['baseline'] else ''}{recording.baseline_label}"
        )
        state = "" if alone["behaviour"] == "settles" else f" ({alone['behaviour']})"
        others = [show(one["rms_error"], 3) + state for one in alone["outputs"]]
        rows = [[*row, others[k] if others else alone["status"]] for k, row in enumerate(rows)]
    notes = [*final_outputs(recording.design, recording.signals["y"]), *_worse(recording)]
    return Section("Error from the desired response", head=head, rows=rows, notes=notes)


def _worse(recording: Recording) -> list[str]:
    """A sentence on the outputs that do better without L1, if there are any."""
    summary, alone = recording.summary, recording.summary["baseline"]
    if not (alone and alone["outputs"]):
        return []
    y = recording.signals["y"][:, recording.tracked]
    sizes = abs(y - y[0] if recording.design.get("absolute") else y).max(axis=0)
    worse = [
        f"{one['name']} worse, with an RMS error of {show(one['rms_error'], 3)} against "
        + show(other["rms_error"], 3)
        for one, other, size in zip(summary["outputs"], alone["outputs"], sizes, strict=True)
        if one["rms_error"] > _WORSE * other["rms_error"] + _NEGLIGIBLE * size
    ]
    return [f"In this run L1 makes {'; and '.join(worse)}."] if worse else []


def actuators(recording: Recording) -> Section:
    summary = recording.summary
    if not summary.get("inputs") or summary["status"] != "ok":
        return Section()
    rows = []
    for one in summary["inputs"]:
        low, high = ("no limit" if limit is None else show(limit, 4) for limit in one["limits"])
        limits = f"{low} to {high}{_how_often(one['at_limit'])}" if low != high else "none"
        most = one["rate_limit"]
        rate = f"{show(most, 4)}{_how_often(one['at_rate_limit'])}" if most else "none"
        span = f"{show(one['min'], 4)} to {show(one['max'], 4)}"
        rows.append([one["name"], span, limits, show(one["rate_peak"], 3), rate])
    head, notes = ["", "range", "limits", "peak rate", "rate limit"], []
    if noise := summary.get("noise_rms"):
        notes = [f"Sensor noise puts {_each(noise)} RMS into the command"]
        if alone := (summary["baseline"] or {}).get("noise_rms"):
            notes[0] += f", and {_each(alone)} with the baseline alone"
    return Section("What leaves the actuators", head=head, rows=rows, notes=[*map(sentence, notes)])


def _each(values: list[float]) -> str:
    return show(values if len(values) > 1 else values[0], 3)


def certificate(recording: Recording) -> Section:
    summary = recording.summary
    if not (checks := summary["checks"]):
        reasons = why_not(recording.design, summary["outside"]) or ["the integration failed"]
        return Section("NOT CERTIFIED: no bound applies to this run, because", points=reasons)
    notes = caveat(recording.design["assumed"])
    if broken := [check for check in checks if not check["holds"]]:
        return Section("A certified bound is EXCEEDED", rows=_checks(broken), notes=notes)
    closest = max(checks, key=lambda check: check["observed"] / (check["bound"] or 1))
    used = f"{show(closest['observed'], 4)} of {upward(closest['bound'])}"
    nearest = f"{closest['name']}, with {used}"
    title = f"CERTIFIED, and the run keeps all {len(checks)} bounds. The closest is {nearest}."
    return Section(title, notes=notes)


def checks(recording: Recording) -> Section:
    if not (results := recording.summary["checks"]):
        return Section()
    title = "Each bound against the run; one that varies in time (t) where the run comes closest"
    return Section(title, head=["", "from", "bound", "observed", ""], rows=_checks(results))


def metrics(recording: Recording) -> Section:
    summary = recording.summary
    if summary["status"] != "ok":
        return Section()
    distance = "‖x − x_ref‖" if "x_ref" in recording.signals else "‖y − y_m‖"
    labels = {
        "tracking_error": f"largest {distance} in the second half",
        "estimation_error": "largest ‖ŷ − y‖ in the second half",
        "u_peak": "peak ‖u‖",
        "u_rms": "RMS ‖u‖",
        "u_rate_peak": "peak ‖du/dt‖",
        "settling_time": "settling time, s",
    }
    runs = [summary, *filter(None, [summary["baseline"]])]
    return Section(
        f"The figures of a sweep, in which u is {recording.meaning_of_u}",
        head=["", "with L1", recording.baseline_label] if summary["baseline"] else (),
        rows=[[label, *(run[key] for run in runs)] for key, label in labels.items()],
    )


def accuracy(recording: Recording) -> Section:
    summary = recording.summary
    text = f"Integrated with a step of {show(summary['dt'], 3)} s"
    if summary["status"] == "ok" and summary["integration_error"] is not None:
        text += f", to about {show(summary['integration_error'], 2)} of the signals' peaks"
    parts = [f"{text}."]
    if modes := summary.get("exact_modes"):
        span = " to ".join(dict.fromkeys(show(rate, 3) for rate in (modes[0], modes[-1])))
        parts.append(
            f"Stable modes of {span} rad/s are too fast for that step, and were solved exactly "
            "within it. The estimated error includes them."
        )
    if summary["sample_time"]:
        substeps = f"{summary['substeps']} substep{'s' * (summary['substeps'] != 1)}"
        parts.append(f"Sampled every {show(summary['sample_time'])} s, in {substeps}.")
    return Section(" ".join(parts))


def next_step(recording: Recording) -> str:
    summary = recording.summary
    is_settled = summary["status"] == "ok" and summary.get("behaviour", "settles") == "settles"
    if not is_settled or summary.get("remarks"):
        return "try the remedy above"
    return "l1ctl margin SPEC" if summary["adaptation"] else "l1ctl simulate SPEC"


def _cells(figures: Data, *keys: str) -> list[str]:
    return [figures["name"], *(show(figures[key], 3) for key in keys)]


def _how_often(part: float) -> str:
    if 0 < part < 5e-4:
        return ", reached briefly"
    return f", reached {part:.{0 if part >= 0.01 else 1}%} of the time" if part else ""


def _checks(results: list[Data]) -> list[list[Any]]:
    return [
        [c["name"], c["certificate"], c["bound"], c["observed"], "" if c["holds"] else "EXCEEDED"]
        for c in results
    ]
