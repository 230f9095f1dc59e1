"""One HTML page on a design and its run."""

import os
from collections.abc import Callable
from pathlib import Path

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.runs import Run
from l1ctl.api.specs import Spec
from l1ctl.defaults.choose import design
from l1ctl.output.envelope_data import envelope_data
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
    """Write the HTML page of `l1ctl report`.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    path : path
        The file to write.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Run
        The run that the page shows.

    Examples
    --------
    >>> l1ctl.report(spec, "lag.html")
    <l1ctl.Run 'lag', ok>
    """
    assessed = design(spec_of(spec))
    prepare_folder(Path(path).parent)
    margins = all_margins(assessed, simulated=False)
    recording = record(simulate(assessed, True, progress), simulate(assessed, False, progress))
    write_whole(Path(path), render_page(recording, margins, envelope_data(assessed)))
    return Run(recording)
