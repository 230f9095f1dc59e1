"""A design on a terminal: does it work, what is promised, and what next."""

from l1ctl.output.reports import design_summary as summary
from l1ctl.output.reports.design_details import design_details
from l1ctl.output.reports.design_summary import Data
from l1ctl.output.reports.text import Section, sections, short_report, show


def design_report(data: Data, worst: Data | None = None, details: bool = False) -> str:
    """The report of `design_data`, and of `worst_data` where the margins are known."""
    parts = [
        [f"{show(data['name'])}: {summary.headline(data, worst)}"],
        summary.promise(data).lines(),
        summary.margins(worst).lines(),
        summary.model_notes(data).lines(),
    ]
    step, theorem = f"Next: {summary.next_step(worst)}", summary.theorem(data).lines()
    if details:
        warnings = Section("Warnings" * bool(data["warnings"]), data["warnings"]).lines()
        return sections(*parts, warnings, theorem, *design_details(data), [step])
    last = [f"{step}        All conditions and matrices: --details"]
    return short_report(*parts, summary.chosen(data).lines(), theorem, last)
