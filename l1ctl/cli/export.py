"""l1ctl export"""

from pathlib import Path
from typing import Literal

import click

from l1ctl.cli import common

_OVERLOAD = 2.0


@click.command()
@common.spec_argument
@click.option(
    "--sample-time",
    type=float,
    metavar="T",
    help="Seconds between steps. [default: controller.sample_time]",
)
@common.out_option("Where the C files go.", required=True)
@click.option(
    "--prefix", metavar="NAME", help="Starts every file and C name. [default: l1_ and the name]"
)
@click.option(
    "--precision", type=click.Choice(["double", "float"]), default="double", show_default=True
)
@common.set_option
def export(
    spec: str,
    sample_time: float | None,
    out: Path,
    prefix: str | None,
    precision: Literal["double", "float"],
    settings: tuple[str, ...],
) -> None:
    """Write the controller as C99, with an example and a replay test.

    If the sampled loop diverges in simulation, nothing is written and the exit status is 4.

    \b
    Example:
      l1ctl example two-input | l1ctl export - --sample-time 0.01 --out tank
    """
    from l1ctl.certify.assess import design
    from l1ctl.export.names import choose_prefix
    from l1ctl.export.render import controller_files, program_files
    from l1ctl.export.replay import sampled_run
    from l1ctl.output.files import prepare_folder, write_whole

    given = common.read_spec(spec, settings, {"controller.sample_time": sample_time})
    if given.adaptation.sample_time is None:
        raise click.UsageError("Give --sample-time T, or set controller.sample_time in the spec.")
    prefix, result = choose_prefix(prefix, given.name), design(given)
    texts = controller_files(result, prefix, precision)
    prepare_folder(out)
    with common.progress("simulating the sampled loop") as watch:
        run = sampled_run(result, watch)
    # The projection can bound an unstable loop, at sizes where the substeps mean nothing.
    if run.failure or run.substep_load > _OVERLOAD:
        cause = run.diagnosis or "its signals far outgrew what the substeps can follow."
        click.echo(
            f"{click.style('error', 'red')}: the sampled simulation diverged, so nothing was "
            f"written: {cause} Shorten the sample time (`l1ctl margin` finds the longest "
            "that is stable), or raise controller.substeps.",
            err=True,
        )
        click.get_current_context().exit(common.DIVERGED)
    texts |= program_files(run, prefix, precision)
    files = [write_whole(out / name, text) for name, text in texts.items()]
    common.warn(run.warnings)
    if not run.signals["u"].any():
        common.warn(["u stays at zero, so the replay tests nothing. Give a reference or an x0."])
    common.finish("\n".join(map(click.format_filename, files)))
