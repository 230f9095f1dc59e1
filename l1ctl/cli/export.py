"""l1ctl export"""

from pathlib import Path
from typing import Literal

import click

from l1ctl.cli import common
from l1ctl.errors import ExportError


@click.command()
@common.spec_argument
@click.option(
    "--sample-time",
    type=float,
    metavar="T",
    help="Seconds between steps. [default: controller.sample_time]",
)
@common.out_option("Where the files go.", required=True)
@click.option(
    "--format",
    type=click.Choice(["c", "fmu"]),
    default="c",
    show_default=True,
    help="C sources, or an FMI 2.0 co-simulation unit.",
)
@click.option(
    "--prefix", metavar="NAME", help="Starts every file and C name. [default: l1_ and the name]"
)
@click.option(
    "--precision", type=click.Choice(["double", "float"]), default="double", show_default=True
)
@click.option("--strict", is_flag=True, help="Write nothing unless the sampled loop settles.")
@click.option(
    "--add-on", is_flag=True, help="Only what L1 adds; the baseline stays in your own code."
)
@common.set_option
def export(
    spec: str,
    sample_time: float | None,
    out: Path,
    format: Literal["c", "fmu"],
    prefix: str | None,
    precision: Literal["double", "float"],
    strict: bool,
    add_on: bool,
    settings: tuple[str, ...],
) -> None:
    """Write the controller as C99, with an example and a replay test, or as an FMU.

    If the sampled loop diverges in simulation, nothing is written and the exit status is 4.
    With --strict, the same holds for a loop that oscillates or grows.

    \b
    Example:
      l1ctl example two-input | l1ctl export - --sample-time 0.01 --out tank
    """
    from l1ctl.api import exports

    given = common.read_spec(spec, settings, {"controller.sample_time": sample_time})
    if given._spec.adaptation.sample_time is None:
        raise click.UsageError("Give --sample-time T, or set controller.sample_time in the spec.")
    try:
        with common.progress("simulating the sampled loop") as watch:
            files, warnings = exports.export(
                given,
                out,
                format=format,
                prefix=prefix,
                precision=precision,
                strict=strict,
                add_on=add_on,
                progress=watch,
            )
    except ExportError as fault:
        common.print_error(str(fault))
        click.get_current_context().exit(common.DIVERGED)
    common.warn(warnings)
    common.finish("\n".join(map(click.format_filename, files)))
