"""L1 against a tuned PID on the F-16, the servo and the column, as a Markdown table.

    python scripts/examples/compare_pid.py [NAME ...]

Both read the same sensors, drive the same hardware, follow the same desired response, and are tuned
for the same aim under the same demands. A second run meets a load at the lowest input gain.
"""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pid import Bench, Pid, rms

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.spec.load import load_spec, with_overrides
from l1ctl.study.tune.tracking.result import tune_for_tracking
from l1ctl.study.tune.tracking.trial import Course, Trial

SPECS = Path(__file__).resolve().parents[2] / "specs"
LIMITED = ("gain_margin", "phase_margin", "noise_gain", "u")


@dataclass(frozen=True)
class Problem:
    changes: Mapping[str, Any]
    start: Pid  # stable, and roughly right
    load: float
    load_time: float
    change: float = math.inf
    friction: Callable[[Array], float] | None = None


def pid(*parts: Any) -> Pid:
    return Pid(*(np.array(part, float) for part in parts))


SENSORS_ONLY = {"plant.feedback": "observer"}
PROBLEMS = {
    "f16": Problem(
        SENSORS_ONLY,
        pid([[-1, -0.6]], [[-2]], [[-0.02, -0.03]], [0.02], [1]),
        load=2,
        load_time=5,
        change=10,
    ),
    "servo": Problem(
        SENSORS_ONLY,
        pid([[10]], [[60]], [[0.3]], [0.003], [0.5]),
        load=2,
        load_time=0.5,
        friction=lambda x: -0.001 * 8.4 / 0.042 * math.tanh(x[1] / 0.05),
    ),
    "wood-berry": Problem(
        {"controller.sample_time": 0.5},
        pid(
            [[0.3, -0.05], [0.02, -0.08]],
            [[0.03, -0.02], [0.008, -0.012]],
            [[0.1, -0.05], [0.02, -0.08]],
            [0.5],
            [1],
        ),
        load=0.05,
        load_time=100,
    ),
}


def loaded(assessed: Assessed, problem: Problem) -> Assessed:
    """The same controller at the lowest ω, with no reference and a step in load at each input."""
    spec = with_overrides(assessed.spec, assessed.chosen)
    changes = {
        "reference": [0] * spec.m_r,
        "uncertainty.omega": spec.uncertainty.omega_range[0],
        "uncertainty.unmatched": (problem.load * assessed.controller.B_m.sum(axis=1)).tolist(),
        "simulation.t_end": problem.load_time,
    }
    return design(with_overrides(spec, changes))


def l1_row(
    assessed: Assessed, problem: Problem, desired: tuple[Array, Array] | None
) -> list[float]:
    course, other = Course(assessed), loaded(assessed, problem)
    course.desired = desired
    trial, load = Trial(assessed, course, exact=True), Trial(other, Course(other), exact=True)
    return [*map(trial.figure, LIMITED), trial.error, load.error]


def compare(name: str) -> dict[str, list[float]]:
    problem = PROBLEMS[name]
    plain = design(load_spec(SPECS / f"{name}.yaml", problem.changes))
    tuning = tune_for_tracking(plain.spec, {})
    limits = {key: tuning.demands[key].limit for key in LIMITED}
    bench = Bench(plain, problem.change, problem.friction)
    rival = bench.tuned(problem.start, limits)
    print(f"{name}: within {limits}, the PID is {rival}", file=sys.stderr)
    errors, u = bench.run(rival)
    figures = bench.figures(rival, exact=True) | {"u": abs(u).max()}
    under_load = Bench(loaded(plain, problem), math.inf, problem.friction, problem.load)
    return {
        "L1, defaults": l1_row(plain, problem, None),
        "L1, tuned": l1_row(tuning.written, problem, tuning.after.course.desired),
        "PID, tuned": [*map(figures.get, LIMITED), rms(errors), rms(under_load.run(rival)[0])],
    }


def main() -> None:
    head = "Problem", "Controller", "Gain margin", "Phase margin", "Noise gain", "Peak u"
    print(f"| {' | '.join(head)} | RMS error | Under load |\n{'|---' * 8}|")
    for name in sys.argv[1:] or PROBLEMS:
        rows = compare(name)
        for label, row in rows.items():
            cells = [f"{value:.3g}" for value in row]
            for k in (-2, -1):
                if row[k] <= 1.01 * min(other[k] for other in rows.values()):
                    cells[k] = f"**{cells[k]}**"
            print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
