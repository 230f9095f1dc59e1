"""l1ctl plot"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@common.out_option("Where the plots go. [default: beside one FILE; in l1ctl-out for several]")
def plot(files: tuple[Path, ...], out: Path | None) -> None:
    """Draw a saved run or study again, or several runs over each other.

    \b
    Example:
      l1ctl plot results/run.h5
    """
    from l1ctl.output import hdf5
    from l1ctl.output.files import default_folder
    from l1ctl.output.plots.overlay import legend_names, plot_overlay
    from l1ctl.output.plots.run import plot_run
    from l1ctl.output.plots.study import plot_study
    from l1ctl.output.recording import load_run
    from l1ctl.output.study_file import load_study

    paths = list({path.resolve(): path for path in files}.values())
    with hdf5.opened(paths[0]) as saved:
        is_study = saved.attrs["kind"] == "study"
    if is_study and len(paths) == 1:
        study = load_study(paths[0])
        common.will_draw(study.name, *study.channels)
        common.announce(plot_study(study, out or paths[0].parent))
        return
    runs = [load_run(path) for path in paths]
    for run in runs:
        names = run.design["names"]
        common.will_draw(run.summary["name"], *names["states"], *names["inputs"], *run.outputs)
    if len(runs) == 1:
        common.announce(plot_run(runs[0], out or paths[0].parent))
        return
    legends = legend_names(paths)
    common.will_draw(*legends)
    folder = out or default_folder(runs[0].summary["name"], "overlay", [p.resolve() for p in paths])
    common.announce(plot_overlay(dict(zip(legends, runs, strict=True)), folder))
