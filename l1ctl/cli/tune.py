"""l1ctl tune"""

from pathlib import Path
from typing import Any

import click

from l1ctl.cli import common


def _demand(flag: str, metavar: str, help: str) -> Any:
    return click.option(flag, type=float, metavar=metavar, help=help)


@click.command()
@common.spec_argument
@click.option(
    "--for",
    "goal",
    type=click.Choice(["bound", "tracking"]),
    default="bound",
    show_default=True,
    help="The tightest certified bound, or the closest tracking of the desired response.",
)
@_demand(
    "--min-delay-margin",
    "SECONDS",
    "The least delay margin over the ranges. [for bound: the spec's own]",
)
@_demand("--max-gamma", "G", "For bound: the greatest Γ. [default: the spec's]")
@_demand("--min-gain-margin", "FACTOR", "For tracking: both up and down. [default: 2]")
@_demand("--min-phase-margin", "DEGREES", "For tracking. [default: 35]")
@_demand("--max-noise", "RMS", "For tracking: the noise that the stated sensors may put into u.")
@_demand("--max-noise-gain", "GAIN", "For tracking: from the sensors to u. [default: 3 times now]")
@_demand("--max-u", "PEAK", "For tracking: of the whole input. [default: twice what the run needs]")
@click.option(
    "--max-substeps", type=int, metavar="N", help="For tracking: in each sample. [default: 8]"
)
@click.option("--pin", metavar="KEY", multiple=True, help="A key or section to leave as it is.")
@common.out_option(
    "Where tuned.yaml and the plot go. [default: a folder of their own in l1ctl-out]"
)
@common.plots_option
@common.set_option
def tune(
    spec: str,
    pin: tuple[str, ...],
    out: Path | None,
    no_plots: bool,
    settings: tuple[str, ...],
    **demands: Any,
) -> None:
    """Search for a better controller, and print its spec.

    The exit status is 3 where the demands cannot be met. For a bound, it then prints the spec as it
    was, and says how much of the uncertainty it could certify. For tracking, which needs no
    certificate, it prints the nearest design that it found.

    \b
    Example:
      l1ctl example mild | l1ctl tune - | l1ctl simulate -
      l1ctl example f16 | l1ctl tune - --for tracking --min-phase-margin 45
    """
    from l1ctl.api import tuning
    from l1ctl.output.files import default_folder, prepare_folder, write_whole

    given = common.read_spec(spec, settings)
    if out:
        prepare_folder(out)
    with common.progress("tuning") as watch:
        result = tuning.tune(given, pin=pin, progress=watch, **demands)
    click.echo(common.coloured(result.report()), err=True)
    text = result.spec.to_yaml()
    if result.met:
        folder = out or default_folder(given.name, "tuned", text)
        files = [write_whole(folder / "tuned.yaml", text)]
        common.announce(files + ([] if no_plots else result.plot(folder)))
    common.finish(text.rstrip(), 0 if result.met else common.NOT_CERTIFIED)
