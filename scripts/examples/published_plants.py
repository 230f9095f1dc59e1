"""Design and simulate published models from a minimal spec, and print a table of the results.

    python scripts/examples/published_plants.py FOLDER [--only NAME ...]

FOLDER holds JSON files with the keys A, B and C. Each plant runs at three adaptation gains, with
f = 0 and with a small f. The exit status is 1 if a run diverges or its error does not fall.
"""

import argparse
import json
import sys
import time
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from l1ctl.defaults.choose import design
from l1ctl.design.build import build_controller
from l1ctl.design.scenario import complete
from l1ctl.errors import DesignError
from l1ctl.lti.stability import is_hurwitz
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping, with_overrides
from l1ctl.spec.model import Spec

GAMMAS = (100, 1_000, 10_000)


def minimal_spec(model: Mapping[str, Any]) -> Spec:
    """The plant and a range of gains, with LQR weights where the plant is not Hurwitz."""
    plant: dict[str, Any] = {key: np.asarray(model[key], float).tolist() for key in "ABC"}
    if not is_hurwitz(np.array(plant["A"])):
        plant["lqr"] = {"Q": 1, "R": 1}
    return spec_from_mapping({"plant": plant, "uncertainty": {"omega_range": [0.5, 1.5]}})


def with_small_uncertainty(spec: Spec) -> Spec:
    """A slow sine and a bounded term in x1, each a twentieth of the default step."""
    chosen = complete(spec, build_controller(spec)).chosen
    size, t_end = np.max(chosen["reference"]) / 20, chosen["simulation.t_end"]
    f = f"{size}*(sin({4 * np.pi / t_end}*t) + tanh(x1/100))"
    m = build_controller(spec).B_m.shape[1]
    return with_overrides(spec, {"uncertainty.f": [f] * m, "simulation.t_end": t_end})


def tracking_errors(spec: Spec, gammas: tuple[float, ...] = GAMMAS) -> list[float]:
    """max ‖x − x_ref‖ over the second half of the run at each gain; NaN where it diverges."""
    runs = (simulate(design(with_overrides(spec, {"controller.gamma": g}))) for g in gammas)
    return [run.metrics["tracking_error"] if run.status == "ok" else np.nan for run in runs]


def falls(errors: list[float]) -> bool:
    return all(later < earlier for earlier, later in pairwise(errors))


def report(path: Path) -> bool:
    """Print one row, and return whether the plant is refused or tracks ever closer."""
    spec = minimal_spec(json.loads(path.read_text()))
    try:
        controller = build_controller(spec)
    except DesignError as error:
        print(f"{path.stem:30} refused: {error}")
        return True
    start = time.perf_counter()
    series = [tracking_errors(spec), tracking_errors(with_small_uncertainty(spec))]
    seconds = (time.perf_counter() - start) / (2 * len(GAMMAS))
    good = all(map(falls, series))
    cells = "  ".join(" ".join(f"{error:8.1e}" for error in errors) for errors in series)
    print(
        f"{path.stem:30} {len(controller.A_m):3} {len(controller.Z.A):3} "
        f"{max(controller.residuals.values()):8.0e}  {cells} {seconds:7.1f}"
        + ("" if good else "  DOES NOT FALL"),
        flush=True,
    )
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of file names")
    options = parser.parse_args()
    paths = sorted(options.folder.glob("*.json"))
    paths = [path for path in paths if any(part in path.stem for part in options.only)]
    if not paths:
        parser.error(f"no JSON models to run in {options.folder}")
    gains = " ".join(f"{gamma:8}" for gamma in GAMMAS)
    print(f"{'':49}{'error at Γ, with f = 0':>26}  {'with a small f':>26}")
    print(f"{'plant':30}   n n_z residual  {gains}  {gains}   s/run")
    results = [report(path) for path in paths]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
