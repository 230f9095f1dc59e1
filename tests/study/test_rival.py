"""The comparison with a PID: its instruments, and its verdict on two plants."""

import shutil

import numpy as np
import pytest
from compare_pid import PEAK, SCENARIOS, added_to_pid, against_pid
from comparison.controllers import PidAlone
from comparison.measure import load_error, peaks
from comparison.own_run import OwnRun
from comparison.pid_search import Pid
from comparison.plants import BATCH, SHIPPED, Channel, Plant
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def assert_within_limits(figures, plant):
    assert max(figures.peaks.S, figures.peaks.T) <= PEAK
    assert figures.peaks.noise_gain <= plant.noise_gain


def test_the_instruments_agree_with_closed_forms():
    # A gain of 1/2 around a sampled integrator with T = 1 has S = (z − 1)/(z − 1/2).
    plant, gain = Plant([Channel(1, [1, 0])], 1.0, 100, 1), np.full((1, 1), 0.5)
    measured = peaks(plant, PidAlone(Pid(gain, 0 * gain, 0 * gain, 1.0, 1.0)))
    assert measured == pytest.approx((4 / 3, 1, 2 / 3), rel=1e-6)
    # With no overshoot, the area under y is the load over the integral gain.
    lag = Plant([Channel(1, [1, 1], 0.1)], 0.05, 60, 1)
    pi = Pid(gain, gain, 0 * gain, 1.0, lag.T)
    assert load_error(lag, PidAlone(pi)) == pytest.approx(2, rel=1e-6)


@needs_cc
def test_l1_is_ahead_of_the_best_pid_on_three_lags():
    pid, l1 = against_pid(BATCH["lags-3"])
    assert pid.error == pytest.approx(0.7007, rel=0.005)  # from a search that shares no code
    assert l1.error <= 0.8 * pid.error
    assert_within_limits(l1, BATCH["lags-3"])


@needs_cc
def test_l1_halves_the_error_of_a_cautious_pid_on_a_resonance():
    pid, l1 = added_to_pid(BATCH["resonant-5"])
    assert pytest.approx(1.4, rel=0.01) == pid.peaks.S
    assert l1.error <= 0.5 * pid.error
    assert_within_limits(l1, BATCH["resonant-5"])


@pytest.mark.parametrize("name", SHIPPED)
def test_the_bench_gives_the_run_of_the_baseline_alone(name):
    scenario = SCENARIOS[name]
    changes = {k: v for k, v in scenario.changes.items() if k != "plant.feedback"}
    if name == "servo":  # with its speed measured, a proportional gain is the baseline
        changes |= {"plant.C": "[1 0; 0 1]", "hardware.quantization": 0}
    changes |= {"hardware.noise": 0, "controller.adapt": ["omega", "sigma"]}
    designed = design(load_spec(SPECS / f"{name}.yaml", changes))
    c, bench = designed.controller, OwnRun(designed, scenario.change, scenario.friction)
    K = c.K @ np.linalg.pinv(c.C_m)
    errors = bench.with_pid(Pid(K, 0 * K, 0 * K, 1.0, bench.T))
    signals = simulate(designed, adaptive=False).signals
    for column, i in enumerate(bench.tracked):
        expected = (signals["y"] - signals["y_m"])[:, i]
        own = np.interp(signals["t"], bench.t, errors[:, column])
        assert abs(own - expected).max() < 0.02 * abs(expected).max()
