"""l1ctl sweep"""

import contextlib
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from l1ctl.cli import common
from l1ctl.errors import SpecError

if TYPE_CHECKING:
    from l1ctl.study.sweep.plan import Study
    from l1ctl.study.sweep.result import BlockResult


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
    from l1ctl.output.files import default_folder, prepare_folder
    from l1ctl.output.journal import Journal
    from l1ctl.output.study_file import save_study
    from l1ctl.study.sweep.plan import plan_study
    from l1ctl.study.sweep.result import collect_study
    from l1ctl.study.sweep.summary import summarize, summary_lines

    axes = _axes(spec, gamma, vary)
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
    files = [save_study(saved, folder / "study.h5")]
    journal.discard()
    status, behaviour = saved.columns["status"], saved.columns["behaviour"]
    if (status == "refused").all():
        common.announce(files)
        raise SpecError(f"every row was refused. Row 1: {saved.columns['message'][0]}")
    counts = {"were refused; the column `message` says why": (status == "refused").sum()}
    if study.axes:  # the summary of a Monte Carlo says so for one point of the grid
        counts["did not settle"] = ((status != "refused") & (behaviour != "settles")).sum()
    common.warn(f"{n:,} of {saved.runs:,} runs {how}" for how, n in counts.items() if n)
    if not no_plots:
        from l1ctl.output.plots.study import plot_study

        files += plot_study(saved, folder)
    common.announce(files)
    if study.samples:
        summary = summarize(study, {**saved.columns, **notes})
        replay = f"l1ctl simulate {shlex.quote(str(files[0]))} --row"
        click.echo("\n".join(summary_lines(summary, replay)), err=True)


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
