"""A run on a terminal: does it settle, how well does it track, and what next."""

from l1ctl.output.recording import Recording
from l1ctl.output.reports import run_summary as summary
from l1ctl.output.reports.design_summary import model_notes
from l1ctl.output.reports.text import sections, short_report, show


def run_report(recording: Recording, details: bool = False) -> str:
    head = summary.verdict(recording)
    # A file of 0.1.0 has no figures for each output.
    extras = details or "outputs" not in recording.summary
    parts = [
        [f"{show(recording.summary['name'])}: {head.title}", *head.body()],
        summary.errors(recording).lines(),
        summary.actuators(recording).lines(),
        summary.metrics(recording).lines() if extras else [],
        summary.certificate(recording).lines(),
        summary.checks(recording).lines() if details else [],
        model_notes(recording.design).lines() + summary.accuracy(recording).lines(),
    ]
    step = f"Next: {summary.next_step(recording)}"
    if details:
        return sections(*parts, [step])
    return short_report(*parts, [f"{step}        All figures and bounds: --details"])
