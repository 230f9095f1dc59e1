"""l1ctl simulate"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from l1ctl import workers
from l1ctl.cli import common

if TYPE_CHECKING:
    from l1ctl.output.recording import Recording

_MOST_BYTES = 2**25  # of signals that are drawn in other processes, since each needs a copy


@click.command()
@common.spec_argument
@click.option(
    "--gamma", type=float, metavar="G", help="The adaptation gain, in place of the spec's."
)
@common.out_option("Where run.h5 and the plots go. [default: a folder of their own in l1ctl-out]")
@common.plots_option
@click.option("--no-adaptation", is_flag=True, help="Run the baseline alone, with u = K_g r.")
@click.option("--row", type=int, metavar="N", help="Replay this row of the study.h5 given as SPEC.")
@click.option("--strict", is_flag=True, help="Exit with status 4 unless the run settles.")
@common.json_option
@common.details_option
@common.set_option
def simulate(
    spec: str,
    gamma: float | None,
    out: Path | None,
    no_plots: bool,
    no_adaptation: bool,
    row: int | None,
    strict: bool,
    as_json: bool,
    details: bool,
    settings: tuple[str, ...],
) -> None:
    """Run the closed loop, and hold it against its bounds.

    A run that diverges is kept up to that point, and the exit status is 4.

    \b
    Example:
      l1ctl example academic | l1ctl simulate - --gamma 5000 --out results
    """
    # This comes first, so that Matplotlib loads beside the other libraries.
    draw = click.get_current_context().with_resource(_drawing(ahead=not no_plots))

    from l1ctl.api import runs
    from l1ctl.output import hdf5
    from l1ctl.output.data import to_json
    from l1ctl.output.files import default_folder, prepare_folder

    given = common.read_spec(spec, settings, {"controller.gamma": gamma}, row)
    adaptive = not no_adaptation
    if common.is_saved(spec):
        with hdf5.opened(Path(spec)) as file:
            adaptive &= bool(file.attrs.get("adaptation", True))
    if out:
        prepare_folder(out)
    with common.progress("integrating") as watch:
        run = runs.simulate(given, adaptation=adaptive, progress=watch)
    summary = run.summary
    kind = f"gamma{summary['gamma']:g}" if adaptive else "baseline"
    folder = out or default_folder(given.name, kind, run._recording.spec)
    files = [run.save(folder / "run.h5")]
    if not no_plots:
        files += draw(run._recording, folder)
    elif out and (out / "outputs.png").exists():
        common.warn([f"the plots in {out} are of an earlier run; `l1ctl plot` redraws them"])
    # The report has the remarks, so a person who sees both streams would read them twice.
    seen = summary["remarks"] if sys.stdout.isatty() and not as_json else ()
    common.warn(
        text for text in (summary["diagnosis"], *summary["warnings"]) if text and text not in seen
    )
    common.announce(files)
    data = {**summary, "files": [str(path) for path in files]}
    text = to_json(data) if as_json else common.coloured(run.report(details))
    failed = summary["status"] != "ok" or (strict and summary["behaviour"] != "settles")
    common.finish(text, common.DIVERGED if failed else 0)


@contextlib.contextmanager
def _drawing(ahead: bool) -> Iterator[Callable[["Recording", Path], list[Path]]]:
    """A function that plots a run. With `ahead`, two workers get ready now to draw half each."""
    import l1ctl.output.recording  # noqa: F401 (so that NumPy loads once, before the fork)

    if not (ahead and workers.cores() > 1 and workers.can_fork()):
        yield _draw
        return

    def shared(recording: "Recording", folder: Path) -> list[Path]:
        if sum(values.nbytes for values in recording.signals.values()) > _MOST_BYTES:
            return _draw(recording, folder)
        jobs = [pool.submit(partial(_draw, recording, folder, half, 2)) for half in (0, 1)]
        return [path for job in jobs for path in job.result()]

    with workers.forked(2, prepare=_load_matplotlib) as pool:
        yield shared


def _load_matplotlib() -> None:
    import l1ctl.output.plots.run  # noqa: F401
    from l1ctl.output.plots.figure import warm_up

    warm_up()


def _draw(recording: "Recording", folder: Path, part: int = 0, parts: int = 1) -> list[Path]:
    from l1ctl.output.plots.run import plot_run

    return plot_run(recording, folder, part, parts)
