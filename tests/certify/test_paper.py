import dataclasses
import math
import re

import numpy as np
import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.spec.load import load_spec, spec_from_mapping, with_overrides


def example(name, overrides=None):
    return design(load_spec(SPECS / f"{name}.yaml", overrides or {}))


def scalar(f, overrides=None):
    """ẋ = −x + ωu + f with D = 10/s, where ‖H_r‖ = 1 and G = s/((s + 1)(s + 10ω))."""
    data = {
        "plant": {"A": [[-1]], "B": [1], "C": [[1]]},
        "uncertainty": {"omega_range": [1, 2], "f": f},
        "filter": {"D": "10/s"},
        "reference": 1,
    }
    return design(spec_from_mapping(data, overrides or {}))


G_SCALAR = 2 * 10 ** (-10 / 9)  # twice the peak of the step response, at ω = 1


def figures(text):
    return [float(word) for word in re.findall(r"\b\d[\d.]*(?:e[+-]?\d+)?", text)]


def test_academic_norms_and_constants():
    certificate = example("academic").ideal
    norms = {"G": 0.575179, "H_r": 0.8, "C_0": 1.435560, "C_1": 16.96126, "C_2": 15.64680}
    norms |= {"H_1": 7.900090, "H_2": 7.291897}
    bounds = {"kappa_m": 1, "kappa_y": 6.37109, "kappa_v": 10.07689, "d_bar": 2.758442}
    bounds |= {"alpha_y": 20.5354}
    for found, expected in ((certificate.norms, norms), (certificate.bounds, bounds)):
        assert {key: getattr(found, key) for key in expected} == pytest.approx(expected, rel=3e-6)


def test_academic_is_not_certified():
    found = example("academic")
    conditions = found.ideal.conditions
    assert not found.certified and "L1 condition" in found.ideal.failures("paper")[0].text
    assert (conditions.l1_norm.holds, conditions.alpha.holds) == (False, True)
    assert conditions.gamma.holds is None and found.ideal.bounds.rho_r is None
    left, right = found.ideal.l1_sides(np.geomspace(1, 1e6, 200))
    assert (right < left).all()
    assert right.max() == pytest.approx(conditions.l1_norm.right, rel=0.02)


def test_mild_constants():
    bounds = example("mild").ideal.bounds
    expected = {"d": 0.3, "b_0": 0.5, "b": 0.5, "kappa_x": 123.812, "rho_r": 140.179}
    expected |= {"b_bar": 220.02, "rho_u": 307.42, "gamma_x": 23.521, "gamma_u": 51.911}
    expected |= {"lambda_1": 1.6572, "Lambda": 62.18}
    assert {key: getattr(bounds, key) for key in expected} == pytest.approx(expected, rel=3e-5)
    assert bounds.gamma_min == pytest.approx(2.02e10, rel=3e-3)
    assert bounds.rho_x == pytest.approx(141.2, abs=0.05)
    assert bounds.rho_r_max is None


def test_the_range_of_radii_solves_a_quadratic():
    # d(δ) = δ, so the condition is ‖G‖(ρ + γ̄)² + 1 < ρ.
    bounds = scalar("0.5*x1^2", {"controller.gamma_bar": 0.1}).ideal.bounds
    roots = np.sort(np.roots([G_SCALAR, 0.2 * G_SCALAR - 1, 0.01 * G_SCALAR + 1]))
    assert [bounds.rho_r, bounds.rho_r_max] == pytest.approx(roots, rel=1e-5)


def test_the_l1_remedy_gives_the_scale_of_f_that_works():
    f = "0.11*norm(x)^2 + 1.24*x2*x3 + 2"
    scale = figures(example("mild", {"uncertainty.f": f}).ideal.conditions.l1_norm.remedy)[-1]
    for factor, holds in ((0.99, True), (1.05, False)):
        scaled = example("mild", {"uncertainty.f": f"{factor * scale}*({f})"})
        assert scaled.ideal.conditions.l1_norm.holds is holds


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("alpha", "alpha", 30), ("gamma", "gamma", 500), ("projection", "sigma_max", 20)],
)
def test_each_remedy_works_as_printed(name, key, value):
    def condition(value):
        settings = {"controller.theta_max": 3, f"controller.{key}": value}
        return getattr(example("mild", settings).ideal.conditions, name)

    assert condition(value).holds is False
    needed = figures(condition(value).remedy)[0]
    assert condition(needed).holds is True and condition(needed).remedy is None
    assert condition(0.99 * needed).holds is False


def test_the_theorem_needs_all_three_gains_and_the_sets():
    assert example("mild", {"controller.gamma": 3e10}).ideal.paper
    assert not example("mild", {"controller.gamma": [3e10, 1e9, 3e10]}).ideal.paper
    small = {"controller.gamma": 3e10, "controller.theta_max": 1}
    assert not example("mild", small).ideal.paper


def test_theta_1_covers_a_large_set():
    k = example("mild", {"controller.sigma_max": 1e4}).ideal.bounds
    assert k.theta_1 >= k.theta_0 + 2 * 1.05e4 * k.l_sigma / k.lambda_1


def test_unknown_y0_counts_the_output_error():
    found = scalar(0, {"controller.y0_known": False, "controller.P_y": 7})
    # ṽ(0) = 0 here, and ỹ(0) = −x_0. So u starts from ξ(0) at 10 x_0.
    assert found.ideal.bounds.kappa_y == pytest.approx(1)
    assert found.ideal.bounds.kappa_u == pytest.approx(10, rel=1e-5)
    assert scalar(0).ideal.bounds.kappa_y == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("f", [0, "0.1*x1", "0.3"])
@pytest.mark.parametrize("reference", [0, 1])
def test_zeros_leave_every_value_finite(f, reference):
    found = scalar(f, {"reference": reference})
    values = dataclasses.asdict(found.ideal.bounds)
    assert values.pop("rho_r_max") is None
    assert all(math.isfinite(value) for value in values.values())
    sizes = found.scales.x, found.scales.u, found.adaptation.sigma_max
    assert all(0 < size < math.inf for size in sizes)
    assert pytest.approx(G_SCALAR, rel=2e-6) == found.ideal.norms.G


def test_empty_sets_suit_only_a_plant_without_f():
    empty = {"controller.theta_max": 0, "controller.sigma_max": 0}
    assert scalar(0, empty).ideal.conditions.projection.holds
    room_for_theta = empty | {"controller.theta_max": 1}
    assert scalar("0.1*x1", room_for_theta).ideal.conditions.projection.holds is False


@pytest.mark.parametrize("key", ["controller.sigma_max", "uncertainty.rho_0", "reference"])
def test_an_absurd_size_fails_quietly(key):
    found = example("mild", {key: 1e300})
    assert not found.ideal.holds and found.ideal.bounds.gamma_min is None
    assert found.certified == (key == "controller.sigma_max")


@pytest.mark.parametrize("change", [{"uncertainty.f": "sign(x1)"}, {"reference": "t"}])
def test_without_bounds_the_conditions_are_unknown(change):
    found = example("mild", change)
    assert {c.holds for c in vars(found.ideal.conditions).values()} == {None}
    assert not found.ideal.holds and found.ideal.l1_sides(np.ones(1)) is None
    assert 0 < found.adaptation.sigma_max < math.inf and 0 < found.scales.u < math.inf


@pytest.mark.parametrize("name", ["mild", "academic", "two-input", "pendulum-nominal"])
def test_the_chosen_values_give_the_same_design(name):
    first = example(name)
    again = design(with_overrides(first.spec, first.chosen))
    assert again.adaptation == first.adaptation and not again.chosen
    assert vars(again.ideal.bounds) == pytest.approx(vars(first.ideal.bounds))


MOTOR = {
    "plant": {
        "A": [[0, 1, 0], [0, -1, 10], [0, -2, -20]],
        "B": [0, 0, 20],
        "C": [[1, 0, 0], [0, 0, 1]],
        "poles": [-4, -5, -20],
    },
    "parameters": {"share": 1},
    "uncertainty": {"omega_range": [0.7, 1.3], "f": "share*(0.3*sin(t) - 0.05*tanh(x2))"},
    "reference": 1,
}


def test_the_slope_of_f_and_that_of_the_feedback_are_shown_apart():
    found = design(spec_from_mapping(MOTOR, {"filter.D": "14/s"}))
    bounds, K = found.ideal.bounds, found.controller.K
    assert bounds.d_f == pytest.approx(0.05)
    assert bounds.d_feedback == pytest.approx(0.3 * np.abs(K).sum())
    remedy = found.ideal.conditions.l1_norm.remedy
    assert "A smaller f cannot do it" in remedy and "multiply f" not in remedy


def test_the_share_of_f_that_is_advised_leaves_the_feedback_its_room():
    def condition(share):
        settings = {"filter.D": "15.5/s", "parameters.share": share}
        return design(spec_from_mapping(MOTOR, settings)).ideal.conditions.l1_norm

    remedy = condition(10).remedy
    assert "multiply f by" in remedy and condition(10 * figures(remedy)[-1]).holds
