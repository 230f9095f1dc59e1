import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from shipped import ACADEMIC, invoke, shipped_design, shipped_run

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.lti.realize import realize
from l1ctl.lti.system import LinearSystem, Rational
from l1ctl.spec.load import parse_spec
from l1ctl.study.margin.filter_loop import filter_loop
from l1ctl.study.margin.simulated import delay_margin, longest_sample_time


def system(num, den):
    return realize(((Rational(num, den),),))


@given(st.floats(0.01, 1e3), st.floats(0.01, 1e4))
def test_integrator_and_lag_in_closed_form(gain, pole):
    crossover = gain * np.sqrt(2 / (1 + np.sqrt(1 + 4 * (gain / pole) ** 2)))
    phase = np.arctan(pole / crossover)
    found = filter_loop(system((gain,), (1 / pole, 1, 0)), 1.0).margins()
    assert (found.crossover, found.phase_margin) == pytest.approx(
        (crossover, np.degrees(phase)), rel=1e-6
    )
    assert found.delay_margin == pytest.approx(phase / crossover, rel=1e-8)
    assert found.gain_margin == np.inf


def test_coupled_inputs_have_the_margins_of_their_worst_locus():
    slow, fast = system((1.0,), (1, 3, 2, 0)), system((20.0,), (1, 0))
    mix = np.array([[1.0, 2.0], [-1.0, 1.0]])
    A, B, C, D = (block_diag(getattr(slow, k), getattr(fast, k)) for k in "ABCD")
    found = filter_loop(LinearSystem(A, B @ mix, np.linalg.solve(mix, C), D), 2.0).margins()
    # 1/(s(s+1)(s+2)) is lost at a gain of 6; 40/s has a quarter turn to spare at 40 rad/s.
    assert found.gain_margin == pytest.approx(3)
    assert found.delay_margin == pytest.approx(np.pi / 80)
    assert found.phase_margin == pytest.approx(filter_loop(slow, 2.0).phase_margin)


def test_an_unstable_filter_loop_has_no_delay_margin():
    assert filter_loop(system((1.0,), (1, 3, 2, 0)), 7.0).delay_margin == 0


def test_academic_margins():
    found = json.loads(invoke("margin", ACADEMIC, "--json").stdout)
    assert found["linear_delay_margin"] == pytest.approx(0.3277, abs=5e-5)
    assert found["delay_margin"] == pytest.approx(0.248, abs=0.003)
    assert found["gain_margin"] is None
    assert found["worst"]["linear_delay_margin_omega"] == 1.2
    assert found["worst"]["linear_delay_margin"] < found["linear_delay_margin"]
    # A hold is a delay of half a sample.
    assert 1.5 < found["max_sample_time"] / found["delay_margin"] < 3


def test_academic_delay_margin_without_uncertainty():
    found = delay_margin(shipped_design("academic", {"uncertainty.f": 0}))
    # A run of finite length cannot tell the slowest decay from none, so it errs on the low side.
    assert 0.97 * 0.3277 < found.value <= 0.3277
    assert found.value < found.unstable_at < 1.005 * found.value


def test_a_bounded_oscillation_counts_as_unstable():
    limited = {"uncertainty.f": 0, "reference": 1, "effects.saturation": 2}
    run = shipped_run("academic", limited | {"effects.input_delay": 0.45, "simulation.t_end": 200})
    *_, earlier, last = np.ptp(run.signals["u"][1:].reshape(5, -1), axis=1)
    assert run.status == "ok"
    assert 0.5 < earlier == pytest.approx(last, rel=0.2)
    assert 0.3 < delay_margin(shipped_design("academic", limited)).value < 0.45


def test_a_loop_that_is_unstable_already_has_no_margin():
    assert delay_margin(shipped_design("academic", {"uncertainty.f": "50*x1^2 + 50"})).value == 0


LAG = "plant: {A: -1, B: 1, C: 1}\nreference: 1\n"
CARTS = """
plant:
  ode: {p1: v1, p2: v2, v1: p2 - p1 + u, v2: "p1 - p2 + 10*pulse(t, 1, 1.1)"}
  C: [0 1 0 0]
  lqr: {}
  feedback: adaptive
uncertainty: {omega_range: [0.9, 1.1]}
filter: {D: 5.2/(s*(s/51 + 1)^3), Z_pole: 1.7}
controller: {gamma: 500, alpha: 12, P_y: 34.76, Q: 4.8, theta_max: 0, sigma_max: 14.74}
reference: 0
simulation: {t_end: 40}
"""


def test_an_unstable_loop_is_called_so_first():
    spec = LAG + "uncertainty: {omega: 3, omega_range: [0.8, 1.2]}\nfilter: {D: 1/(s*(s + 1)^2)}"
    found = l1ctl.margin(l1ctl.Spec(parse_spec(spec)))
    data = found.to_dict()
    assert data["gain_margin"] == pytest.approx(2 / 3)
    assert data["phase_margin"] == pytest.approx(-11.01, abs=0.005)
    assert data["linear_delay_margin"] == 0
    assert "UNSTABLE" in found.report().splitlines()[0]
    assert not data["input"]["stable"]


def test_a_resonance_that_grazes_unit_gain_sets_the_delay_margin():
    D = system((0.495, 4.19), (1, 0.3816, 11.9, 0))
    assert filter_loop(D, 1.0).delay_margin == pytest.approx(0.1254, abs=5e-5)


def test_a_plant_that_runs_away_under_a_saturated_control_is_unstable():
    found = longest_sample_time(design(parse_spec(CARTS)))
    assert 0.03 < found.value < found.unstable_at <= 0.1
