"""A run for a person to read."""

from collections.abc import Mapping
from typing import Any

from l1ctl.output.design_report import caveat, why_not
from l1ctl.output.recording import Recording
from l1ctl.output.text import paragraph, sections, sentence, show, table

Data = Mapping[str, Any]


def run_report(recording: Recording) -> str:
    s = recording.summary
    setting = f"Γ = {show(s['gamma'])}" if s["adaptation"] else "no adaptation"
    if s["status"] == "ok":
        head = [f"{show(s['name'])}: ran for {show(s['t_end'])} s with {setting}"]
    else:
        head = [f"{show(s['name'])}: DIVERGED with {setting}", *paragraph(sentence(s["diagnosis"]))]
    error = show(s["integration_error"], 2)
    head += paragraph(f"RK4 with dt = {show(s['dt'])} s; estimated error {error} of the peaks.")
    if modes := s.get("exact_modes"):
        span = " to ".join(dict.fromkeys(show(rate, 3) for rate in (modes[0], modes[-1])))
        head += paragraph(
            f"Stable modes of {span} rad/s are too fast for that step, and were solved exactly "
            "within it. The estimated error includes them."
        )
    if s["sample_time"]:
        head += paragraph(f"Sampled every {show(s['sample_time'])} s, in {s['substeps']} substeps.")
    return sections(head, _metrics(recording), _certificate(s, recording.design))


def _metrics(recording: Recording) -> list[str]:
    s = recording.summary
    distance = "‖x − x_ref‖" if "x_ref" in recording.signals else "‖y − y_m‖"
    labels = {
        "tracking_error": f"max {distance}, second half",
        "estimation_error": "max ‖ŷ − y‖, second half",
        "u_peak": "peak ‖u‖",
        "u_rms": "RMS ‖u‖",
        "u_rate_peak": "peak ‖du/dt‖",
        "settling_time": "settling time, s",
    }
    if s["status"] != "ok":
        return []
    if not (alone := s["baseline"]):
        return ["Performance", *table((label, s[key]) for key, label in labels.items())]
    rows = [(label, s[key], alone[key]) for key, label in labels.items()]
    title = "baseline alone" + ("" if alone["status"] == "ok" else " (diverged)")
    return ["Performance", *table([("", "adaptive", title), *rows])]


def _certificate(s: Data, design: Data) -> list[str]:
    if s["checks"]:
        rows = [
            (
                c["name"],
                c["certificate"],
                c["bound"],
                c["observed"],
                "" if c["holds"] else "EXCEEDED",
            )
            for c in s["checks"]
        ]
        title = "CERTIFIED. Each bound against the run; an envelope (t) where the run comes closest"
        return [
            title,
            *caveat(design["assumed"]),
            *table([("", "from", "bound", "observed", ""), *rows]),
        ]
    text = (
        "; ".join(why_not(design, s["outside"]))
        or "the integration failed, so no bound was checked"
    )
    return ["NOT CERTIFIED: no bound applies to this run", *paragraph(sentence(text))]
