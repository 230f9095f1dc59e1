"""The spec in a saved run or study, with the values that were chosen when it ran."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from l1ctl.design.build import build_controller
from l1ctl.design.request import request_of
from l1ctl.errors import FileError
from l1ctl.law.actuator import filter_crossover, stand_in_speed
from l1ctl.output import hdf5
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
        summary = json.loads(hdf5.text(file, "summary")) if attributes["kind"] == "run" else {}
    warnings = []
    if attributes["kind"] == "run":
        if row is not None:
            raise FileError(f"--row needs the study.h5 of a sweep, and {path} holds one run.")
        spec, chosen = parse_spec(text), {SUBSTEPS: summary["substeps"]}
        chosen |= stepping_of(spec, summary) | earlier_loop(spec, attributes["version"])
    else:
        study = load_study(path)
        spec = parse_spec(text, {} if row is None else study.settings(row))
        chosen = {} if row is None else study.chosen_for(row)
        if "gamma" in spec.document.get("controller", {}):
            chosen.pop("controller.gamma", None)
        chosen |= earlier_loop(with_overrides(spec, chosen), attributes["version"])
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
    """The overrides that repeat a saved run's steps. Release 0.1.0 never split a step."""
    if "exact_modes" in summary or spec.simulation.dt is None:
        return {}
    timing = run_timing(spec, summary["t_end"] or summary["dt"])
    delays_a_jump = not summary["adaptation"] and spec.effects.input_delay.any()
    is_cut = timing.needs_cuts(summary["dt"]) or delays_a_jump
    return {"simulation.cut_steps": False} if is_cut else {}


def earlier_loop(spec: Spec, version: str) -> dict[str, Any]:
    """The overrides that give a file of an earlier release the loop that it ran.

    Before 0.3, a baseline read the exact state and had acted before t = 0. A rate limit also gave a
    lag, which followed from the filter, to every input that had none. ω̂ adapted on every loop.
    """
    if not version.startswith(("0.1.", "0.2.")):
        return {}
    plant, effects, keys = spec.plant, spec.effects, dict[str, Any]()
    if not request_of(spec).has_ideal_hardware:
        keys["controller.adapt"] = ["omega", "theta", "sigma"]
    has_gain = any(key is not None for key in (plant.K, plant.lqr, plant.poles))
    if has_gain and plant.feedback == "sensors" and not effects.has_perfect_sensors:
        keys["plant.feedback"] = "baseline"
    has_memory = plant.dead_time or any(
        part.input_delay.any()
        or part.actuator_lag.any()
        or part.actuator
        or np.isfinite(part.rate_limit).any()
        for part in (effects, spec.hardware)
    )
    if has_gain and plant.feedback in ("sensors", "baseline") and spec.x0.any() and has_memory:
        keys["simulation.warm_start"] = True
    if np.isfinite(effects.rate_limit).any() and not effects.actuator_lag.all():
        lag = 1 / stand_in_speed(filter_crossover(build_controller(with_overrides(spec, keys)).D))
        keys["effects.actuator_lag"] = [float(stated) or lag for stated in effects.actuator_lag]
    return keys
