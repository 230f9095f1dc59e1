"""l1ctl verify"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@common.json_option
@click.option(
    "--effort", type=float, default=1.0, metavar="FACTOR", help="Scale the work that is allowed."
)
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="J", help="Cores to use. [default: all]"
)
@common.out_option("Also write verify.json, tube.png and any counterexample.yaml.")
@common.plots_option
@common.set_option
def verify(
    spec: str,
    as_json: bool,
    effort: float,
    jobs: int | None,
    out: Path | None,
    no_plots: bool,
    settings: tuple[str, ...],
) -> None:
    """Prove the spec's requirements over its run, for every gain, start and parameter in range.

    It proves them, or gives a spec that breaks one, or says why it cannot tell. In the last two
    cases the exit status is 3.

    \b
    Example:
      l1ctl example wing-rock | l1ctl verify - --set simulation.t_end=2 --out proof
    """
    from l1ctl.api import verification
    from l1ctl.output.data import to_json
    from l1ctl.output.files import default_folder, prepare_folder, write_whole

    given = common.read_spec(spec, settings)
    if out:
        prepare_folder(out)
    with common.progress("verifying") as watch:
        result = verification.verify(given, effort=effort, jobs=jobs, progress=watch)
    text = to_json(result.to_dict())
    files = [write_whole(out / "verify.json", text + "\n")] if out else []
    if out and not no_plots:
        files += result.plot(out)
    if result.counterexample and (out or not as_json):
        breaking = result.counterexample.to_yaml()
        folder = out or default_folder(given.name, "verify", breaking)
        files.append(write_whole(folder / "counterexample.yaml", breaking))
    common.announce(files)
    status = 0 if result.verified else common.NOT_CERTIFIED
    common.finish(text if as_json else common.coloured(result.report()), status)
