"""Write the controller as code."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from l1ctl.api.designs import Design
from l1ctl.api.specs import Spec, unwrapped
from l1ctl.certify.assess import design
from l1ctl.errors import SpecError
from l1ctl.export.names import choose_prefix
from l1ctl.output.files import prepare_folder, write_whole
from l1ctl.spec.load import with_overrides


class Exported(NamedTuple):
    """The files that `export` wrote, and the warnings that `l1ctl export` prints."""

    files: list[Path]
    warnings: list[str]


def export(
    spec: Spec | Design,
    folder: str | os.PathLike[str],
    *,
    sample_time: float | None = None,
    prefix: str | None = None,
    precision: Literal["double", "float"] = "double",
    progress: Callable[[float], None] | None = None,
) -> Exported:
    """Write the files of `l1ctl export` into `folder`, with `sample_time` in place of the spec's.

    The sampled loop is simulated first, and `progress` is called with the part that is done.
    If that run diverges, nothing is written and ExportError is raised.
    """
    from l1ctl.export.render import controller_files, program_files
    from l1ctl.export.replay import sampled_run
    from l1ctl.export.safety import check_run

    given = unwrapped(spec.spec if isinstance(spec, Design) else spec)
    if precision not in ("double", "float"):
        raise SpecError(f'precision is {precision!r}; give "double" or "float".')
    if sample_time is not None:
        given = with_overrides(given, {"controller.sample_time": sample_time})
    if given.adaptation.sample_time is None:
        raise SpecError("Give sample_time, or set controller.sample_time in the spec.")
    prefix, result = choose_prefix(prefix, given.name), design(given)
    texts = controller_files(result, prefix, precision)
    prepare_folder(Path(folder))
    run = sampled_run(result, progress)
    warnings = check_run(run)
    texts |= program_files(run, prefix, precision)
    files = [write_whole(Path(folder, name), text) for name, text in texts.items()]
    return Exported(files, warnings)
