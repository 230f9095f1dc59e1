"""l1ctl tune"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@click.option(
    "--min-delay-margin",
    type=float,
    metavar="SECONDS",
    help="The least delay margin, linear and simulated. [default: the spec's own]",
)
@click.option("--max-gamma", type=float, metavar="G", help="The greatest Γ. [default: the spec's]")
@click.option("--pin", metavar="KEY", multiple=True, help="A key or section to leave as it is.")
@common.out_option(
    "Where tuned.yaml and trade.png go. [default: a folder of their own in l1ctl-out]"
)
@common.plots_option
@common.set_option
def tune(
    spec: str,
    min_delay_margin: float | None,
    max_gamma: float | None,
    pin: tuple[str, ...],
    out: Path | None,
    no_plots: bool,
    settings: tuple[str, ...],
) -> None:
    """Search for the tightest certified bounds, and print that spec.

    Where nothing certifies, it prints the spec as it was, says how much of the uncertainty it
    could certify, and the exit status is 3.

    \b
    Example:
      l1ctl example mild | l1ctl tune - | l1ctl simulate -
    """
    from l1ctl.api import tuning
    from l1ctl.api.specs import Spec
    from l1ctl.output.files import default_folder, prepare_folder, write_whole

    given = Spec(common.read_spec(spec, settings))
    if out:
        prepare_folder(out)
    with common.progress("tuning") as watch:
        result = tuning.tune(
            given, min_delay_margin=min_delay_margin, max_gamma=max_gamma, pin=pin, progress=watch
        )
    click.echo(common.coloured(result.report()), err=True)
    text = result.spec.to_yaml()
    if result.met:
        folder = out or default_folder(given.name, "tuned", text)
        files = [write_whole(folder / "tuned.yaml", text)]
        common.announce(files + ([] if no_plots else result.plot(folder)))
    common.finish(text.rstrip(), 0 if result.met else common.NOT_CERTIFIED)
