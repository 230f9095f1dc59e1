"""Fill the page. Everything that it shows is inside it, and all text is escaped."""

import base64
import tempfile
from pathlib import Path

import jinja2

from l1ctl.output.margin_data import margin_data, worst_data
from l1ctl.output.page.loop import assumptions, captions, wiring
from l1ctl.output.plots.margin import plot_margins
from l1ctl.output.plots.run import plot_run
from l1ctl.output.recording import Recording
from l1ctl.output.reports import design, design_summary, envelope, run
from l1ctl.output.reports.law import adaptive_law
from l1ctl.output.reports.margin import at_input, beside_baseline, by_channel
from l1ctl.output.reports.text import Data, Section, printable, show
from l1ctl.study.margin.result import AllMargins

_LARGEST_MATRIX, _LONGEST_LINE, _MOST_LINES = 12, 1000, 600


def render_page(recording: Recording, margins: AllMargins, proved: Data) -> str:
    """`proved` is the design's `envelope_data`."""
    data, worst = {**recording.design, **proved}, worst_data(margins.design, margins.loops)
    figures = margin_data(margins)
    whole = figures["input"]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("l1ctl.output.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["show"] = show
    summary = recording.summary
    warnings = [text for text in summary["warnings"] if text not in summary["remarks"]]
    warnings += figures["warnings"]
    return environment.get_template("page.html.jinja").render(
        name=data["name"],
        version=data["version"],
        good=worst["stable"] and not recording.trouble,
        certified=data["certified"] and not worst["fragile"],
        headline=design_summary.headline(data, worst),
        verdict=run.verdict(recording),
        summary=[
            design_summary.promise(data),
            envelope.section(data),
            design_summary.margins(worst),
            adaptive_law(data),
            Section("Warnings" * bool(warnings), warnings),
        ],
        assumptions=[assumptions(margins.design), design_summary.model_notes(data)],
        blocks=captions(margins.design),
        wiring=wiring(margins.design),
        responses=[run.errors(recording), run.actuators(recording)],
        margins=[
            at_input(whole, margins.design.spec.omega),
            beside_baseline(whole, figures["baseline"]),
            by_channel(whole),
        ],
        bounds=[
            run.certificate(recording),
            run.checks(recording),
            design.certificates(data),
            design_summary.theorem(data),
        ],
        accuracy=run.accuracy(recording),
        chosen=design_summary.chosen(data),
        matrices=design.matrices(data["controller"]),
        largest=_LARGEST_MATRIX,
        images=_images(recording, margins),
        **_listing(recording.spec),
    )


def _images(recording: Recording, margins: AllMargins) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        files = [*plot_run(recording, Path(folder)), *plot_margins(margins, Path(folder))]
        return {path.stem: base64.b64encode(path.read_bytes()).decode() for path in files}


def _listing(spec: str) -> dict[str, str | bool]:
    """The spec, less the bulk of any long log or large matrix."""
    lines = [*map(printable, spec.rstrip("\n").split("\n"))]
    shown = [line[:_LONGEST_LINE] + " …" * (len(line) > _LONGEST_LINE) for line in lines]
    if len(shown) > _MOST_LINES:
        shown[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["…"]
    return {"spec": "\n".join(shown), "abridged": shown != lines}
