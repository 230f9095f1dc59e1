"""One HTML page on a design and its run."""

import os
from collections.abc import Callable
from pathlib import Path

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.runs import Run
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.defaults.choose import design
from l1ctl.output.files import prepare_folder, write_whole
from l1ctl.output.page.render import render_page
from l1ctl.output.recording import record
from l1ctl.sim.simulate import simulate
from l1ctl.study.margin.result import all_margins


def report(
    spec: Spec | Design,
    path: str | os.PathLike[str],
    *,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Write the page of `l1ctl report` to `path`, and return the run that it shows."""
    found = design(unwrapped(spec_of(spec)))
    prepare_folder(Path(path).parent)
    margins = all_margins(found, simulated=False)
    recording = record(simulate(found, True, progress), simulate(found, False, progress))
    write_whole(Path(path), render_page(recording, margins))
    return Run(recording)
