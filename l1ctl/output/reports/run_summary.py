"""What is said of a run, on a terminal and on a page. Files of 0.1.0 lack the newer keys."""

from collections.abc import Mapping
from typing import Any

from l1ctl.output.recording import Recording
from l1ctl.output.reports.design_summary import caveat, why_not
from l1ctl.output.reports.text import Section, sentence, show, upward

Data = Mapping[str, Any]

_VERDICTS = {"settles": "settles", "oscillates": "OSCILLATES", "grows": "GROWS", None: "ran"}


def verdict(recording: Recording) -> Section:
    s = recording.summary
    word = _VERDICTS[s.get("behaviour")]
    if s["status"] != "ok":
        word = "STOPPED" if s["cause"] == "domain" else "DIVERGED"
        word = f"GROWS, and {word}" if s.get("behaviour") else word
    notes = [sentence(s["diagnosis"])] if s["diagnosis"] else []
    notes = [f"Likely cause: {s['likely_cause']}"] if s.get("likely_cause") else notes
    return Section(f"{word} ({show(s['t_end'])} s, {recording.setting})", notes=notes)


def errors(recording: Recording) -> Section:
    s, keys = recording.summary, ("rms_error", "peak_error", "final_error")
    if not s.get("outputs"):
        return Section()
    head, rows = ["", "RMS", "peak", "at the end"], [_cells(one, *keys) for one in s["outputs"]]
    if alone := s["baseline"]:
        head.append(f"RMS with {'the ' * recording.has_baseline}{recording.alone}")
        state = "" if alone["behaviour"] == "settles" else f" ({alone['behaviour']})"
        others = [show(one["rms_error"], 3) + state for one in alone["outputs"]]
        rows = [[*row, others[k] if others else alone["status"]] for k, row in enumerate(rows)]
    return Section("Error from the desired response", head=head, rows=rows)


def actuators(recording: Recording) -> Section:
    s = recording.summary
    if not s.get("inputs") or s["status"] != "ok":
        return Section()
    rows = []
    for one in s["inputs"]:
        low, high = ("no limit" if limit is None else show(limit, 4) for limit in one["limits"])
        limits = f"{low} to {high}{_often(one['at_limit'])}" if low != high else "none"
        most = one["rate_limit"]
        rate = f"{show(most, 4)}{_often(one['at_rate_limit'])}" if most else "none"
        span = f"{show(one['min'], 4)} to {show(one['max'], 4)}"
        rows.append([one["name"], span, limits, show(one["rate_peak"], 3), rate])
    head = ["", "range", "limits", "peak rate", "rate limit"]
    return Section("What leaves the actuators", head=head, rows=rows)


def certificate(recording: Recording) -> Section:
    s = recording.summary
    if not (checks := s["checks"]):
        reasons = why_not(recording.design, s["outside"]) or ["the integration failed"]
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
    if not (found := recording.summary["checks"]):
        return Section()
    title = "Each bound against the run; one that varies in time (t) where the run comes closest"
    return Section(title, head=["", "from", "bound", "observed", ""], rows=_checks(found))


def metrics(recording: Recording) -> Section:
    s = recording.summary
    if s["status"] != "ok":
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
    runs = [s, *filter(None, [s["baseline"]])]
    return Section(
        "The figures of a sweep, in which u is the adaptive part of the input",
        head=["", "adaptive", recording.alone] if s["baseline"] else (),
        rows=[[label, *(run[key] for run in runs)] for key, label in labels.items()],
    )


def accuracy(recording: Recording) -> Section:
    s = recording.summary
    text = f"Integrated with a step of {show(s['dt'], 3)} s"
    if s["status"] == "ok" and s["integration_error"] is not None:
        text += f", to about {show(s['integration_error'], 2)} of the signals' peaks"
    parts = [f"{text}."]
    if modes := s.get("exact_modes"):
        span = " to ".join(dict.fromkeys(show(rate, 3) for rate in (modes[0], modes[-1])))
        parts.append(
            f"Stable modes of {span} rad/s are too fast for that step, and were solved exactly "
            "within it. The estimated error includes them."
        )
    if s["sample_time"]:
        substeps = f"{s['substeps']} substep{'s' * (s['substeps'] != 1)}"
        parts.append(f"Sampled every {show(s['sample_time'])} s, in {substeps}.")
    return Section(" ".join(parts))


def next_step(recording: Recording) -> str:
    s = recording.summary
    if s["status"] != "ok" or s.get("behaviour", "settles") != "settles":
        return "try the remedy above"
    return "l1ctl margin SPEC" if s["adaptation"] else "l1ctl simulate SPEC"


def _cells(figures: Data, *keys: str) -> list[str]:
    return [figures["name"], *(show(figures[key], 3) for key in keys)]


def _often(part: float) -> str:
    if 0 < part < 5e-4:
        return ", reached briefly"
    return f", reached {part:.{0 if part >= 0.01 else 1}%} of the time" if part else ""


def _checks(found: list[Data]) -> list[list[Any]]:
    return [
        [c["name"], c["certificate"], c["bound"], c["observed"], "" if c["holds"] else "EXCEEDED"]
        for c in found
    ]
