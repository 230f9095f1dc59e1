"""Reference values, from prototypes that were written apart from this package."""

import numpy as np
import pytest
from shipped import shipped_design, shipped_run


def test_academic_trajectory():
    run = shipped_run("academic")
    x, x_ref = run.signals["x"], run.signals["x_ref"]
    assert run.signals["t"][[100, 1000, -1]] == pytest.approx([1, 10, 20])
    assert x[100] == pytest.approx([2.021648, 1.428153, -1.563695], abs=2e-6)
    assert x[1000] == pytest.approx([1.727180, 0.917046, -0.570319], abs=2e-6)
    assert x_ref[1000] == pytest.approx([1.724464, 0.913411, -0.565262], abs=2e-6)
    assert run.integration_error <= 1e-6


@pytest.mark.parametrize(
    ("gamma", "error"), [(50, 3.879e-2), (500, 6.215e-3), (5e3, 6.508e-4), (5e4, 6.534e-5)]
)
def test_academic_tracking_error(gamma, error):
    run = shipped_run("academic", {"controller.gamma": gamma})
    # The prototypes took the largest of the samples, and the peak lies a little above it.
    sampled = np.abs(run.signals["x"] - run.signals["x_ref"])[1000:].max()
    assert sampled == pytest.approx(error, rel=2e-4)
    assert sampled <= run.metrics["tracking_error"] <= 1.001 * error


def test_the_whole_range_of_gains_needs_no_other_change():
    low, high = (shipped_run("academic", {"controller.gamma": gamma}) for gamma in (5, 1e6))
    assert (low.status, high.status) == ("ok", "ok")
    assert max(low.integration_error, high.integration_error) <= 1e-6
    # The error falls as 1/Γ from its value at 50,000.
    assert high.metrics["tracking_error"] == pytest.approx(6.534e-5 / 20, rel=2e-3)


def test_the_second_uncertainty_needs_no_retuning():
    first, second = shipped_run("academic"), shipped_run("academic-f2")
    assert np.abs(first.signals["u"] - second.signals["u"]).max() > 0.1
    assert second.metrics["tracking_error"] < 0.01


def test_mild_peaks_lie_inside_its_bounds():
    run = shipped_run("mild")
    assert np.abs(run.signals["x"]).max(axis=0) == pytest.approx([2.549, 1.711, 1.701], abs=1e-3)
    assert run.checks
    assert all(check.holds for check in run.checks)


@pytest.mark.parametrize(("adaptive", "error"), [(True, 0.0116), (False, 0.2449)])
def test_pendulum_position_error(adaptive, error):
    signals = shipped_run("pendulum-uncertain", adaptive=adaptive).signals
    assert np.abs(signals["y"][signals["t"] >= 15, 0] - 0.5).max() == pytest.approx(error, abs=5e-5)


def test_the_nominal_pendulum_gains_little_from_adaptation():
    adaptive, alone = (shipped_run("pendulum-nominal", adaptive=a).signals for a in (True, False))
    # What remains is the lag of the filter: a few percent of the 0.5 m step.
    assert np.abs(adaptive["y"] - alone["y"]).max() < 0.05 * 0.5
    assert alone["u"] == pytest.approx(np.full_like(alone["u"], -7.07 * 0.5))


def test_pendulum_design():
    design = shipped_design("pendulum-nominal")
    assert design.controller.B_bar[:, 0] == pytest.approx(
        [4.40426, 11.6566, -13.31915, -34.85638], abs=1e-5
    )
    assert pytest.approx(0.366292, abs=2e-6) == design.ideal.norms.G
    assert design.ideal.bounds.kappa_m == pytest.approx(10.3797, abs=1e-4)
    assert not design.certified


def test_the_pendulum_ode_linearizes_to_the_printed_model():
    printed = shipped_design("pendulum-nominal").controller
    derived = shipped_design("pendulum-nominal", {"plant.A_m": None, "plant.B": None}).controller
    assert derived.A_m == pytest.approx(printed.A_m, rel=2e-3)
    assert derived.B_m == pytest.approx(printed.B_m, rel=2e-3)
