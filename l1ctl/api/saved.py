"""The spec in a saved run or study, with the values that were chosen when it ran."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from l1ctl.errors import FileError
from l1ctl.output import hdf5
from l1ctl.output.recording import load_summary
from l1ctl.output.study_file import load_study
from l1ctl.sim.forcing import run_timing
from l1ctl.spec.load import parse_spec, with_overrides
from l1ctl.spec.model import Spec
from l1ctl.study.sweep.result import SUBSTEPS
from l1ctl.version import __version__

# Changes under these keys leave the controller as it was.
_RUN_ONLY = ("name", "simulation", "effects")


def read_saved(path: Path, row: int | None, overrides: Mapping[str, Any]) -> tuple[Spec, list[str]]:
    """The spec of a run.h5, or of a study.h5 or one of its rows, with `overrides`; and warnings."""
    with hdf5.opened(path) as file:
        text, attributes = hdf5.text(file, "spec"), dict(file.attrs)
    warnings = []
    if attributes["kind"] == "run":
        if row is not None:
            raise FileError(f"--row needs the study.h5 of a sweep, and {path} holds one run.")
        summary = load_summary(path)
        spec, chosen = parse_spec(text), {SUBSTEPS: summary["substeps"]}
        chosen |= stepping_of(spec, summary)
    else:
        study = load_study(path)
        spec = parse_spec(text, {} if row is None else study.settings(row))
        chosen = {} if row is None else study.chosen_for(row)
        if "gamma" in spec.document.get("controller", {}):
            chosen.pop("controller.gamma", None)
        if not study.chosen and spec.simulation.dt is not None:
            chosen["simulation.cut_steps"] = False  # as in the first release
        if not study.chosen or (row is None and attributes["version"] != __version__):
            warnings.append(
                f"l1ctl {attributes['version']} chose the defaults of {path}, and "
                + ("they apply only with --row" if study.chosen else "did not store them")
                + ". They are chosen anew, so this may differ from what ran then."
            )
    # Substeps suit one controller and one sample time, so a changed design chooses its own.
    if not chosen.get(SUBSTEPS) or any(key.split(".")[0] not in _RUN_ONLY for key in overrides):
        chosen.pop(SUBSTEPS, None)
    return with_overrides(with_overrides(spec, chosen), overrides), warnings


def stepping_of(spec: Spec, summary: Mapping[str, Any]) -> dict[str, Any]:
    """What repeats the steps of a saved run. The first release cut none, and had no exact modes."""
    if "exact_modes" in summary or spec.simulation.dt is None:
        return {}
    timing = run_timing(spec, summary["t_end"] or summary["dt"])
    delays_a_jump = not summary["adaptation"] and spec.effects.input_delay.any()
    is_cut = timing.needs_cuts(summary["dt"]) or delays_a_jump
    return {"simulation.cut_steps": False} if is_cut else {}
