import functools
from dataclasses import replace

import control
import numpy as np
import pytest

from l1ctl.design.build import build_controller
from l1ctl.design.optimal_filter.candidate import LEAST_DAMPING, Candidate, lowpass
from l1ctl.design.optimal_filter.cut import Case, closed_loop, cut_at_filter
from l1ctl.design.optimal_filter.demands import SHARE_OF_RANGE, Demands
from l1ctl.design.optimal_filter.estimator import estimator_speed, fastest_pole
from l1ctl.design.optimal_filter.for_loop import filter_for_loop, with_filter
from l1ctl.design.optimal_filter.load_error import LoadError
from l1ctl.design.optimal_filter.program import convex_step
from l1ctl.design.optimal_filter.response import LoopData, Response
from l1ctl.design.optimal_filter.result import poles_and_zeros
from l1ctl.design.true_plant import model_plant
from l1ctl.errors import DesignError
from l1ctl.law.loop import LinearLoop
from l1ctl.law.projection import Adaptation
from l1ctl.law.rates import linear_rate
from l1ctl.spec.load import spec_from_mapping

T = 0.02
LAGS = {"tf": "1/(s + 1)^3"}
COUPLED = {"A": [[-1, 0.5], [0, -2]], "B": [[1, 0.3], [-0.2, 1]], "C": [[1, 0], [0, 1]]}
STRICT = Demands(max_sensitivity=1.6, max_noise_gain=20)


def make_loop(plant, hardware=None, D="0.1/(s*(s/5 + 1)^2)", sample_time=T, omega_hat=1.0, **keys):
    """With ω̂ held, and an estimator at 100 rad/s."""
    sampling = {"sample_time": sample_time} if sample_time else {}
    document = {
        "plant": plant,
        "hardware": hardware or {},
        "uncertainty": {"omega_range": [omega_hat, omega_hat]},
        "filter": {"D": D},
        "controller": {"alpha": 100, "P_y": 1, **sampling},
    }
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    c = build_controller(spec_from_mapping(document, keys))
    document["controller"]["P_y"] = 100**2 / 500 * c.W.T @ c.W + 1e-6 * np.eye(len(c.C_m))
    spec = spec_from_mapping(document, keys)
    sets = Adaptation((500.0,) * 3, (omega_hat, omega_hat), 0.0, 1.0)
    return LinearLoop(build_controller(spec), sets, spec.hardware, sample_time, 8, omega_hat)


def plants_of(loop, gains=(1.0,)):
    return [Case(model_plant(loop.controller, gain, None)) for gain in gains]


def installed(loop, D):
    return with_filter(loop, D, cut_at_filter(loop, plants_of(loop)).interactor)


def loop_gain(loop, case):
    """L on a dense grid, by python-control."""
    L, frequencies = loop.at_input(case.plant), np.geomspace(1e-3, np.pi / T * 0.999, 1500)
    return control.ss(*vars(L).values(), T)(np.exp(1j * frequencies * T))


def step_of_load(loop, case, seconds=60):
    G = closed_loop(loop, case.plant).part(["load"], ["y"])
    system = control.ss(*vars(G).values(), T)
    return control.step_response(system, np.arange(0, seconds, T)).outputs


@functools.cache
def three_lags(demands=STRICT):
    loop = make_loop(LAGS)
    return loop, filter_for_loop(loop, plants_of(loop), demands, T)


CUTS = {
    "ideal actuator": (LAGS, {}, T),
    "delay and lag": (LAGS, {"input_delay": 0.05, "actuator_lag": 0.1}, T),
    "continuous": (LAGS, {"actuator_lag": 0.1}, None),
    "state feedback": ({**COUPLED, "poles": [-3, -4]}, {"actuator_lag": [0.05, 0.1]}, T),
    "observer": ({"tf": "1/(s^2 - 1)", "poles": [-2, -3], "feedback": "observer"}, {}, T),
    "a PID": (LAGS, {"input_delay": 0.05}, T),
    "added to an observer": ({"tf": "1/s^2", "poles": [-2, -3], "feedback": "observer"}, {}, T),
    "integral action": ({"A": [[-1, 1], [0, -2]], "B": [0, 1]}, {"actuator_lag": 0.1}, T),
    "an unstable zero": ({"tf": "(1 - s/4)/(s + 1)^2"}, {}, T),
}
KEYS = {
    "a PID": {"baseline__pid": {"kp": 1, "ki": 0.4, "kd": 0.5, "derivative_lag": 0.1}},
    "added to an observer": {"controller__add_on": True},
    "integral action": {"controller__integral": 0.3, "controller__feedforward": "direct"},
}


@pytest.mark.parametrize("name", CUTS)
def test_the_cut_loop_with_a_filter_put_back_is_the_exact_loop(name):
    plant, hardware, sample_time = CUTS[name]
    loop = make_loop(plant, hardware, sample_time=sample_time, omega_hat=1.2, **KEYS.get(name, {}))
    plants = plants_of(loop, (0.9,))
    cut = cut_at_filter(loop, plants)
    data = LoopData(cut, 140.0)
    # Its lags reach past the Nyquist frequency, so that the folded frequencies count.
    C = lowpass(2.0, 120.0, data.lags + 1, None).raised(5.0)
    C = replace(C, X=C.X * [1, 1.5])
    exact = closed_loop(installed(loop, poles_and_zeros(C, 1.2, 12)), plants[0].plant)
    G = exact.part(["added", "load", "noise"], ["y", "command"])
    points = np.exp(1j * data.frequencies * T) if sample_time else 1j * data.frequencies
    expected = control.ss(*vars(G).values(), sample_time or 0)(points).transpose(2, 0, 1)
    errors = abs(Response(data, C).closed[0] - expected).max(axis=0)
    assert (errors <= 0.01 * abs(expected).max(axis=0) + 1e-9)[:, data.m :].all()


@pytest.mark.parametrize("name", ["ideal actuator", "state feedback"])
def test_the_derivatives_match_differences(name):
    loop = make_loop(*CUTS[name][:2])
    data = LoopData(cut_at_filter(loop, plants_of(loop, (1.3,))), 140.0)
    C = lowpass(1.0, 8.0, data.lags, None).raised(3.0)
    direction = 1e-6 * np.concatenate([C.X[1:], -0.5 * C.Y[1:]])
    before, after = Response(data, C), Response(data, C.moved(direction))
    points, rows = np.arange(len(data.frequencies)), np.eye(before.closed.shape[2])[None]
    slopes = before.derivative(0 * points, points, rows, slice(None))
    change = (after.closed - before.closed)[0]
    assert (
        abs(np.einsum("feij,e->fij", slopes, direction) - change).max() < 1e-4 * abs(change).max()
    )


def test_the_load_error_is_that_of_a_step_response_that_changes_sign():
    loop = make_loop({"tf": "1/((s + 1)*(s^2 + 0.3*s + 1))"})
    plants, C = plants_of(loop), lowpass(2.0, 6.0, 2, None)
    data = LoopData(cut_at_filter(loop, plants), 140.0)
    y = step_of_load(installed(loop, poles_and_zeros(C, 1.0, 12)), plants[0])
    assert abs(y).sum() > 2 * y.sum()
    assert LoadError(data)(Response(data, C)) == pytest.approx(abs(y).sum() * T, rel=0.03)


def test_a_step_finds_the_nearest_point_of_a_disk_and_its_price():
    # The least −3 x₁ − 4 x₂ on ‖x‖ ≤ 1 + e is −5 (1 + e).
    disk, no_floors = np.eye(3)[None], np.zeros((0, 3))
    step = convex_step(
        np.array([-3.0, -4.0]), np.zeros((1, 2)), [disk], np.array([99.0]), no_floors
    )
    assert step.x == pytest.approx([0.6, 0.8], abs=1e-3)
    assert (step.prices[0], step.excess[0]) == pytest.approx((5, 0), abs=1e-3)


def test_it_beats_the_best_pid_within_the_same_limits():
    loop, designed = three_lags()
    filtered, plant, z = installed(loop, designed.D), plants_of(loop)[0], control.tf([1, 0], 1, T)
    L = loop_gain(filtered, plant)
    P = control.sample_system(control.tf(1, [1, 3, 3, 1]), T)
    frequencies = np.geomspace(1e-3, np.pi / T * 0.999, 1500)
    assert 1.58 < abs(1 / (1 + L)).max() <= 1.6
    assert abs(L / (1 + L)).max() <= 1.6
    assert abs(L / (1 + L) / P(np.exp(1j * frequencies * T))).max() <= 20
    # The PID that a global search finds for this plant and these limits.
    s = 2 / T * (z - 1) / (z + 1)
    pid = 2.849 + 1.755 / s + 2.226 * s / (0.1298 * s + 1)
    loaded = control.feedback(control.ss(P), control.ss(pid))
    of_pid = abs(control.step_response(loaded, np.arange(0, 60, T)).outputs).sum()
    assert abs(step_of_load(filtered, plant)).sum() < 0.75 * of_pid
    assert designed.D.order <= 6
    assert T * linear_rate(filtered.controller, 1.0) <= 8


def test_the_same_demands_give_the_same_text_and_it_pastes_back():
    loop, designed = three_lags()
    assert str(filter_for_loop(loop, plants_of(loop), STRICT, T).D) == str(designed.D)
    plant, pasted = plants_of(loop)[0], make_loop(LAGS, D=str(designed.D))
    assert loop_gain(pasted, plant) == pytest.approx(loop_gain(installed(loop, designed.D), plant))


def test_the_price_of_a_demand_foretells_what_relaxing_it_gives():
    strict, relaxed = three_lags()[1], three_lags(replace(STRICT, max_sensitivity=1.76))[1]
    assert "peak of S of 1.6 binds" in strict.note
    foretold = 1 - 1.1 ** -sum(use.price for use in strict.demands if "sensitivity" in use.name)
    assert 1 - relaxed.load_error / strict.load_error == pytest.approx(foretold, abs=0.04)


def test_the_order_has_a_cap_and_a_floor():
    capped = three_lags(replace(STRICT, order=3))[1]
    assert capped.D.order == 3
    assert capped.load_error > three_lags()[1].load_error
    with pytest.raises(DesignError, match=r"filter\.order is 2.*at least 3 poles"):
        three_lags(replace(STRICT, order=2))


def test_the_default_margins_and_noise_hold_on_every_plant():
    loop = make_loop(LAGS, {"input_delay": 0.1, "noise": 0.01, "saturation": 2})
    plants = plants_of(loop, (1.0, 0.6, 1.5))
    designed = filter_for_loop(loop, plants, Demands(order=5), T)
    filtered, margins, spreads = installed(loop, designed.D), [], []
    for plant in plants:
        L = loop_gain(filtered, plant)
        crossing = (np.diff(np.sign(L.imag)) != 0) & (L.real[1:] < 0)
        gain = np.exp(abs(np.log(abs(L[1:][crossing]))).min())
        phase = abs(np.angle(-L[1:][np.diff(abs(L) > 1)], deg=True)).min()
        margins.append(min(gain / 2, phase / 35))
        G = closed_loop(filtered, plant.plant).part(["noise"], ["command"])
        spreads.append(0.01 * np.sqrt(G.C @ control.dlyap(G.A, G.B @ G.B.T) @ G.C.T + G.D**2))
    assert not designed.missed
    assert 0.98 < min(margins) < 1.1
    assert 0.95 * 2 * SHARE_OF_RANGE < np.max(spreads) <= 2 * SHARE_OF_RANGE


def test_several_inputs_keep_the_peak_of_the_whole_sensitivity():
    loop = make_loop(COUPLED, {"input_delay": [0.1, 0.2]})
    plants = plants_of(loop, (1.0, 1.3))
    designed = filter_for_loop(loop, plants, replace(STRICT, order=2), T)
    L = np.array([loop_gain(installed(loop, designed.D), plant) for plant in plants])
    S = np.linalg.inv(np.eye(2) + L.transpose(0, 3, 1, 2))
    assert 1.55 < np.linalg.norm(S, 2, axis=(2, 3)).max() <= 1.6


def test_a_baseline_that_integrates_gets_no_second_integrator():
    # The second state is ∫y, so the baseline is a PI controller, and only y is judged.
    plant = {"A": [[-1, 0], [1, 0]], "B": [1, 0], "C": [[1, 0], [0, 1]], "K": [0.5, 0.5]}
    loop = make_loop(plant, {"input_delay": 0.2})
    loop = replace(loop, controller=replace(loop.controller, tracked=(0,)))
    designed = filter_for_loop(loop, plants_of(loop), replace(STRICT, order=3), T)
    assert not designed.D.integrates
    # The PI alone leaves ∫y = 1/k_i = 2.
    assert abs(step_of_load(installed(loop, designed.D), plants_of(loop)[0])).sum() * T < 0.5


def test_a_demand_that_cannot_be_met_is_named():
    # Any controller that holds 1/(s − 1) behind a delay of 0.3 s has |T| ≥ exp(0.3) somewhere.
    loop = make_loop({"tf": "1/(s - 1)", "poles": [-1]}, {"input_delay": 0.3})
    with pytest.raises(DesignError, match=r"max_sensitivity, which asks for .* 1\.2, raise"):
        filter_for_loop(loop, plants_of(loop), Demands(max_sensitivity=1.2, order=2), T)


def test_a_family_that_no_filter_holds_is_refused():
    loop = make_loop({"tf": "1/(s + 1)"})
    with pytest.raises(DesignError, match="Narrow those ranges"):
        filter_for_loop(loop, plants_of(loop, (1.0, -1.0)), Demands(), T)


def test_stray_poles_are_brought_into_their_region():
    Y = np.poly([3.0, -500.0, -0.01 + 2j, -0.01 - 2j]).real[::-1]
    poles = Candidate(np.ones(1), Y / Y[0], True).confined(100.0).poles
    assert np.sort(abs(poles)) == pytest.approx([2, 2, 3, 99], rel=1e-3)
    assert (-poles.real >= LEAST_DAMPING * abs(poles)).all()


@pytest.mark.parametrize("substeps", [2, 8])
def test_the_estimator_and_the_poles_fit_the_substeps(substeps):
    speed = estimator_speed(-np.eye(2), 1.0, 0.013, substeps)
    assert substeps / 3 < 0.013 * speed < 0.013 * fastest_pole(speed) < substeps
