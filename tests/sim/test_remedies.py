"""Diagnoses of field problems. Each remedy is tried, and must work."""

import re

import pytest

import l1ctl

DRIVE = {
    "parameters": {"load": 0.002},
    "plant": {
        "define": {"shaft": "24*twist + 0.01*(motor - far)"},
        "ode": {
            "motor": "(u - shaft)/0.002",
            "twist": "motor - far",
            "far": "(shaft - 0.001*far - 2*step(t - 0.8))/load",
        },
        "C": "[1 0 0]",
        "poles": [-30, "-60 ± 130j"],
        "feedback": "observer",
    },
    "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
    "filter": {"D": "830/s"},
    "hardware": {"input_delay": 0.001, "actuator_lag": 0.001, "saturation": 10},
    "controller": {"sample_time": 0.001},
    "reference": "30*step(t - 0.1)",
    "simulation": {"t_end": 1.5},
}
# A load on the first state, which the input does not reach directly.
TANKS = {
    "plant": {
        "ode": {"level": "flow - level - 0.5*step(t - 5)", "flow": "u - 2*flow"},
        "poles": [-2, -3],
    },
    "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
    "filter": {"D": "10/s"},
    "controller": {"integral": 0, "track": ["y1"]},
    "reference": 1,
    "simulation": {"t_end": 30},
}
SHIP = {
    "plant": {
        "ode": {"heading": "turn", "turn": "(0.185*u - turn)/107"},
        "C": "[1 0]",
        "poles": ["-0.04 ± 0.02j"],
        "feedback": "observer",
    },
    "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
    "filter": {"D": "0.2/(s*(s + 1))"},
    "hardware": {"actuator_lag": 1, "saturation": 0.61, "rate_limit": 0.04, "noise": 0.002},
    "controller": {"sample_time": 0.5, "gamma": 500, "alpha": 0.6, "P_y": 2.44},
    "reference": "0.1*step(t - 20)",
    "simulation": {"t_end": 400},
}


@pytest.mark.parametrize(
    ("modelled", "words"),
    [(0.002, "rings at 1"), (0.004, "too fast for the way in which the true plant differs")],
)
def test_a_flexible_drive_is_cured_by_the_slower_filter_that_is_advised(modelled, words):
    spec = l1ctl.build_spec(DRIVE).with_overrides({"plant.nominal.load": modelled})
    cause = l1ctl.simulate(spec).summary["likely_cause"]
    assert words in cause and "nonlinear" not in cause
    remedy, factor = re.search(r"filter.D to `(([\d.]+)\*.*)`", cause).groups()
    assert float(factor) < 1
    assert (
        l1ctl.simulate(spec.with_overrides({"filter.D": remedy})).summary["behaviour"] == "settles"
    )


def test_an_offset_is_cured_by_the_integral_action_that_is_advised():
    spec = l1ctl.build_spec(TANKS)
    run = l1ctl.simulate(spec)
    (remark,) = run.summary["remarks"]
    assert (
        f"level ends {1 - run.signals['y'][-1, 0]:.3g} below" in remark
        and "controller.integral: auto" in remark
    )
    assert "Integral action" in run.report()
    cured = l1ctl.simulate(spec.with_overrides({"controller.integral": "auto"})).summary
    assert not cured["remarks"] and abs(cured["outputs"][0]["final_error"]) < 0.005


def test_noise_at_the_rate_limit_is_put_down_to_the_filter():
    spec = l1ctl.build_spec(SHIP)
    run = l1ctl.simulate(spec)
    assert run.summary["inputs"][0]["at_rate_limit"] > 0.5
    assert re.search(
        r"noise drives the rate of u.* through the filter", " ".join(run.report().split())
    )
    slow = l1ctl.simulate(spec.with_overrides({"filter.D": "0.02/(s*(5*s + 1)^2)"}))
    assert slow.summary["inputs"][0]["at_rate_limit"] < 0.05


def test_noise_through_the_users_pid_is_put_down_to_it():
    data = {
        "plant": {"tf": "1/(s + 1)^2"},
        "baseline": {"pid": {"kp": 3, "ki": 1, "kd": 2, "derivative_lag": 0.02}},
        "uncertainty": {"omega_range": [1, 1]},
        "filter": {"D": "0.1/(s*(s + 1)^2)"},
        "hardware": {"noise": 0.01},
        "controller": {"sample_time": 0.02},
        "reference": "0.1*(1 - cos(t))",
    }
    (remark,) = l1ctl.simulate(l1ctl.build_spec(data)).summary["remarks"]
    assert "through the baseline. Lower its gains" in remark
