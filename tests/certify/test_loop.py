import re

import numpy as np
import pytest
from locations import SPECS

from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec, spec_from_mapping, with_overrides

REAL = {
    "controller.sample_time": 0.005,
    "effects.input_delay": 0.05,
    "effects.actuator_lag": 0.02,
    "uncertainty.unmatched": [0, 0.2, 0],
}


def shipped(name, overrides=None):
    return design(load_spec(SPECS / f"{name}.yaml", overrides or {}))


def lag(overrides=None, plant=None):
    """ẋ = −x + ωu + f with D = 10/s, and adaptation so fast that it is all but perfect."""
    document = {
        "plant": plant or {"A": -1, "B": 1, "C": 1},
        "uncertainty": {"omega_range": [1, 1]},
        "filter": {"D": "10/s"},
        "controller": {"gamma": 1e7, "alpha": 1e3, "P_y": 1, "theta_max": 0, "sigma_max": 100},
        "reference": 1,
    }
    return design(spec_from_mapping(document, overrides or {}))


G_LAG = 2 * 10 ** (-10 / 9)  # the L1 norm of s/((s + 1)(s + 10))


def advised(found):
    """The keys and values that the reasons name."""
    pairs = re.findall(r"(controller\.\w+) to ([\d.e+-]*\d)", found.why_not_certified)
    return {key: float(value) for key, value in pairs}


def test_mild_as_shipped():
    found = shipped("mild")
    promise = design_data(found)["guarantee"]
    assert (promise["certified"], promise["by"], promise["also"]) == (True, "loop", ["sharp"])
    assert 3.2 < max(promise["x_max"]) < 5  # r alone can drive x1 to 0.8 · 4
    assert found.adaptation.theta_max == pytest.approx(2.758442)


def test_mild_on_real_hardware():
    found = shipped("mild", REAL | {"effects.noise": 0.01, "effects.noise_bound": 0.01})
    assert found.guarantee.names == ("loop",) and found.guarantee.x_max.max() < 8
    assert "an input delay of 0.05 s" in found.guarantee.covers
    run = simulate(found)
    assert len(run.checks) == 5 and all(check.holds for check in run.checks)
    assert np.abs(run.signals["y_measured"] - run.signals["y"]).max() == pytest.approx(0.01)


@pytest.mark.parametrize(("delay", "certified"), [(0.17, True), (0.18, True), (0.2, False)])
def test_the_longest_delay(delay, certified):
    found = shipped("mild", {"controller.theta_max": 0, "effects.input_delay": delay})
    assert found.certified == certified
    assert certified or [reason.key for reason in found.reasons] == ["loop.stable"]


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        ("0.5*sign(sin(1000*t))", 1 + 0.5 * G_LAG),
        ("2*sin(t)*x1", 1 / (1 - 2 * G_LAG)),
    ],
)
def test_a_first_order_loop_by_hand(f, expected):
    assert expected <= lag({"uncertainty.f": f}).guarantee.x_max[0] <= 1.01 * expected


def test_the_worst_omega_may_lie_anywhere_in_the_range():
    def bounds(low, high):
        settings = {"uncertainty.omega_range": [low, high], "effects.input_delay": 0.04}
        found = lag(settings | {"uncertainty.f": "sin(t)", "uncertainty.omega": low})
        return np.concatenate([found.guarantee.x_max, found.guarantee.u_max])

    ratios = bounds(0.5, 2) / np.max([bounds(omega, omega) for omega in (0.5, 0.8, 1.3, 2)], axis=0)
    assert ratios.min() > 0.999 and ratios.max() < 1.1


def test_an_ode_needs_no_declarations_and_gets_the_bounds_of_its_linear_twin():
    plant = {"ode": ["-(x1 - 3) + (u - 2) + 2*sin(t)*(x1 - 3)"], "equilibrium": {"x": 3, "u": 2}}
    ode, twin = lag(plant=plant), lag({"uncertainty.f": "2*sin(t)*x1"})
    assert ode.certified and ode.assumed == ()
    assert ode.guarantee.x_max == pytest.approx(twin.guarantee.x_max, rel=5e-3)


def test_a_range_too_wide_for_one_box_is_cut_up():
    def found(k):
        ranges = {"uncertainty.parameter_ranges": {"k": k}, "parameters.k": k[0]}
        return lag(ranges, {"ode": ["-x1 + u - k*x1"], "nominal": {"k": 0}})

    # Half of this range times the gain from f is above one.
    whole = found([-5, 25])
    assert whole.certified and "ranges of k" in " ".join(whole.guarantee.covers)
    worst = max(found([k, k]).guarantee.x_max[0] for k in (-5, 0, 5, 25))
    assert worst <= whole.guarantee.x_max[0] < 2 * worst
    assert "k = -15" in found([-15, 25]).why_not_certified


def test_a_table_and_dry_friction_are_bounded():
    table = {"tables.drag": {"x": [-1, 0, 2], "values": [0.2, 0, -0.5]}}
    found = lag(table | {"uncertainty.f": "drag(x1) - 0.3*sign(x1)"})
    assert found.guarantee.names == ("loop",) and found.guarantee.x_max[0] < 1 + 0.6 * G_LAG


def test_the_wing_rock_at_the_papers_gain():
    assert shipped("wing-rock", {"controller.gamma": 500}).certified


@pytest.mark.parametrize(
    "overrides",
    [
        {"controller.theta_max": 1, "controller.sigma_max": 1},
        {"controller.theta_max": 30, "controller.sigma_max": 1},
        REAL | {"controller.theta_max": 10},
    ],
)
def test_advice_on_the_sets_works_as_printed(overrides):
    found = shipped("mild", overrides)
    assert not found.certified and advised(found)
    assert shipped("mild", overrides | advised(found)).certified


@pytest.mark.parametrize("section", ["hardware", "effects"])
def test_advice_on_noise_works_as_printed(section):
    noisy = {f"{section}.noise": [0.001, 0.002]}
    (reason,) = shipped("mild", noisy).reasons
    value, key = re.search(r"(\[.*\]), state that in (\S+)", reason.text).groups()
    assert shipped("mild", noisy | {key: value}).certified


@pytest.mark.parametrize("section", ["hardware", "effects"])
@pytest.mark.parametrize("limit", ["saturation", "rate_limit"])
@pytest.mark.parametrize("sampled", [{}, {"controller.sample_time": 0.01}])
def test_a_limit_is_covered_only_beyond_its_bound(section, limit, sampled):
    def found(size):
        settings = {"controller.gamma": 1e3, "controller.alpha": 40, f"{section}.{limit}": size}
        return lag(settings | sampled | {f"{section}.actuator_lag": 0.02})

    (reason,) = found(0.5 if limit == "saturation" else 4).reasons
    bound = float(reason.text.split("bounded by ")[1])
    assert reason.key == f"{section}.{limit}" and bound >= 1
    assert found(1.2 * bound).certified and not found(0.99 * bound).certified


def test_an_omega_that_varies_must_stay_in_its_range():
    def found(swing):
        gain = {"uncertainty.omega": f"1 + {swing}*sin(t)", "uncertainty.omega_range": [0.8, 1.2]}
        return lag(gain)

    assert found(0.2).guarantee.u_max[0] >= 1 / 0.8
    assert [reason.key for reason in found(0.3).reasons] == ["uncertainty.omega"]


def test_default_sets_give_way_to_a_certificate_but_not_to_effects():
    found = shipped("unstable")
    assert found.certified and found.adaptation.theta_max == 0
    assert found.adaptation.sigma_max >= 1.9 * found.loop.box["sigma_hat"].max()
    assert (
        design(with_overrides(found.spec, {"effects.input_delay": 1})).adaptation
        == found.adaptation
    )
    assert shipped("mild", {"effects.input_delay": 1}).adaptation == shipped("mild").adaptation


def test_default_sets_stay_where_the_papers_theorem_gets_them():
    found = lag(
        {"controller.theta_max": None, "controller.sigma_max": None, "uncertainty.f": "0.1*x1"}
    )
    assert found.ideal.conditions.projection.holds


def test_the_guarantee_states_the_bound_on_each_reference():
    assert "every reference with |r| ≤ [1, 0.5]" in shipped("two-input").guarantee.covers


def test_a_declared_slope_is_checked_in_every_part_of_omegas_range():
    # ∂f/∂x reaches 1. The first d says so only at the radius of the lowest ω's box.
    def found(d):
        stated = {"omega_range": [0.5, 2], "omega": 2, "f": "(3.5 + x1)*sin(t)", "d": d}
        return lag({f"uncertainty.{key}": value for key, value in stated.items()})

    assert [reason.key for reason in found("min(1, (delta/1.9)^40)").loop.uncovered] == [
        "uncertainty.d"
    ]
    assert found(1).loop.applies and found(1).assumed == ()


def test_advice_on_declarations_beside_a_jump_works_as_printed():
    friction = {"uncertainty.f": "0.3*sign(x1)"}
    assert "remove those declarations" in lag(friction | {"uncertainty.b": 0}).why_not_certified
    assert lag(friction).certified


@pytest.mark.parametrize(
    ("inner", "certified"), [("sqrt(1 - t)", False), ("1/k", False), ("t*sin(t)", True)]
)
def test_a_bounded_function_does_not_hide_a_part_with_no_value(inner, certified):
    ranged = {"parameters.k": 1, "uncertainty.parameter_ranges": {"k": [0, 1]}}
    assert lag(ranged | {"uncertainty.f": f"k*tanh(x1 + {inner})"}).certified == certified


def test_a_range_in_a_matrix_is_not_covered():
    # The plant is unstable at k = −20, far beyond what the filter can hold.
    ranged = {"parameters.k": 1, "uncertainty.parameter_ranges": {"k": [-20, 1]}}
    found = lag(ranged | {"uncertainty.f": "0.01*k*sin(t)"}, {"A": "-k", "B": 1, "C": 1})
    for certificate in found.certificates.values():
        assert "plant.A" in [reason.key for reason in certificate.uncovered]
    assert "the ranges of k in f" in found.certificates["loop"].covers
