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
    from l1ctl.api.specs import Spec
    from l1ctl.output.data import resolved_spec, to_json

    found = design_controller(Spec(common.read_spec(spec, settings)))
    result, data = found._design, found.to_dict()
    common.warn(data["warnings"])
    if out:
        from l1ctl.output.files import write_whole
        from l1ctl.output.matrices import write_matrices

        texts = {
            "design.json": to_json(data) + "\n",
            "report.txt": found.report(details=True) + "\n",
            "resolved.yaml": resolved_spec(result),
        }
        if (out / "resolved.yaml").resolve() == Path(spec).resolve():
            del texts["resolved.yaml"]
            common.warn([f"{spec} is the input, so it is left as it is"])
        files = [write_whole(out / name, text) for name, text in texts.items()]
        files += write_matrices(result, out)
        if not no_plots:
            from l1ctl.output.plots.design import plot_design

            files += plot_design(result, out)
        common.announce(files)
    status = common.NOT_CERTIFIED if strict and not result.certified else 0
    common.finish(to_json(data) if as_json else common.coloured(found.report(details)), status)
