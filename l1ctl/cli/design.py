"""l1ctl design"""

from pathlib import Path

import click

from l1ctl.cli import common


@click.command()
@common.spec_argument
@common.json_option
@common.details_option
@common.out_option("Also write the design as JSON, .mat and .npz, its full spec, and plots.")
@click.option("--strict", is_flag=True, help="Exit with status 3 unless the design is certified.")
@common.plots_option
@common.set_option
def design(
    spec: str,
    as_json: bool,
    details: bool,
    out: Path | None,
    strict: bool,
    no_plots: bool,
    settings: tuple[str, ...],
) -> None:
    """Build the controller and compute its guarantees.

    \b
    Example:
      l1ctl example mild | l1ctl design - --set controller.gamma=5000 --strict
    """
    from l1ctl.api.designs import design_controller
    from l1ctl.output.data import design_data, matrix_files, resolved_spec, to_json
    from l1ctl.output.files import write_whole
    from l1ctl.output.reports.design import design_report

    result = design_controller(common.read_spec(spec, settings))
    assessed = result._design
    data = design_data(assessed, with_margins=bool(as_json or out)) | result._envelope
    common.warn(data["warnings"])
    if out:
        contents: dict[str, str | bytes] = {
            "design.json": to_json(data) + "\n",
            "report.txt": design_report(data, result._worst, details=True) + "\n",
            "resolved.yaml": resolved_spec(assessed),
            **matrix_files(assessed),
        }
        if (out / "resolved.yaml").resolve() == Path(spec).resolve():
            del contents["resolved.yaml"]
            common.warn([f"{spec} is the input, so it is left as it is"])
        files = [write_whole(out / name, content) for name, content in contents.items()]
        if not no_plots:
            from l1ctl.output.plots.design import plot_design

            files += plot_design(assessed, out)
        common.announce(files)
    status = common.NOT_CERTIFIED if strict and not assessed.certified else 0
    if as_json:
        common.finish(to_json(data), status)
    common.finish(common.coloured(design_report(data, result._worst, details)), status)
