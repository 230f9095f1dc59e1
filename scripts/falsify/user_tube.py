"""Try to leave the tube of `l1ctl verify`, with the exported C around the plant of user_side.py.

    python scripts/falsify/user_tube.py [--seed S] [--runs N] [CASE ...]

The exit status is 1 if a run leaves its tube.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from user_plant import TrueLoop
from user_runs import random_case
from user_side import exported_loops

import l1ctl

_SAMPLE_TIME, _SAMPLES = 0.05, 80
_INTEGRATION = 1e-4  # of a signal's peak: the error of the plant's own steps across a kink
_SHARED = f"""
plant: {{A: [[-1]], B: [[1]], poles: [-2]}}
parameters: {{load: 0}}
uncertainty:
  omega_range: [0.9, 1.1]
  rho_0: 0.05
  f: load*step(t - 2)
  parameter_ranges: {{load: [0.4, 0.5]}}
controller: {{sample_time: {_SAMPLE_TIME}}}
reference: 1*step(t - 0.52)
simulation: {{t_end: {_SAMPLES * _SAMPLE_TIME}}}
"""
# Each replaces keys of the shared spec, and a null removes one.
CASES = {
    "rate_limit": "hardware: {rate_limit: 8, actuator_lag: 0.1, input_delay: 0.025}",
    "no_lag": "hardware: {rate_limit: 12}",
    "dead_time": """
        plant: {tf: 1*exp(-0.175*s)/(s + 1), A: null, B: null, poles: null}
        baseline: {pid: {kp: 1, ki: 1}}
        hardware: {noise: 0.003, noise_bound: 0.01}""",
    "sigma_limit": "controller: {sigma_max: 0.4, gamma: 20}",
}


def case_spec(name: str) -> dict:
    spec = yaml.safe_load(_SHARED)
    for section, keys in yaml.safe_load(CASES[name]).items():
        merged = spec.get(section, {}) | keys
        spec[section] = {key: value for key, value in merged.items() if value is not None}
    return spec


def true_loop(spec: dict) -> TrueLoop:
    """The loop around the whole controller, with nothing scaled by an envelope."""
    with tempfile.TemporaryDirectory() as folder:
        return next(exported_loops(spec, Path(folder), is_whole=True))


def compare(rng: np.random.Generator, loop: TrueLoop, tube: dict, runs: int) -> tuple[int, float]:
    """How many runs leave the tube, and the median of its width in x over their spread.

    The states and the actuators' outputs are checked just before each sample that the tube reaches.
    """
    times = _SAMPLE_TIME * np.arange(1, _SAMPLES) - 1e-9
    times = times[times < tube["t"][-1]]
    bounds = np.concatenate([tube["x"], tube["u_applied"]], axis=2)
    low, high = bounds[np.searchsorted(tube["t"], times) - 1].swapaxes(0, 1)
    cases = (random_case(rng, loop) for _ in range(runs))
    traces = [loop.run(case._replace(references=np.nan * case.references))[0] for case in cases]
    signals = np.delete(traces, np.s_[loop.n : loop.n + loop.m], axis=2)[:, 1 : len(times) + 1]
    slack = _INTEGRATION * np.abs(signals).max(axis=(0, 1))
    is_inside = (low - slack <= signals) & (signals <= high + slack)
    widths = (high - low)[:, : loop.n] / np.ptp(signals[..., : loop.n], axis=0)
    return np.count_nonzero(~is_inside.all(axis=(1, 2))), float(np.median(widths))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"among {', '.join(CASES)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=100, help="for each case")
    options = parser.parse_args()
    failures = 0
    for name in options.cases or CASES:
        spec = case_spec(name)
        tube = l1ctl.verify(l1ctl.build_spec(spec), jobs=1).tube
        rng = np.random.default_rng(options.seed)
        left, width = compare(rng, true_loop(spec), tube, options.runs)
        failures += left
        print(
            f"{name}: the tube lasts {tube['t'][-1]:g} s, and {left} of {options.runs} runs leave "
            f"it. At the median it is {width:.3g} times as wide as they spread."
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
