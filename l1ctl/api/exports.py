"""Write the controller as code."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from l1ctl.api.designs import Design, spec_of
from l1ctl.api.specs import Spec
from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.export.names import choose_prefix
from l1ctl.output.files import prepare_folder, write_whole
from l1ctl.spec.load import with_overrides


class Exported(NamedTuple):
    """The files that `export` wrote, and the warnings that `l1ctl export` prints.

    Examples
    --------
    >>> l1ctl.export(spec, "code", sample_time=0.01).warnings
    []
    """

    files: list[Path]
    warnings: list[str]


def export(
    spec: Spec | Design,
    folder: str | os.PathLike[str],
    *,
    sample_time: float | None = None,
    format: Literal["c", "fmu"] = "c",
    prefix: str | None = None,
    precision: Literal["double", "float"] = "double",
    strict: bool = False,
    add_on: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Exported:
    """Write the controller as code, after a simulation of the sampled loop.

    If that run diverges, nothing is written and ExportError is raised.

    Parameters
    ----------
    spec : Spec or Design
        A design stands for its spec.
    folder : path
        It is made if it does not exist.
    sample_time : float, optional
        The seconds between steps, in place of the spec's.
    format : "c" or "fmu"
        C sources, or an FMI 2.0 co-simulation unit.
    prefix : str, optional
        The start of every file's name and C name; by default l1_ and the spec's name.
    precision : "double" or "float"
        The C type of the controller's numbers.
    strict : bool
        Whether also to refuse a loop that does not settle.
    add_on : bool
        Whether to write only what L1 adds to the baseline, which then stays in the caller's code.
    progress : callable, optional
        It is called with the fraction that is done.

    Returns
    -------
    Exported
        The files and the warnings.

    Examples
    --------
    >>> l1ctl.export(spec, "code", sample_time=0.01).files[0].name
    'l1_lag.h'
    """
    from l1ctl.export.add_on import as_add_on
    from l1ctl.export.fmu import fmu_archive
    from l1ctl.export.render import controller_files, program_files
    from l1ctl.export.replay import checked_run, precision_warnings, replay_notes
    from l1ctl.export.templating import Target

    given = spec_of(spec)
    if format not in ("c", "fmu"):
        raise SpecError(f'format is {format!r}; give "c" or "fmu".')
    if precision not in ("double", "float"):
        raise SpecError(f'precision is {precision!r}; give "double" or "float".')
    if sample_time is not None:
        given = with_overrides(given, {"controller.sample_time": sample_time})
    if given.adaptation.sample_time is None:
        raise SpecError("Give sample_time, or set controller.sample_time in the spec.")
    if given.simulation.engage_at:  # the code is the same, and its guarantee is for `init`
        given = with_overrides(given, {"simulation.engage_at": None})
    given, changes = as_add_on(given) if add_on else (given, [])
    prefix, result = choose_prefix(prefix, given.name), design(given)
    prepare_folder(Path(folder))
    run, warnings = checked_run(result, strict, progress)
    warnings += precision_warnings(run, precision, add_on)
    target = Target(result, prefix, precision, [*changes, *warnings], add_on)
    contents: Mapping[str, str | bytes]
    if format == "fmu":
        archive, notes = fmu_archive(target)
        contents = {f"{prefix}.fmu": archive}
    else:
        contents, notes = controller_files(target) | program_files(target, run), replay_notes(run)
    files = [write_whole(Path(folder, name), content) for name, content in contents.items()]
    return Exported(files, [*changes, *warnings, *notes])
