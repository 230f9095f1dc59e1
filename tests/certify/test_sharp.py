import re

import numpy as np
import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.spec.load import load_spec, spec_from_mapping

SMALL_SETS = {"controller.theta_max": 1, "controller.sigma_max": 20}


def mild(overrides):
    return design(load_spec(SPECS / "mild.yaml", SMALL_SETS | overrides))


def test_mild_is_certified_at_its_own_gamma():
    found = mild({})
    x_max = found.ideal.sharp.x_max
    assert found.certified and not found.ideal.paper and not found.ideal.failures("sharp")
    # Above the observed peaks, and below what V ≤ W alone gives.
    assert (x_max > [2.549, 1.711, 1.701]).all() and (x_max < [70.8, 49.9, 63.5]).all()


def test_the_condition_on_alpha_is_not_needed():
    found = mild({"controller.alpha": 10})
    assert found.ideal.conditions.alpha.holds is False and found.certified


def test_a_first_order_loop_by_hand():
    data = {
        "plant": {"A": [[-1]], "B": [1], "C": [[1]]},
        "uncertainty": {"omega_range": [1, 1.0001], "f": "0.5*sin(t)"},
        "filter": {"D": "10/s"},
        "controller": {"alpha": 4, "P_y": 1, "Q": 1e6, "K_v": [[-50]], "gamma": [1, 100, 400]},
        "reference": 1,
    }
    sets = {"controller.theta_max": 1, "controller.sigma_max": 2}
    sharp = design(spec_from_mapping(data, sets)).ideal.sharp
    # H_1 = 10(s + 4)/((s + 1)(s + 10)) has the impulse response (10/3)(e^{−t} + 2e^{−10t}).
    mu = np.array([1.6, 0.8, 0.24])
    energy = (10 / 3) ** 2 * (1 / (2 - mu) + 4 / (11 - mu) + 4 / (20 - mu))
    gains = np.append(np.sqrt(energy / (8 - mu)), 4)
    level = 1.05**2 / 100 + (2.6**2 + 2 * 2.6 * 0.5 / np.append(mu, 8)) / 400
    reference = 1 + 0.5 * 2 * 10 ** (-10 / 9)
    error = (gains * np.sqrt(level)).min()
    assert sharp.x_ref_max[0] == pytest.approx(reference, rel=3e-3)
    assert sharp.dx_max[0] == pytest.approx(error, rel=3e-3)
    assert sharp.x_max[0] == pytest.approx(reference + error, rel=4e-3)
    assert sharp.y_tilde_max[0] == pytest.approx(np.sqrt(level[-1]), rel=1e-4)


def test_the_lasting_distance_falls_with_the_root_of_gamma():
    low, high = (mild({"controller.gamma": g}).ideal.sharp.dx_final for g in (1e5, 1e7))
    assert low / high == pytest.approx(10, rel=0.01)


def test_a_set_too_small_for_sigma_names_one_that_works():
    sharp = mild({"controller.sigma_max": 1}).ideal.sharp
    assert not sharp.certified and sharp.x_max is None
    needed = float(re.search(r"sigma_max to (\S+)", sharp.reason)[1])
    assert mild({"controller.sigma_max": needed}).ideal.sharp.certified


def test_too_low_a_gamma_is_not_certified():
    certificate = mild({"controller.gamma": 5}).ideal
    assert not certificate.sharp.certified
    gamma = float(re.search(r"gamma to (\S+),", certificate.sharp.reason)[1])
    assert mild({"controller.gamma": gamma}).ideal.sharp.certified


@pytest.mark.parametrize(
    ("key", "value", "word"),
    [
        ("effects.input_delay", 0.01, "input delay"),
        ("effects.measurement_delay", 0.01, "measurement delay"),
        ("effects.noise", 0.01, "noise"),
        ("effects.actuator_lag", 0.01, "lag"),
        ("effects.rate_limit", 1e6, "rate limit"),
        ("effects.saturation", 50, "saturates"),
        ("effects.saturation", {"min": -50, "max": 1e4}, "saturates"),
        ("controller.sample_time", 0.001, "sampled controller"),
        ("uncertainty.omega", 1.3, "omega_range"),
        ("uncertainty.rho_0", 0.5, "rho_0"),
        ("uncertainty.b_0", 0.1, "b_0"),
        ("uncertainty.r_max", 3, "r_max"),
    ],
)
def test_a_run_outside_the_class_is_not_covered(key, value, word):
    sharp = mild({key: value}).certificates["sharp"]
    (reason,) = sharp.uncovered
    assert sharp.holds and not sharp.applies and word in reason.text and reason.key == key


def test_a_saturation_out_of_reach_changes_nothing():
    assert mild({"effects.saturation": 200}).certificates["sharp"].applies
