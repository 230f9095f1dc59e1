import re
from dataclasses import replace

import numpy as np
import pytest
from locations import SPECS

from l1ctl.certify.sharp.gains import SharpGains
from l1ctl.defaults.choose import design
from l1ctl.design.build import build_controller
from l1ctl.errors import SpecError
from l1ctl.lti.system import Rational
from l1ctl.spec.load import dump_spec, load_spec, parse_spec, spec_from_mapping, with_overrides
from l1ctl.study.margin import simulated as margin
from l1ctl.study.margin.whole_loop import own_loop
from l1ctl.study.tune.bound.aims import EstimatedGains
from l1ctl.study.tune.bound.delay import linear_margin, simulated_margin
from l1ctl.study.tune.bound.run import tune_for_bound as tune
from l1ctl.study.tune.keys import tuned_keys

MILD = load_spec(SPECS / "mild.yaml")
ONLY_Q = ("filter", "controller.alpha", "controller.K_v", "controller.P_y")


@pytest.fixture(scope="module")
def tuned():
    progress = []
    return tune(MILD, progress=progress.append), progress


def reloaded(spec):
    return design(parse_spec(dump_spec(spec)))


def test_mild_is_certified_within_one_and_a_half_times_its_peak(tuned):
    result, progress = tuned
    found = reloaded(result.spec)
    assert result.met and found.certified and not found.chosen
    assert found.adaptation.gamma == (500, 500, 500)
    assert found.guarantee.x_max.max() <= 3.6
    assert found.adaptation.sigma_max > 1.9 * found.loop.box["sigma_hat"].max()
    assert progress == sorted(progress) and progress[-1] == 1


def test_neither_margin_falls_and_nothing_speeds_up_much(tuned):
    result, _ = tuned
    # Adaptation is fast here, so the linear model and the nonlinear runs nearly agree.
    assert result.margins_before.linear == pytest.approx(result.margins_before.simulated, rel=0.05)
    assert result.margins_before.worst.condition.plant.omega == 1.2
    assert result.margins_after.linear >= result.margins_before.linear
    assert result.margins_after.simulated >= result.margins_before.simulated

    def speeds(c):
        gain = c.C_m @ c.B_bar
        modes = [np.abs(np.linalg.eigvals(A)).max() for A in (c.A_v, c.D.A, c.Z.A)]
        return np.array([(gain.T @ c.P_y @ gain).item(), c.alpha, *modes])

    ratios = speeds(result.after.controller) / speeds(result.before.controller)
    assert ratios[0] <= 1 and (ratios <= 4.01).all()


def test_the_trade_passes_through_the_tuned_design(tuned):
    result, _ = tuned
    bandwidths, margins, bounds = np.transpose([list(vars(row).values()) for row in result.trade])
    assert (np.diff(bandwidths) > 0).all() and (np.diff(margins) < 0).all()
    middle = len(bounds) // 2
    assert margins[middle] == pytest.approx(result.margins_after.linear, rel=2e-3)
    assert bounds[middle] == pytest.approx(result.after.guarantee.x_max.max(), rel=0.04)


@pytest.fixture
def linear_simulation(monkeypatch):
    """Stand in for the simulated margin with 80% of the linear one."""

    def simulated(found):
        value = 0.8 * own_loop(found).loop.delay_margin + found.spec.effects.input_delay.max()
        return margin.Threshold(value, value, 1.0)

    monkeypatch.setattr("l1ctl.study.tune.bound.delay.delay_margin", simulated)


@pytest.fixture
def few_sweeps(monkeypatch, linear_simulation):
    monkeypatch.setattr("l1ctl.study.tune.bound.run._SWEEPS", (2,))


def test_the_simulated_margin_is_what_can_be_added_at_the_worst_gain():
    spec = parse_spec(
        """
        plant: {A: -1, B: 1}
        uncertainty: {omega_range: [1, 2], omega: 1}
        filter: {D: 2/s}
        controller: {gamma: [1e-6, 1e-6, 1e4], alpha: 200, P_y: 4, theta_max: 0, sigma_max: 1000}
        effects: {input_delay: 0.1}
        """
    )
    found = design(spec)
    # So fast an estimate leaves the loop 2ω/s, whose delay margin is π/(4ω).
    spare = simulated_margin(found, linear_margin(found).worst.condition)
    assert spare == pytest.approx(np.pi / 8 - 0.1, rel=0.05)


def test_the_demand_that_is_named_is_the_one_to_relax(few_sweeps):
    steep = {"uncertainty.f": "3*x1*sin(t)", "uncertainty.omega_range": [0.8, 1]}
    spec, pinned = with_overrides(MILD, steep), ("filter.Z", "controller.Q", *ONLY_Q[1:])
    failed = tune(spec, pinned=pinned, min_delay_margin=0.5)
    (margin,) = re.findall(r"one is with --min-delay-margin (\S+)$", failed.reason)
    assert not failed.met
    assert tune(spec, pinned=pinned, min_delay_margin=float(margin)).after.certified


def test_a_sampled_loop_is_tuned_to_stay_within_its_limit(few_sweeps):
    real = {"controller.sample_time": 0.01, "controller.substeps": 10, "effects.saturation": 10}
    spec = with_overrides(MILD, real | {"controller.gamma": 100, "controller.theta_max": 1})
    assert not design(spec).certified
    assert reloaded(tune(spec, pinned=ONLY_Q).spec).guarantee.u_applied_max[0] <= 10


def test_an_ode_beyond_intervals_is_tuned_for_its_declared_class(few_sweeps):
    plant = {"ode": {"a": "-a + u + 0.1*z", "z": "cos(t)"}, "extra_states": {"z": 0}, "C": 1}
    declared = {"omega_range": [0.8, 1.2], "b_0": 0.1, "d": 0, "b": 0.1}
    spec = spec_from_mapping({"plant": plant | {"states": ["a"]}, "uncertainty": declared})
    result = tune(spec)
    assert result.met and result.after.guarantee.by == "sharp"


def test_pinned_keys_stay_and_the_result_repeats(linear_simulation):
    first, second = (tune(MILD, pinned=ONLY_Q, max_gamma=2000) for _ in range(2))
    document = first.spec.document
    assert first.met and dump_spec(first.spec) == dump_spec(second.spec)
    assert document["filter"] == MILD.document["filter"] and document["controller"]["gamma"] == 2000
    for key in ("alpha", "K_v", "P_y"):
        assert document["controller"][key] == MILD.document["controller"][key]


def test_the_filter_slows_until_the_simulated_margin_is_met(linear_simulation):
    result = tune(MILD, pinned=("filter.Z", *ONLY_Q[1:]), min_delay_margin=0.8)
    assert result.met and result.margins_after.simulated >= 0.8
    assert result.margins_after.linear < 2


def test_a_certified_input_is_never_made_worse(linear_simulation):
    spec = with_overrides(MILD, {"controller.theta_max": 0, "controller.sigma_max": 100})
    result = tune(spec, pinned=(*ONLY_Q, "controller.Q"))
    assert result.met and "own design" in result.reason
    assert result.after.adaptation == design(spec).adaptation


def test_the_academic_example_certifies_for_a_part_of_f(few_sweeps):
    result = tune(load_spec(SPECS / "academic.yaml"), pinned=ONLY_Q)
    assert not result.met and not result.after.certified and result.rho_0_scale is None
    scale, found = result.f_scale.scale, reloaded(result.f_scale.design.spec)
    assert found.certified and f"{scale:g} times f" in result.reason
    assert found.ideal.bounds.b_0 == pytest.approx(2.8 * scale)


def test_too_large_an_initial_set_certifies_for_a_part_of_it(few_sweeps):
    spec = with_overrides(MILD, {"uncertainty.f": "0.02*x1^2", "uncertainty.rho_0": 500})
    part = tune(spec, pinned=ONLY_Q).rho_0_scale
    found = reloaded(part.design.spec)
    assert found.certified and found.spec.uncertainty.rho_0 == pytest.approx(500 * part.scale)


@pytest.mark.parametrize(
    ("change", "demands", "word"),
    [
        ({"uncertainty.f": "1/x1"}, {}, "nothing can be certified"),
        ({}, {"pinned": ["controller"], "max_gamma": 100}, "pinned above"),
        ({}, {"pinned": ["filter.D"], "min_delay_margin": 1}, "only 0.204 s"),
    ],
)
def test_demands_that_cannot_be_met(change, demands, word):
    result = tune(with_overrides(MILD, change), **demands)
    assert not result.met and word in result.reason


@pytest.mark.parametrize(
    "demands", [{"pinned": ["alpha"]}, {"max_gamma": 0}, {"min_delay_margin": float("nan")}]
)
def test_bad_demands_are_refused(demands):
    with pytest.raises(SpecError):
        tune(MILD, **demands)


@pytest.mark.parametrize("name", ["mild", "two-input"])
def test_the_estimate_follows_the_proved_gains(name):
    spec = load_spec(SPECS / f"{name}.yaml")
    problem = build_controller(spec), spec.uncertainty.omega_range
    quick, proved = EstimatedGains(*problem), SharpGains(*problem)
    assert quick.from_f == pytest.approx(proved.from_f, rel=0.02, abs=1e-9)
    for ours, theirs in zip(quick.routes, proved.energy_routes, strict=True):
        assert ours.gain == pytest.approx(theirs.gain, rel=0.02)
        assert ours.start() == pytest.approx(theirs.start(), rel=0.02)


def test_a_written_filter_reads_back():
    D = Rational((-2.0, 6.0), (0.5, -0.25, 0.0, 2.0, 0.0))
    keys = tuned_keys(replace(MILD, filter=replace(MILD.filter, D=((D,),))), 4)
    ((read,),) = with_overrides(MILD, keys).filter.D
    value = [np.polyval(r.num, 1 + 2j) / np.polyval(r.den, 1 + 2j) for r in (D, read)]
    assert value[0] == pytest.approx(value[1])


def test_a_users_pid_stays_and_so_does_a_demand_on_the_filter(few_sweeps):
    keys = {
        "plant": {"tf": "1/(s + 1)"},
        "baseline": {"pid": {"kp": 1, "ki": 1}},
        "uncertainty": {"omega_range": [0.8, 1.2], "f": 0.5},
        "filter": {"max_noise_gain": 4},
        "controller": {"sample_time": 0.1},
    }
    result = tune(spec_from_mapping(keys), pinned=("controller.K_v", "controller.Q"))
    tuned = reloaded(result.spec)
    assert result.met and tuned.certified and tuned.spec.document["baseline"] == keys["baseline"]
    assert own_loop(tuned).noise_gain[0] <= 4
