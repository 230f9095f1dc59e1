"""L1 against the best PID, as the Markdown tables of docs/evidence/comparison.md.

    python scripts/examples/compare_pid.py [NAME ...]

Both are designed for the same plant, aim and limits. L1 runs as exported C, so `cc` is needed.
"""

import math
import statistics
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from comparison.controllers import ExportedC, PidAlone, Regulator
from comparison.measure import load_error, peaks
from comparison.own_run import OwnRun, rms
from comparison.pid_search import Peaks, Pid, best_pid
from comparison.plants import BATCH, SHIPPED, Array, Plant

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.spec.load import load_spec

SPECS = Path(__file__).resolve().parents[2] / "specs"
PEAK = 1.6


class Scenario(NamedTuple):
    """For a shipped spec's own run: changed keys, the time of its fault, and its friction."""

    changes: dict[str, Any]
    change: float = math.inf
    friction: Callable[[Array], float] | None = None


SENSORS_ONLY = {"plant.feedback": "observer"}
SCENARIOS = {
    "f16": Scenario(SENSORS_ONLY, change=10),
    "servo": Scenario(
        SENSORS_ONLY, friction=lambda x: -0.001 * 8.4 / 0.042 * math.tanh(x[1] / 0.05)
    ),
    "wood-berry": Scenario({"controller.sample_time": 0.5}),
}


class Figures(NamedTuple):
    error: float
    peaks: Peaks


def figures(plant: Plant, controller: Regulator) -> Figures:
    return Figures(load_error(plant, controller), peaks(plant, controller))


def demands(plant: Plant) -> dict[str, float]:
    return {"filter.max_sensitivity": PEAK, "filter.max_noise_gain": plant.noise_gain}


def batch_spec(plant: Plant, baseline: Pid | None = None) -> l1ctl.Spec:
    """All that L1 is told. With no PID, a plant that is not stable gets the plainest LQG."""
    (one,) = plant.channels
    num, den = (
        " + ".join(f"({a!r})*s^{k}" for k, a in enumerate(np.atleast_1d(part).tolist()[::-1]))
        for part in (one.num, one.den)
    )
    keys: dict[str, Any] = {
        "plant": {"tf": f"({num})/({den})" + (f"*exp(-{one.delay}*s)" if one.delay else "")},
        "uncertainty": {"omega_range": [1, 1], "f": 1},
        "controller": {"sample_time": plant.T},
        "reference": 0,
    }
    if baseline:
        kp, ki, kd = (K.item() for K in (baseline.K_p, baseline.K_i, baseline.K_d))
        keys["baseline"] = {"pid": {"kp": kp, "ki": ki, "kd": kd, "derivative_lag": baseline.tau}}
    elif plant.integrators or plant.unstable_poles:
        keys["plant"] |= {"lqr": {"Q": 1, "R": 1}, "feedback": "observer"}
    return l1ctl.build_spec(keys).with_overrides(demands(plant))


def against_pid(plant: Plant) -> tuple[Figures, Figures]:
    """The best PID, and L1 in its place."""
    pid = best_pid(plant, Peaks(PEAK, PEAK, plant.noise_gain))
    return figures(plant, PidAlone(pid)), figures(plant, ExportedC(batch_spec(plant), 1))


def added_to_pid(plant: Plant) -> tuple[Figures, Figures]:
    """A cautious PID alone, and with L1 added to it."""
    pid = best_pid(plant, Peaks(1.4, 1.5, plant.noise_gain / 3))
    return figures(plant, PidAlone(pid)), figures(plant, ExportedC(batch_spec(plant, pid), 1, pid))


def batch_table(names: list[str], compare: Callable[[Plant], tuple[Figures, Figures]]) -> None:
    _head("Plant", "PID's error", "L1's error", "Ratio", "S", "T", "Noise gain", "Its limit")
    ratios = []
    for name in names:
        pid, l1 = compare(BATCH[name])
        ratios.append(l1.error / pid.error)
        errors = f"{pid.error:.4g}", f"{l1.error:.4g}", f"{ratios[-1]:.3f}"
        _row([name, *errors, *_cells(l1.peaks), f"{BATCH[name].noise_gain:g}"])
    median, wins = statistics.median(ratios), sum(ratio < 1 for ratio in ratios)
    print(f"\nMedian {median:.3f}, worst {max(ratios):.3f}; L1 is ahead on {wins} of {len(names)}.")


def shipped_table(names: list[str]) -> None:
    _head("Problem", "Controller", "S", "T", "Noise gain", "Error under load", "Error in its run")
    for name in names:
        plant, scenario, path = SHIPPED[name], SCENARIOS[name], SPECS / f"{name}.yaml"
        changes = scenario.changes | demands(plant)
        code = ExportedC(l1ctl.load_spec(path, changes), plant.shape[1])
        pid = best_pid(plant, Peaks(PEAK, PEAK, plant.noise_gain))
        run = OwnRun(design(load_spec(path, changes)), scenario.change, scenario.friction)
        for label, result, errors in (
            ("PID", figures(plant, PidAlone(pid)), run.with_pid(pid)),
            ("L1", figures(plant, code), run.with_l1(code)),
        ):
            _row([name, label, *_cells(result.peaks), f"{result.error:.3g}", f"{rms(errors):.3g}"])


def _cells(measured: Peaks) -> list[str]:
    return [f"{measured.S:.3f}", f"{measured.T:.3f}", f"{measured.noise_gain:.4g}"]


def _head(*labels: str) -> None:
    print(f"\n| {' | '.join(labels)} |\n{'|---' * len(labels)}|")


def _row(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    names = sys.argv[1:] or [*BATCH, *SHIPPED]
    if unknown := [name for name in names if name not in BATCH | SHIPPED]:
        sys.exit(f"there is no plant {unknown[0]}; choose from {', '.join(BATCH | SHIPPED)}")
    if batch := [name for name in names if name in BATCH]:
        batch_table(batch, against_pid)
        batch_table(batch, added_to_pid)
    if shipped := [name for name in names if name in SHIPPED]:
        shipped_table(shipped)


if __name__ == "__main__":
    main()
