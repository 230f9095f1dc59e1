"""The PID of the comparison runs on a bench of its own, which must be the loop that l1ctl runs."""

import numpy as np
import pytest
from compare_pid import PROBLEMS
from locations import SPECS
from pid import Bench, Pid

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec


@pytest.mark.parametrize("name", ["f16", "servo", "wood-berry"])
def test_the_bench_gives_the_run_of_the_baseline_alone(name):
    problem = PROBLEMS[name]
    changes = {k: v for k, v in problem.changes.items() if k != "plant.feedback"}
    if name == "servo":  # with its speed measured, a proportional gain is the baseline
        changes |= {"plant.C": "[1 0; 0 1]", "hardware.quantization": 0}
    found = design(load_spec(SPECS / f"{name}.yaml", changes | {"hardware.noise": 0}))
    c, bench = found.controller, Bench(found, problem.change, problem.friction)
    K = c.K @ np.linalg.pinv(c.C_m)
    errors, _ = bench.run(Pid(K, 0 * K[:, bench.tracked], 0 * K, np.zeros(1), np.ones(1)))
    signals = simulate(found, adaptive=False).signals
    for column, i in enumerate(bench.tracked):
        expected = (signals["y"] - signals["y_m"])[:, i]
        own = np.interp(signals["t"], bench.t, errors[:, column])
        assert abs(own - expected).max() < 0.02 * abs(expected).max()
