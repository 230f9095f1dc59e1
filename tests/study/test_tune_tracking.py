"""`tune --for tracking`. Each tuned spec is judged again, by `margin` and `simulate`."""

import numpy as np
import pytest
import yaml
from locations import SPECS
from shipped import invoke

import l1ctl
from l1ctl.spec.load import load_spec, parse_spec

# The lag of 0.05 s is unknown to the design, and its filter is too fast for it.
LATE = """
plant: {A: -1, B: 1, C: 1}
uncertainty: {omega_range: [0.8, 1.2], omega: 1, f: 0.5*sin(2*t)}
filter: {D: 40/s}
controller: {sample_time: 0.01}
effects: {input_delay: 0.05, noise: 0.01, noise_dt: 0.01}
reference: 1
simulation: {t_end: 8}
"""
FEW = ("controller.Q", "controller.K_v", "controller.gamma")
PINS = [word for key in FEW for word in ("--pin", key)]


@pytest.fixture
def late(tmp_path):
    (path := tmp_path / "late.yaml").write_text(LATE)
    return path


def judged(text, changes=None):
    spec = l1ctl.Spec(parse_spec(text, changes or {}))
    return l1ctl.margin(spec, simulate=False).to_dict()["input"], l1ctl.simulate(spec)


def test_an_unstable_loop_comes_back_within_every_demand(late, tmp_path):
    demands = "--min-phase-margin 50 --min-gain-margin 2.5 --min-delay-margin 0.1 --max-noise 0.05"
    demands += " --max-noise-gain 12 --max-u 1.7 --max-substeps 2"
    done = invoke("tune", late, "--for", "tracking", *demands.split(), *PINS, "--out", tmp_path)
    assert not judged(LATE)[0]["stable"]
    found, run = judged(done.stdout)
    worst = found["worst"]
    assert worst["stable"] and run.summary["behaviour"] == "settles"
    slack = [
        worst["phase_margin"] / 50,
        worst["gain_margin"] / 2.5,
        worst["delay_margin"] / 0.1,
        0.05 / found["noise_rms"][0],
        12 / found["noise_gain"],
        1.7 / abs(run.signals["u_applied"]).max(),
    ]
    # A faster filter tracks better, so some demand must be what stops it.
    assert 1 <= min(slack) < 1.05
    assert (tmp_path / "tracking.png").exists()
    assert (tmp_path / "tuned.yaml").read_text().strip() == done.stdout.strip()


def test_pinned_keys_stay_and_a_demand_out_of_reach_fails(late):
    slow = ("--set", "filter.D=5/s", "--pin", "controller", "--no-plots")
    done = invoke("tune", late, "--for", "tracking", "--min-phase-margin", "150", *slow)
    assert done.exit_code == 3
    assert "FAILS" in done.stderr.splitlines()[0] and "missed" in done.stderr
    kept = l1ctl.design_controller(l1ctl.Spec(parse_spec(LATE, {"filter.D": "5/s"}))).to_dict()
    tuned = yaml.safe_load(done.stdout)["controller"]
    assert tuned["alpha"] == kept["controller"]["alpha"]
    assert np.ravel(tuned["P_y"]) == np.ravel(kept["controller"]["P_y"])


def test_with_all_pinned_an_unstable_spec_is_not_passed_as_good():
    spec = l1ctl.Spec(parse_spec(LATE))
    assert not l1ctl.tune(spec, goal="tracking", pin=["filter", "controller"]).met


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--max-u 1", "--for tracking"),
        ("--for tracking --max-gamma 10", "substeps"),
        ("--for tracking --min-gain-margin 0.5", "2 is 6 dB"),
        ("--for tracking --max-u nan", "finite"),
        ("--for tracking --max-noise 1 --set effects.noise=0", "hardware.noise"),
        ("--for tracking --max-substeps 2 --set controller.sample_time=null", "sample_time"),
    ],
)
def test_a_demand_that_makes_no_sense_is_refused(late, words, advice):
    done = invoke("tune", late, *words.split())
    assert done.exit_code == 2 and advice in done.stderr


def test_rohrs_plant_settles_once_tuned():
    spec = l1ctl.Spec(load_spec(SPECS / "rohrs.yaml"))
    found, run = judged(l1ctl.tune(spec, goal="tracking", pin=FEW).spec.to_yaml())
    assert run.summary["behaviour"] == "settles"
    assert found["worst"]["gain_margin"] >= 2 and found["worst"]["phase_margin"] >= 35


@pytest.fixture(scope="module")
def carts():
    """The margins and the run of the tuned two carts, for each of three springs."""
    tuned = l1ctl.tune(l1ctl.Spec(load_spec(SPECS / "two-carts.yaml")), goal="tracking")
    return {k: judged(tuned.spec.to_yaml(), {"parameters.k": k}) for k in (0.7, 1, 1.25)}


def test_two_carts_from_one_sensor_with_the_default_demands(carts):
    for margins, run in carts.values():
        assert margins["stable"] and abs(run.signals["u_applied"]).max() <= 1
        y = abs(run.signals["y"])
        assert y[-len(y) // 8 :].max() < 0.15 * y.max()


RINGS = pytest.mark.xfail(reason="a stiffer spring still rings at 9% of its peak after 40 s")


@pytest.mark.parametrize("k", [0.7, 1, pytest.param(1.25, marks=RINGS)])
def test_the_two_carts_settle(carts, k):
    assert carts[k][1].summary["behaviour"] == "settles"


LOADED = {
    "uncertainty": {"omega_range": [0.8, 1.2], "f": "0.5*step(t - 5)"},
    "controller": {"sample_time": 0.05},
    "simulation": {"t_end": 25},
}
PID = {"pid": {"kp": 1.5, "ki": 0.8, "kd": 0.3, "derivative_lag": 0.1}}
DISCRETE = {"tf": "(1.1*z - 1)/(z - 1)", "sample_time": 0.05}


def run_error(spec):
    signals = l1ctl.simulate(spec).signals
    return np.sqrt(np.mean((signals["y"] - signals["y_m"]) ** 2))


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({"plant": {"tf": "1/(s + 1)^2"}, "baseline": PID}, 0.8),
        ({"plant": {"tf": "1/(s + 1)"}, "baseline": DISCRETE}, 1.001),
        ({"plant": {"tf": "(1 - 0.5*s)/(s + 1)^2"}, "filter": {"max_sensitivity": 1.6}}, 1.001),
    ],
)
def test_the_baseline_stays_and_the_run_is_no_worse(keys, most):
    spec = l1ctl.build_spec(LOADED | keys)
    tuned = l1ctl.tune(spec, goal="tracking")
    before, after = (yaml.safe_load(one.to_yaml()) for one in (spec, tuned.spec))
    assert tuned.met and after.get("baseline") == before.get("baseline")
    assert run_error(tuned.spec) <= most * run_error(spec)


def test_a_failure_advises_only_what_the_user_can_change():
    keys = {"plant": {"tf": "1/(s - 1)"}, "baseline": {"pid": {"kp": 3}}}
    spec = l1ctl.build_spec(LOADED | keys | {"effects": {"input_delay": 1.1}})
    tuned = l1ctl.tune(spec, goal="tracking")
    words = " ".join(tuned.report().split())
    assert not tuned.met and "retune your baseline" in words
    assert "pin" not in words and "ask for less" not in words
