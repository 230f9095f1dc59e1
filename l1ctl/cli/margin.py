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
    from l1ctl.certify.assess import design
    from l1ctl.output.data import to_json
    from l1ctl.output.margin_report import margin_data, margin_report
    from l1ctl.study.margin.simulated import all_margins

    result = design(common.read_spec(spec, settings))
    with common.progress("searching") as watch:
        data = margin_data(result, all_margins(result, watch))
    common.finish(to_json(data) if as_json else margin_report(data))
