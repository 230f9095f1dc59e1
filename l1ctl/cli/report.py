"""l1ctl report"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@click.option(
    "--out",
    metavar="FILE.html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where the page goes. [default: report.html in a folder of its own in l1ctl-out]",
)
@common.set_option
def report(spec: str, out: Path | None, settings: tuple[str, ...]) -> None:
    """Write one HTML page on the design, its run and its margins, for a reviewer.

    The page needs no other file and no network. If the run diverges, it is still written, and the
    exit status is 4.

    \b
    Example:
      l1ctl example servo | l1ctl report - --out servo.html
    """
    from l1ctl.api import reports
    from l1ctl.output.files import default_folder

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise click.UsageError(f"--out {out}: give the name of a file that ends in .html.")
    given = common.read_spec(spec, settings)
    path = out or default_folder(given.name, "report", given.to_yaml()) / "report.html"
    with common.progress("simulating") as watch:
        summary = reports.report(given, path, progress=watch).summary
    common.warn(filter(None, [summary["diagnosis"], summary["likely_cause"], *summary["warnings"]]))
    common.announce([path])
    common.finish(click.format_filename(path), 0 if summary["status"] == "ok" else common.DIVERGED)
