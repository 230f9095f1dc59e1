"""l1ctl margin"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@common.json_option
@click.option("--no-simulation", is_flag=True, help="Find only the linear margins, which is quick.")
@common.out_option("Also write Bode, Nyquist and sensitivity plots.")
@common.set_option
def margin(
    spec: str, as_json: bool, no_simulation: bool, out: Path | None, settings: tuple[str, ...]
) -> None:
    """Measure the gain, phase, delay and disk margins, and the longest sample time.

    The margins are those of the whole loop at the plant's input, and the worst over the spec's
    ranges. Simulation then finds the delay and the sample time that the nonlinear loop can stand.

    \b
    Example:
      l1ctl example academic | l1ctl margin - --set uncertainty.f=0
    """
    from l1ctl.api import margins
    from l1ctl.output.data import to_json
    from l1ctl.output.files import prepare_folder

    given = common.read_spec(spec, settings)
    if out:
        prepare_folder(out)
    with common.progress("searching") as watch:
        result = margins.margin(given, simulate=not no_simulation, progress=watch)
    common.warn(result.to_dict()["warnings"])
    if out:
        common.announce(result.plot(out))
    common.finish(to_json(result.to_dict()) if as_json else common.coloured(result.report()))
