"""l1ctl sweep"""

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from l1ctl import workers
from l1ctl.cli import common
from l1ctl.errors import SpecError

if TYPE_CHECKING:
    from l1ctl.study.sweep.plan import Study
    from l1ctl.study.sweep.result import BlockResult, SavedStudy


@click.command()
@common.spec_argument
@click.option("--gamma", metavar="LIST", help="The adaptation gains to run.")
@click.option("--vary", metavar="KEY=LIST", multiple=True, help="Another key; several make a grid.")
@click.option(
    "--samples",
    type=click.IntRange(min=1),
    metavar="N",
    help="Monte Carlo draws at each point: of omega, x0 and uncertainty.parameter_ranges.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="S", help="The draws' seed.")
@click.option("--delay-margin", is_flag=True, help="Also find each run's delay margin (slow).")
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="J", help="Cores to use. [default: all]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option(
    "--format",
    "layout",
    type=click.Choice(["csv", "json", "table"]),
    help="[default: a table on a terminal, CSV in a pipe]",
)
@common.out_option("Where study.h5 and the plots go. [default: a folder of their own in l1ctl-out]")
@common.plots_option
@click.option(
    "--resume/--restart",
    default=True,
    help="Go on from the rows that a stopped sweep finished, or drop them. [default: resume]",
)
@common.set_option
def sweep(
    spec: str,
    gamma: str | None,
    vary: tuple[str, ...],
    samples: int | None,
    seed: int,
    delay_margin: bool,
    jobs: int | None,
    scheduler: str | None,
    layout: str | None,
    out: Path | None,
    no_plots: bool,
    resume: bool,
    settings: tuple[str, ...],
) -> None:
    """Run the loop over lists, grids and random draws: one row a run.

    LIST is 10,100,1000 or START:STEP:STOP or lin:START:STOP:COUNT or log:START:STOP:COUNT, or -
    for values on standard input.

    \b
    Example:
      l1ctl example academic | l1ctl sweep - --gamma log:50:5000:3
    """
    axes = _axes(spec, gamma, vary)
    with _drawing(ahead=not no_plots and jobs != 1) as draw:
        from l1ctl.output.files import default_folder, prepare_folder
        from l1ctl.output.journal import Journal
        from l1ctl.output.study_file import save_study
        from l1ctl.study.sweep.plan import plan_study
        from l1ctl.study.sweep.result import collect_study

        given = common.read_spec(spec, settings)
        study = plan_study(given._spec, axes, samples or 0, seed, delay_margin)
        common.warn(study.warnings)
        folder = out or default_folder(study.spec.name, "sweep", study)
        prepare_folder(folder)
        journal = Journal(study, folder)
        if not resume:
            journal.discard()
        if journal.path.exists():
            click.echo(f"resuming from {journal.path}", err=True)
        layout = layout or ("table" if sys.stdout.isatty() else "csv")
        try:
            with contextlib.closing(journal.resumed(jobs, scheduler)) as blocks:
                saved, notes = collect_study(study, _printed(study, blocks, layout))
        except KeyboardInterrupt:
            click.echo("\nstopped. The finished rows are kept: the same command resumes.", err=True)
            raise
        path = save_study(saved, folder / "study.h5")
        journal.discard()
        if (saved.columns["status"] == "refused").all():
            common.announce([path])
            raise SpecError(f"every row was refused. Row 1: {saved.columns['message'][0]}")
        common.warn(_failures(saved))
        common.announce([path, *([] if no_plots else draw(saved, folder))])
    if study.samples:
        from l1ctl.study.sweep.summary import summarize, summary_lines

        summary = summarize(study, {**saved.columns, **notes})
        replay = f"l1ctl simulate {shlex.quote(str(path))} --row"
        click.echo("\n".join(summary_lines(summary, replay)), err=True)


def _failures(saved: "SavedStudy") -> list[str]:
    status, behaviour = saved.columns["status"], saved.columns["behaviour"]
    counts = {"were refused; the column `message` says why": (status == "refused").sum()}
    if saved.axes:  # otherwise the summary of the Monte Carlo says so
        counts["did not settle"] = ((status != "refused") & (behaviour != "settles")).sum()
    return [f"{n:,} of {saved.runs:,} runs {how}" for how, n in counts.items() if n]


@contextlib.contextmanager
def _drawing(ahead: bool) -> Iterator[Callable[["SavedStudy", Path], list[Path]]]:
    """A function that plots a study. With `ahead`, a worker gets ready while the design is made."""
    if not (ahead and workers.cores() > 1 and workers.can_fork()):
        yield _draw
        return
    with workers.forked(1, prepare=_load_matplotlib) as pool:
        yield lambda saved, folder: pool.submit(partial(_draw, saved, folder)).result()


def _load_matplotlib() -> None:
    import l1ctl.output.plots.study  # noqa: F401
    from l1ctl.output.plots.figure import warm_up

    warm_up()


def _draw(saved: "SavedStudy", folder: Path) -> list[Path]:
    from l1ctl.output.plots.study import plot_study

    return plot_study(saved, folder)


def _axes(spec: str, gamma: str | None, vary: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """The values to run for each swept key, from the options as they were typed."""
    from l1ctl.study.sweep.plan import GAMMA
    from l1ctl.study.sweep.values import MAX_RUNS, parse_values

    def read(text: str) -> str:
        if text != "-":
            return text
        return sys.stdin.buffer.read(25 * MAX_RUNS).decode(errors="replace")

    lists = {} if gamma is None else {GAMMA: ("--gamma", gamma)}
    for item in vary:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals or not key or key in lists:
            raise click.UsageError(f"--vary {item}: write KEY=LIST, and each key only once.")
        lists[key] = (f"--vary {key}", text)
    if [spec, *(text for _, text in lists.values())].count("-") > 1:
        raise click.UsageError("Only one of SPEC and the lists can come from standard input.")
    return {key: parse_values(read(text), option) for key, (option, text) in lists.items()}


def _printed(
    study: "Study", blocks: Iterable["BlockResult"], layout: str
) -> Iterator["BlockResult"]:
    """Pass the blocks on, printing their rows as they come, under a bar on a terminal."""
    from tqdm import tqdm

    from l1ctl.output.rows import head_line, row_line
    from l1ctl.study.sweep.result import without_notes

    tqdm.monitor_interval = 0  # its thread would rule out forking the workers
    with tqdm(total=study.runs, unit="run", leave=False, disable=None) as bar:
        for number, block in enumerate(blocks):
            lines = [] if number else [head_line(layout, study.columns)]
            rows = map(without_notes, block.rows)
            lines += (row_line(layout, row, row["row"] == study.runs) for row in rows)
            with bar.external_write_mode():
                click.echo("\n".join(lines))
            bar.update(len(block.rows))
            yield block
