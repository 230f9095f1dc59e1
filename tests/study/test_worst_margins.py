"""Margins over the gain estimate ω̂, against the law's frequency response in plain NumPy."""

import numpy as np
import pytest

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.output.reports.design import design_report
from l1ctl.sim.behaviour.linear import NearRest
from l1ctl.spec.load import parse_spec

# A slow heater with a wide range of gains, and a filter that suits ω̂ in the middle of that range.
HEATER = """
plant: {A: [-0.1], B: [0.1]}
uncertainty: {omega_range: [0.5, 3], omega: 3}
hardware: {input_delay: 2, actuator_lag: 2}
controller: {sample_time: 0.2, adapt: [omega, theta, sigma]}
reference: 0.1*step(t - 1)
"""
WIDER = {"uncertainty.omega_range": [1, 10], "uncertainty.omega": 10}
TWO_LAGS = """
plant: {tf: 1/((10*s + 1)*(2*s + 1))}
uncertainty: {omega_range: [0.5, 2]}
hardware: {input_delay: 0.2, saturation: 20}
controller: {sample_time: 0.1}
reference: step(t - 1)
"""


def spec_of(text, changes=None):
    return l1ctl.Spec(parse_spec(text, changes or {}))


def plain_margins(spec, omega, omega_hat, delay, lag=0.0):
    """Gain, phase and delay margins of one input and output. The hold is half a sample of delay."""
    matrices = l1ctl.design_controller(spec).to_dict()["controller"]
    c = {
        name: np.array(value, dtype=float) for name, value in matrices.items() if value is not None
    }
    w = np.geomspace(1e-3, 5, 4000)
    s = 1j * w[:, None, None]

    def response(A, B, C):
        return C @ np.linalg.solve(s * np.eye(len(A)) - A, B[None]) if A.size else 0

    CA, CB = c["C_m"] @ c["A_m"], c["C_m"] @ c["B_bar"]
    coupling = np.linalg.solve(c["P_v"], CA.T @ c["P_y"])
    Z = response(c["A_z"], c["B_z"], c["C_z"]) + c["D_z"]
    F = response(c["A_f"], c["B_f"], c["C_f"])
    T = parse_spec(spec.to_yaml()).adaptation.sample_time
    actuator = np.exp(-s * (delay + T / 2)) / (lag * s + 1)
    # σ̂ = −adaptation·ỹ, and (predictor) ỹ = (from_y) y + CB ω̂ Z (actuator) u.
    adaptation = c["gammas"][2] * CB * c["P_y"] / s
    predictor = s + c["alpha"] + response(c["A_v"], coupling, CA) + CB * adaptation
    from_y = CA @ c["H"] - s + response(c["A_v"], c["A_v"] @ c["H"] - c["K_v"], CA)
    to_u = F * adaptation / predictor
    controller = -to_u * from_y / (1 + omega_hat * Z * (F - to_u * CB * actuator))
    plant = omega * response(c["A_m"], c["B_m"], c["C_m"])
    L = (controller * plant * actuator).ravel()
    gain, phase = np.log(abs(L)), np.unwrap(np.angle(L))
    (k, *_), (j, *_) = np.flatnonzero(gain < 0), np.flatnonzero(phase < -np.pi)
    crossover = np.interp(0, -gain[k - 1 : k + 1], w[k - 1 : k + 1])
    lead = np.pi + np.interp(crossover, w, phase)
    factor = np.exp(-np.interp(np.pi, -phase[j - 1 : j + 1], gain[j - 1 : j + 1]))
    return factor, np.degrees(lead), lead / crossover


def three(margins):
    return margins["gain_margin"], margins["phase_margin"], margins["delay_margin"]


def test_the_specs_own_margins_are_those_of_the_estimate_at_its_start():
    spec = spec_of(HEATER, {"filter.D": "0.27/s"})
    own = l1ctl.margin(spec, simulate=False).to_dict()["input"]
    assert own["omega_hat"] == 1
    assert three(own) == pytest.approx(plain_margins(spec, 3, 1, 2, 2), rel=0.02)
    assert three(own) == pytest.approx((1.43, 28, 1.28), rel=0.02)
    assert "at its start of 1: 3.1 dB, 28°, 1.2" in l1ctl.design_controller(spec).report()


def test_the_worst_margins_are_at_the_least_estimate_that_the_projection_allows():
    spec = spec_of(HEATER, {"filter.D": "0.14/s"})
    margins, least = l1ctl.margin(spec, simulate=False), 0.5 - 0.05 * 1.25
    worst = margins.to_dict()["input"]["worst"]
    assert three(worst) == pytest.approx(plain_margins(spec, 3, least, 2, 2), rel=0.02)
    assert worst["phase_margin_at"]["omega_hat"] == least
    for report in (margins.report(), l1ctl.design_controller(spec).report()):
        assert "ω = 3, ω̂ = 0.4375" in report
    near_rest = NearRest(design(parse_spec(spec.to_yaml())), True, 0.0)
    assert near_rest.actual.phase_margin == pytest.approx(worst["phase_margin"], rel=1e-3)


def test_a_loop_that_is_unstable_until_its_estimate_has_moved_is_not_headed_stable():
    spec = spec_of(HEATER, WIDER | {"filter.D": "0.07/s"})
    designed, margins = l1ctl.design_controller(spec), l1ctl.margin(spec, simulate=False)
    own = margins.to_dict()["input"]
    assert own["gain_margin"] == pytest.approx(plain_margins(spec, 10, 1, 2, 2)[0], rel=0.02)
    assert own["gain_margin"] < 1 < plain_margins(spec, 10, own["stable_at_omega_hat"], 2, 2)[0]
    for report in (designed.report(), margins.report()):
        assert ": UNSTABLE" in report.splitlines()[0] and "ω̂ has moved" in " ".join(report.split())

    (warning,) = designed.to_dict()["warnings"]
    assert "ω̂ has moved from its start at 1" in warning
    advised = spec_of(HEATER, WIDER | {"filter.D": warning.rpartition("= ")[2].rstrip(".")})
    assert plain_margins(advised, 10, 1 - 0.05 * 4.5, 2, 2)[0] > 1


@pytest.mark.parametrize("high", [1.01, 1.5, 3])
def test_a_default_filter_keeps_its_margins_at_every_estimate_or_warns(high):
    low = 1 / high
    spec = spec_of(HEATER, {"uncertainty.omega_range": [low, high], "uncertainty.omega": 1})
    gain, phase, _ = plain_margins(spec, high, low - min((high - low) / 40, low / 2), 2, 2)
    warnings = l1ctl.design_controller(spec).to_dict()["warnings"]
    assert any("default filter" in text for text in warnings) == (gain < 2 or phase < 35)


def test_a_gain_that_a_parameter_gives_counts_among_the_worst():
    ranged = {"parameters.g": 1, "uncertainty.omega": "g", "uncertainty.omega_range": [0.8, 1.2]}
    spec = spec_of(HEATER, ranged | {"uncertainty.parameter_ranges.g": [0.2, 8]})
    assert plain_margins(spec, 8, 1, 2, 2)[0] < 1
    assert "UNSTABLE at ω = 8," in l1ctl.design_controller(spec).report().splitlines()[0]


def test_a_demanded_delay_margin_holds_for_the_whole_loop_at_the_highest_gain(monkeypatch):
    monkeypatch.setattr("l1ctl.study.tune.bound.run._SWEEPS", (1, 1))
    monkeypatch.setattr("l1ctl.study.tune.bound.run.simulated_margin", lambda *_: np.inf)
    pins = [f"controller.{key}" for key in ("Q", "K_v", "alpha")]
    tuning = l1ctl.tune(spec_of(TWO_LAGS), min_delay_margin=10, pin=[*pins, "filter.Z"])
    least = min(plain_margins(tuning.spec, 2, estimate, 0.2)[2] for estimate in (0.4625, 1, 2.0375))
    assert tuning.met and least >= 10
    row = next(line for line in tuning.report().splitlines() if "linear delay margin" in line)
    assert float(row.split()[-1]) == pytest.approx(least, rel=0.02)


def test_a_margin_demanded_for_tracking_holds_over_the_parameters_and_the_estimate():
    text = """
    parameters: {a: 1}
    plant: {ode: {x: -a*x + u + sin(t)}, C: 1}
    uncertainty: {omega_range: [0.5, 2], parameter_ranges: {a: [0.3, 2]}}
    hardware: {input_delay: 0.1}
    controller: {sample_time: 0.05}
    reference: 1
    simulation: {t_end: 8}
    """
    tuning = l1ctl.tune(spec_of(text), goal="tracking", min_phase_margin=45, pin=["controller"])
    worst = l1ctl.margin(tuning.spec, simulate=False).to_dict()["input"]["worst"]
    assert tuning.met and 45 <= worst["phase_margin"] < 47
    assert worst["phase_margin_at"]["parameters"] == {"a": 0.3}


def test_the_conditions_of_a_guarantee_stand_under_its_verdict():
    data = l1ctl.design_controller(spec_of(TWO_LAGS, {"hardware": None})).to_dict()
    data["guarantee"]["conditions"] = ["both inputs have the same gain"]
    assert "\n  It assumes that both inputs have the same gain.\n" in design_report(data)
