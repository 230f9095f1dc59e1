"""What a real loop gets by default: its filter, its demands, and the estimates that adapt."""

import functools
import itertools

import control
import numpy as np
import pytest
from shipped import shipped_design

from l1ctl.defaults.choose import design
from l1ctl.design import designed_filter
from l1ctl.design.build import preferred_plan
from l1ctl.design.filter_summary import filter_summary
from l1ctl.design.gains import controller_substeps
from l1ctl.design.offset import leaves_offset
from l1ctl.errors import DesignError, SpecError
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.memo import freeze
from l1ctl.output.data import design_data
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping, with_overrides
from l1ctl.study.margin.whole_loop import every_loop

T = 0.02
LAG = {
    "plant": {"tf": "2/((s + 1)*(s + 2))"},
    "uncertainty": {"omega_range": [0.7, 1.3]},
    "hardware": {"input_delay": 0.1},
    "controller": {"sample_time": T},
    "reference": 1,
}
# A mass on a spring of uncertain stiffness, with a load at 3 s.
SPRING = {
    "parameters": {"k": 2},
    "plant": {"ode": {"p": "v", "v": "u - k*p - v + 0.2*step(t - 3)"}, "C": [1, 0]},
    "uncertainty": {"omega_range": [0.8, 1.2], "parameter_ranges": {"k": [1, 4]}},
    "hardware": {"actuator_lag": 0.1, "noise": 0.001},
    "controller": {"sample_time": T},
    "filter": {"max_sensitivity": 1.5, "max_noise_gain": 30, "order": 4},
}
# Two tanks with both levels measured. The second one springs a leak.
TANKS = {
    "plant": {"ode": {"h2": "h1 - h2 - 0.3*step(t - 5)", "h1": "u - h1"}},
    "uncertainty": {"omega_range": [0.9, 1.1]},
    "controller": {"sample_time": 0.05},
    "filter": {"order": 3},
    "reference": 1,
    "simulation": {"t_end": 80},
}
HEATER = {
    "plant": {"A": [-0.1], "B": [0.1]},
    "uncertainty": {"omega_range": [1, 10], "omega": 10},
    "hardware": {"input_delay": 2, "actuator_lag": 2},
    "controller": {"sample_time": 0.2},
}


def spec_of(document, **keys):
    return spec_from_mapping(document, {k.replace("__", "."): v for k, v in keys.items()})


@functools.cache
def lag_design():
    return design(spec_of(LAG))


def loop_gain(made, plant, T=T):
    """L at the plant's input on a dense grid, by python-control."""
    steps = controller_substeps(made, T)
    L = LinearLoop(made.controller, made.adaptation, made.spec.hardware, T, steps).at_input(plant)
    system = control.ss(*vars(L).values(), T)
    assert abs(control.feedback(system).poles()).max() < 1
    return system(np.exp(1j * np.geomspace(1e-3 * T, 0.999 * np.pi, 600)))


def least_margins(made):
    loops = every_loop(made)
    return tuple(min(one.margin(k) for one in loops) for k in ("gain_margin", "phase_margin"))


@pytest.fixture
def no_solver(monkeypatch):
    def refuse():
        monkeypatch.setattr(designed_filter, "filter_for_loop", None)

    return refuse


def test_a_real_loop_gets_a_designed_filter_and_a_linear_law():
    made = lag_design()
    assert made.certified and not made.warnings
    assert made.chosen["controller.feedforward"] == "direct"
    assert made.chosen["controller.adapt"] == ["sigma"]
    assert "controller.integral" not in made.chosen
    gain, phase = least_margins(made)
    assert 1 <= min(gain / 2, phase / 35) < 1.1
    summary = design_data(made)["filter"]
    assert (summary["origin"], summary["adapts"]) == ("designed", ["sigma"])
    assert summary["binding"]["name"] in [use["name"] for use in summary["demands"]]


def test_the_ideal_loop_keeps_the_papers_law():
    made = design(spec_of(LAG, hardware=None, controller=None))
    assert not (made.adaptation.holds_omega or made.controller.is_direct)
    assert filter_summary(made).origin == "ideal"


def test_the_chosen_keys_rebuild_the_controller_without_the_solver(no_solver):
    made = lag_design()
    no_solver()
    again = design(with_overrides(spec_of(LAG), made.chosen))
    assert freeze((again.controller, again.adaptation)) == freeze(
        (made.controller, made.adaptation)
    )


def test_the_filter_pasted_back_alone_gives_the_same_feedback():
    made = lag_design()
    pasted = design(spec_of(LAG, filter__D=made.chosen["filter.D"]))
    assert not pasted.controller.is_direct
    assert least_margins(pasted) == pytest.approx(least_margins(made))
    assert simulate(pasted).signals["y"][-1] == pytest.approx(1, abs=0.01)


def test_stated_demands_hold_over_the_ranges():
    made, peaks = design(spec_of(SPRING)), []
    for k, omega in itertools.product(np.linspace(1, 4, 7), (0.8, 1.2)):
        plant = LinearPlant(np.array([[0, 1], [-k, -1]]), np.eye(2)[:, 1:], np.eye(2)[:1], omega)
        L = loop_gain(made, plant)
        peaks.append(abs(np.array([1 / (1 + L), L / (1 + L)])).max())
    assert 1.47 < max(peaks) <= 1.5
    assert max(one.noise_gain[0] for one in every_loop(made)) <= 30
    assert len(made.controller.D.A) <= 4


def test_neither_draws_nor_effects_reach_the_design(no_solver):
    stated = preferred_plan(spec_of(SPRING)).controller
    no_solver()
    drawn = {"parameters__k": 3.3, "plant__nominal": {"k": 2}, "uncertainty__omega": 0.85}
    run = {"effects__input_delay": 0.3, "effects__noise": 0.1, "hardware__seed": 4, "reference": 7}
    assert freeze(preferred_plan(spec_of(SPRING, **drawn, **run)).controller) == freeze(stated)


def test_a_delay_with_a_range_is_designed_for():
    keys = {"parameters__late": 0.1, "hardware__input_delay": "late", "filter__order": 3}
    made = design(spec_of(LAG, uncertainty__parameter_ranges={"late": [0.06, 0.3]}, **keys))
    gain, phase = least_margins(made)
    assert gain >= 2 and phase >= 35


def test_the_noise_in_a_run_keeps_its_demand():
    keys = {"hardware__noise": 0.01, "filter__max_noise": 0.02, "filter__order": 3}
    made = design(spec_of(LAG, reference=0, uncertainty__omega=1.3, simulation__t_end=200, **keys))
    assert simulate(made).signals["u_applied"].std() == pytest.approx(0.02, rel=0.06)


def test_a_demand_that_cannot_be_met_is_an_error_that_names_it():
    # Any controller that holds 1/(s − 1) behind a delay of 0.3 s has |T| ≥ exp(0.3) somewhere.
    keys = {"plant": {"tf": "1/(s - 1)", "poles": [-1]}, "hardware__input_delay": 0.3}
    with pytest.raises(DesignError, match=r"Relax filter\.max_sensitivity"):
        design(spec_of(LAG, filter={"max_sensitivity": 1.2, "order": 1}, **keys))


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"filter__max_sensitivity": 1}, SpecError, "must be above 1"),
        ({"filter__max_noise": 0.1}, SpecError, "no noise to limit"),
        ({"filter__order": 4, "controller__adapt": ["omega", "sigma"]}, DesignError, "ω̂ is held"),
        ({"filter__D": "-1/(s*(s + 1))"}, DesignError, "unstable at ω = 0.7"),
    ],
)
def test_refusals(keys, error, words):
    with pytest.raises(error, match=words):
        design(spec_of(LAG, **keys))


def test_a_given_filter_is_judged_by_the_demands():
    def warned(**demands):
        return set(dict(design(spec_of(LAG, filter={"D": "3/(s*(s/9 + 1))", **demands})).warnings))

    assert not warned(max_sensitivity=3, max_noise_gain=1000, order=2)
    strict = {"max_sensitivity": 1.05, "max_noise_gain": 0.5, "order": 1}
    assert warned(**strict) == {f"filter.{key}" for key in strict}


def test_a_filter_with_no_integrator_holds_omega_and_is_warned_of():
    made = design(spec_of(LAG, filter__D="2/(s + 1)^2"))
    assert made.adaptation.holds_omega
    assert "leaves an offset" in dict(made.warnings)["filter.D"]


def test_integral_action_comes_on_for_an_unmatched_load():
    made = design(spec_of(TANKS))
    assert made.chosen["controller.integral"] > 0
    assert simulate(made).signals["y"][-1, 0] == pytest.approx(1, abs=0.01)
    gain, phase = least_margins(made)
    assert gain >= 2 and phase >= 35
    without = design(spec_of(TANKS, controller__integral=0))
    assert abs(simulate(without).signals["y"][-1, 0] - 1) > 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {"plant__ode": {"h2": "h1 - h2", "h1": "u - h1 - 0.3*step(t - 5)"}},
        {"plant__C": [1, 0]},
    ],
)
def test_a_load_that_the_law_cancels_needs_no_integral_action(keys):
    spec = spec_of(TANKS, filter={"D": "2/(s*(s/9 + 1))"}, **keys)
    made = design(spec)
    assert not leaves_offset(spec, made.controller)
    assert simulate(made).signals["y"][-1, 0] == pytest.approx(1, abs=0.01)


def test_a_wide_range_of_gains_is_stable_at_power_up():
    gain, phase = least_margins(design(spec_of(HEATER, filter__order=2)))
    assert gain >= 2 and phase >= 35


def test_omega_is_held_where_its_moving_would_cost_the_margins():
    keys = {"uncertainty__omega_range": [0.05, 1.3], "filter__D": "3/(s*(s/9 + 1))"}
    held = design(spec_of(LAG, **keys))
    moving = design(spec_of(LAG, controller__adapt=["omega", "theta", "sigma"], **keys))
    assert "omega" not in held.chosen["controller.adapt"]
    assert least_margins(moving)[0] < 2 < least_margins(held)[0]
    assert "omega" in design(spec_of(LAG, filter__D="1/(s*(s/9 + 1))")).chosen["controller.adapt"]


def test_a_held_omega_costs_no_substeps():
    def substeps(size):
        keys = {"filter__D": "1/(s*(s/9 + 1))", "controller__gamma": 500, "reference": size}
        made = design(spec_of(LAG, controller__adapt=["sigma"], **keys))
        return controller_substeps(made, T)

    assert substeps(1e4) == substeps(1)


def test_a_gentler_filter_is_taken_where_only_that_is_certified():
    limits = {"hardware__actuator_lag": 0.02, "hardware__rate_limit": 60}
    made = design(spec_of(LAG, **limits))
    assert made.certified and made.origin.kind == "plain"
    # A step of r that goes around the filter asks the lag for a rate of 2/0.02.
    assert not design(spec_of(LAG, filter__order=2, **limits)).certified


def test_a_pid_that_integrates_gets_no_second_integrator():
    pid = {"pid": {"kp": 1, "ki": 0.5}}
    made = design(spec_of(LAG, baseline=pid, filter__order=3, uncertainty__f="step(t - 1)"))
    assert abs(np.linalg.eigvals(made.controller.D.A)).min() > 1e-3
    again = design(with_overrides(made.spec, made.chosen))
    assert not again.warnings
    errors = [simulate(again, adaptive).signals for adaptive in (True, False)]
    with_l1, alone = (abs(run["y"] - run["y_m"]).mean() for run in errors)
    assert with_l1 < 0.5 * alone


def test_an_unstable_zero_makes_the_loop_real():
    plant = {"tf": "(1 - s/3)/(s + 1)^2"}
    made = design(spec_of(LAG, plant=plant, hardware=None, controller=None))
    assert filter_summary(made).unstable_zeros == (pytest.approx((3, 0)),)
    assert made.origin.kind == "designed" and made.certified
    assert simulate(made).signals["y"][-1] == pytest.approx(1, abs=0.01)


def test_rohrs_plant_settles_once_its_fast_poles_are_stated():
    stated = {"parameters.a": 229, "uncertainty.parameter_ranges": {"a": [150, 300]}}
    ode = {"plant.ode.w_rate": "a*(u - w) - 30*w_rate", "controller.sample_time": 0.01}
    made = shipped_design("rohrs", stated | ode)
    assert simulate(made).behaviour == "settles"
    assert least_margins(made)[1] >= 35
