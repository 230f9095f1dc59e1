"""l1ctl margin"""

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@common.json_option
@common.set_option
def margin(spec: str, as_json: bool, settings: tuple[str, ...]) -> None:
    """Measure the gain, phase and delay margins, and the longest sample time.

    The filter loop's margins are linear. The full loop's come from simulation.

    \b
    Example:
      l1ctl example academic | l1ctl margin - --set uncertainty.f=0
    """
    from l1ctl.api import margins
    from l1ctl.api.specs import Spec
    from l1ctl.output.data import to_json

    given = Spec(common.read_spec(spec, settings))
    with common.progress("searching") as watch:
        found = margins.margin(given, progress=watch)
    common.finish(to_json(found.to_dict()) if as_json else found.report())
