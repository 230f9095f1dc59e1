"""The whole loop at the plant's input: against closed forms, and against simulation."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from shipped import invoke

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.lti.system import LinearSystem
from l1ctl.lti.variance import output_variance
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import parse_spec
from l1ctl.study.margin.simulated import delay_margin, longest_sample_time
from l1ctl.study.margin.whole_loop import noise_hold, own_loop

ROHRS = """
plant:
  ode: {y: -y + 2*w, w: wd, wd: 229*(u - w) - 30*wd}
  extra_states: {w: 0, wd: 0}
  A_m: [-3]
  B: [2]
  C: [1]
uncertainty: {omega_range: [0.5, 1.5]}
filter: {D: 30/s}
controller: {gamma: 500, alpha: 90, Q: 4, P_y: 20.25, K_v: -3}
reference: 0.3 + 1.85*sin(16.1*t)
simulation: {t_end: 30}
"""
# Two inputs, each with hardware of its own, and estimates that stay inside their sets.
RIG = """
plant: {A: [-1 0.5; 0.3 -2], B: [1 0.2; 0 1], C: [1 0; 0 1]}
uncertainty: {omega_range: [0.8, 1.2], omega: 1}
filter: {D: 6/s}
controller: {gamma: [1e-6, 1e-6, 500], P_y: 2, theta_max: 0, sigma_max: 1000}
hardware: {input_delay: [0.02, 0.05], actuator_lag: [0.04, 0.02], measurement_delay: [0.01, 0]}
reference: [0.1, 0.1]
simulation: {t_end: 10}
"""
# So fast an estimate leaves the filter loop: L = 4ω/s, whatever the pole.
FAST = """
parameters: {a: 1}
plant: {ode: {x: -a*x + u}, nominal: {a: 1}, C: 1}
uncertainty: {omega_range: [0.5, 2], omega: 1}
filter: {D: 4/s}
controller: {gamma: 1e8, alpha: 1e4, P_y: 1}
"""


def at_input(text, overrides=None):
    found = l1ctl.margin(l1ctl.Spec(parse_spec(text, overrides or {})), simulate=False)
    return found.to_dict()["input"], found.report()


def test_rohrs_plant_is_unstable_where_its_filter_loop_has_ninety_degrees(tmp_path):
    (spec := tmp_path / "rohrs.yaml").write_text(ROHRS)
    data = json.loads(invoke("margin", spec, "--json", "--out", tmp_path).stdout)
    found = data["input"]
    assert (found["stable"], data["phase_margin"]) == (False, pytest.approx(90))
    assert found["gain_margin"] == pytest.approx(0.7494, abs=5e-5)
    assert found["phase_margin"] == pytest.approx(-7.85, abs=5e-3)
    assert found["pole"][0] == pytest.approx(0.820, abs=5e-4)
    assert found["delay_margin"] == data["delay_margin"] == data["max_sample_time"] == 0
    # ω̂ at its start would give 0.7494 / 1.5 at the highest ω, and a lower ω̂ gives less.
    worst, where = found["worst"]["gain_margin"], found["worst"]["gain_margin_at"]
    assert (where["omega"], where["omega_hat"]) == pytest.approx((1.5, 0.475))
    assert 0.9 < worst / (0.7494 / 1.5) < 0.99
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "bode.png",
        "nyquist.png",
        "sensitivity.png",
    }


def test_the_gain_that_the_report_advises_makes_the_loop_stable():
    found, report = at_input(ROHRS)
    assert "UNSTABLE" in report.splitlines()[0] and "0.7494 times" in report
    assert at_input(ROHRS, {"uncertainty.omega": 0.99 * found["gain_margin"]})[0]["stable"]


def test_an_integrator_with_a_delay_in_closed_form():
    found, _ = at_input(FAST, {"effects.input_delay": 0.1})
    assert found["gain_margin"] == pytest.approx(np.pi / 2 / 0.4, rel=5e-3)
    assert found["phase_margin"] == pytest.approx(90 - np.degrees(0.4), rel=5e-3)
    assert found["worst"]["delay_margin"] == pytest.approx(np.pi / 16 - 0.1, rel=5e-3)
    assert found["worst"]["delay_margin_at"]["omega"] == 2
    assert found["delays_approximated"]


@pytest.mark.parametrize(
    "plant", [{}, {"plant.ode": None, "plant.nominal": None, "plant.A": "-a", "plant.B": 1}]
)
def test_one_controller_meets_every_value_of_a_parameter(plant):
    # The loop is 4ω(s + 1)/(s (s + a)), which is stable where a > −4ω.
    found, report = at_input(FAST, plant | {"uncertainty.parameter_ranges.a": [-3, 3]})
    assert found["stable"] and not found["worst"]["stable"]
    failed = {(at["omega"], at["parameters"]["a"]) for at in found["worst"]["unstable_at"]}
    assert {(0.5, -3)} <= failed <= {(0.5, -3), (0.5, -2)}
    assert re.search(r"UNSTABLE at ω = 0.5, ω̂ = \S+, a = -3", report.splitlines()[0])


def test_a_failure_late_in_the_run_counts_among_the_worst():
    changes = {"uncertainty.omega": "1 + 2*step(t - 1)", "simulation.t_end": 2}
    worst = at_input(FAST, changes)[0]["worst"]
    assert worst["delay_margin_at"]["t"] == 2
    assert worst["delay_margin"] == pytest.approx(np.pi / 24, rel=5e-3)


@pytest.mark.parametrize("changes", [{}, {"controller.sample_time": 0.02}])
def test_the_linear_delay_margin_is_the_simulated_onset(changes):
    found = design(parse_spec(RIG, changes))
    assert delay_margin(found).value - 0.05 == pytest.approx(
        own_loop(found).loop.delay_margin, 0.05
    )


def test_the_linear_gain_margin_is_the_simulated_onset():
    margin = own_loop(design(parse_spec(RIG))).together.gain_margin
    runs = [{"uncertainty.omega": k * margin, "simulation.t_end": 60} for k in (0.95, 1.05)]
    below, above = (simulate(design(parse_spec(RIG, changes))).behaviour for changes in runs)
    assert below == "settles" != above


def test_the_linear_model_turns_unstable_at_the_longest_sample_time():
    found = design(parse_spec(RIG, {"plant.A": "[1 0.5; 0.3 -2]", "plant.poles": [-2, -3]}))
    longest = longest_sample_time(found).value
    specs = (parse_spec(RIG, {"controller.sample_time": k * longest}) for k in (0.95, 1.05))
    timed = (replace(found.spec, adaptation=spec.adaptation) for spec in specs)
    assert [own_loop(replace(found, spec=spec)).loop.stable for spec in timed] == [True, False]


@pytest.mark.parametrize("T", [None, 0.01])
def test_the_noise_in_u_is_that_of_a_run(T):
    noisy = {"hardware.noise": [0.01, 0.003], "hardware.noise_dt": 0.02, "reference": [0, 0]}
    timing = {"simulation.t_end": 200, "simulation.output_dt": 0.01, "simulation.dt": 0.0025}
    found = design(parse_spec(RIG, noisy | timing | {"controller.sample_time": T}))
    spread = simulate(found).signals["u"].std(axis=0)
    assert own_loop(found).noise_rms(noise_hold(found)) == pytest.approx(spread, rel=0.06)


def test_the_variance_of_a_sampled_lag():
    lag = LinearSystem(*(np.array([[v]]) for v in (0.9, 1.0, 1.0, 0.5)))
    expected = 4 * (1 / (1 - 0.81) + 0.25)
    assert output_variance(lag, 0.1, np.array([2.0]), 0.1) == pytest.approx([expected])
