import numpy as np
import pytest
from locations import SPECS

from l1ctl.certify.check import check_run, state_envelope
from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec, spec_from_mapping, with_overrides

SMALL_SETS = {"controller.theta_max": 1, "controller.sigma_max": 20}


@pytest.fixture(scope="module")
def run():
    return simulate(design(load_spec(SPECS / "mild.yaml", SMALL_SETS)))


def test_a_run_stays_within_its_envelope(run):
    envelope = state_envelope(run.design, run.signals["t"])
    assert (np.abs(run.signals["x"]) <= envelope).all()
    assert (envelope <= run.design.ideal.sharp.x_max).all()
    assert (envelope[-1] < 0.8 * envelope[0]).all()
    checks = {check.name: check for check in check_run(run.design, run.signals)}
    assert all(check.holds for check in checks.values())
    assert checks["|x1|"].observed == pytest.approx(2.549, abs=1e-3)


def test_the_check_fires_on_one_late_sample(run):
    x, late = run.signals["x"].copy(), state_envelope(run.design, run.signals["t"])[-1, 1]
    x[-1, 1] = 1.01 * late
    signals = {name: run.signals[name] for name in ("t", "y", "u", "y_hat")} | {"x": x}
    (failed,) = [check for check in check_run(run.design, signals) if not check.holds]
    assert (failed.name, failed.bound, failed.observed) == ("|x2|(t)", late, 1.01 * late)
    x[5, 0] = np.nan
    assert not next(c for c in check_run(run.design, signals) if c.name == "|x1|").holds


@pytest.mark.parametrize("name", ["academic", "mild"])
def test_no_bound_is_in_force_without_a_certificate_that_covers_the_run(run, name):
    delay = {"effects.input_delay": 0.3} if name == "mild" else {}
    found = design(load_spec(SPECS / f"{name}.yaml", delay))
    assert check_run(found, run.signals) == () and state_envelope(found, np.zeros(1)) is None


@pytest.mark.parametrize("seed", range(6))
def test_both_certificates_hold_at_corners_of_a_mixed_degree_plant(seed):
    rng = np.random.default_rng(seed)
    A = np.array([[-2.0, 1, 0], [-1, -3, 0.5], [0.3, 0, -2]]) + rng.uniform(-0.2, 0.2, (3, 3))
    data = {
        "plant": {
            "A": A,
            "B": [[0, 0], [1, 0], [0, 1]],
            "C": [[1, 0, 0], [0, 0, 1]],
            "x0": 0.05 * rng.choice([-1, 1], 3),
        },
        "uncertainty": {
            "omega_range": [0.8, 1.2],
            "omega": rng.choice([0.8, 1.2]),
            "f": ["0.02*x1 + 0.1*cos(2*t)", "0.02*sin(x3) - 0.1"],
        },
        "filter": {"D": "3/(s*(s/10 + 1))", "Z_pole": 3},
        "controller": {"gamma": 1e4, "gamma_bar": 1e4, "y0_known": bool(seed % 2), "alpha": 30},
        "reference": ["sign(sin(t))", "0.5"],
        "simulation": {"t_end": 6, "tolerance": 1e-4},
    }
    found = design(spec_from_mapping(data, {"controller.P_y": 0.01, "controller.Q": 5}))
    if seed < 2:
        gamma = 1.1 * found.ideal.bounds.gamma_min
        found = design(with_overrides(found.spec, {"controller.gamma": gamma}))
    assert found.controller.Z.D.any() and len(found.controller.Z.A) == 1
    checks = simulate(found).checks
    assert {check.certificate for check in checks} == (
        {"loop", "paper", "sharp"} if seed < 2 else {"loop", "sharp"}
    )
    assert all(check.holds for check in checks)
