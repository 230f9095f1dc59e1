"""The envelope: what it scales, and that an independent run keeps to it and nearly reaches it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from certify.first_order_loop import FirstOrderLoop

import l1ctl
from l1ctl.certify.loop.search import search
from l1ctl.defaults.choose import design
from l1ctl.export.templating import guarantee_text
from l1ctl.spec.load import spec_from_mapping

LIMITED = FirstOrderLoop(limits=(-1.0, 1.0, np.inf))
SAMPLED = replace(LIMITED, sample_time=0.02)
both = pytest.mark.parametrize("loop", [LIMITED, SAMPLED], ids=["continuous", "sampled"])


def designed(loop, changes):
    return design(spec_from_mapping({"name": "envelope"}, loop.document() | changes))


def envelope(loop, changes):
    made = designed(loop, changes)
    assert not made.certified
    return made.envelope


def as_ode(rate):
    return {"plant": {"ode": {"x": rate}, "inputs": ["u"], "C": 1}}


def assert_nearly_reached(run, proved, slack=1.25):
    """The run's command stays within the bound and the limit of 1, and comes close to them."""
    peak = np.abs(run["u"]).max()
    assert peak <= proved.u_applied_max[0] <= 1
    assert np.abs(run["x"]).max() <= proved.x_max[0]
    assert slack * peak >= 1


@both
def test_the_reference_is_scaled(loop):
    proved = envelope(loop, {"reference": "5*sin(t)"})
    assert proved.r_max[0] == pytest.approx(5 * proved.scale, rel=2e-3)
    assert proved.why.key == "effects.saturation"
    assert_nearly_reached(loop.worst_run("u", "r", 0, 5 * proved.scale, 0.04, 2), proved)


@both
def test_the_start_is_scaled(loop):
    proved = envelope(loop, {"uncertainty.rho_0": 20, "uncertainty.f": "-3*x1"})
    assert proved.rho_0 == 20 * proved.scale < 20
    assert_nearly_reached(loop.run(3, 0.005, x0=proved.rho_0, g=lambda x, u: -3 * x), proved)


@both
def test_a_load_is_scaled_and_the_noise_is_not(loop):
    proved = envelope(loop, {"uncertainty.f": "4*cos(t)", "effects.noise": 0.01})
    assert proved.assumes == ("the sensors' noise stays within three standard deviations (0.03)",)
    by_load, by_noise = furthest(loop, "f", 4 * proved.scale), furthest(loop, "noise", 0.03)
    assert by_noise > 0.2
    assert 0.8 <= by_load + by_noise <= proved.u_max[0] <= 1


def furthest(loop, name, size, hold=0.02, t_end=3):
    """How far an input within ±size can take u at t_end: the sum of its pulses' effects."""
    pulses = size * np.eye(round(t_end / hold) + 2)
    run = loop.run(t_end, runs=len(pulses), **{name: lambda t: pulses[int(t / hold + 1e-6)]})
    return np.abs(run["u"][-1]).sum()


@both
def test_the_first_reading_is_not_scaled(loop):
    # Only the start differs between the two ways to reach this response.
    made = designed(loop, {"effects.noise_bound": 0.1, "uncertainty.rho_0": 1})
    quiet = designed(loop, {"effects.noise_bound": 0.1, "uncertainty.rho_0": 0})
    scaled, alone = (response_of(one) for one in (made, quiet))
    no_inputs = np.zeros(scaled.gains.shape[1])
    assert alone.peaks(no_inputs, 1.0).max() > 0.1
    assert scaled.peaks(no_inputs, 0.0) == pytest.approx(alone.peaks(no_inputs, 1.0), abs=1e-6)


def response_of(made):
    return search(made.loop.problem.setting, made.loop.problem.stated).response(1.0)


def test_a_declared_load_is_scaled():
    proved = envelope(LIMITED, {"uncertainty.b_0": 4, "uncertainty.d": 0, "uncertainty.b": 1})
    assert_nearly_reached(LIMITED.worst_run("u", "f", 0, 4 * proved.scale, 0.04, 2), proved)


def test_an_ode_is_scaled_about_its_start():
    # The ambient 20 holds the plant at rest, and only its fall is a disturbance.
    ode = as_ode("-x + u + 20*(1 - 0.2*step(t - 1))")
    proved = envelope(LIMITED, ode | {"plant.equilibrium": {"x": [20], "u": [0]}})
    as_load = envelope(LIMITED, {"uncertainty.f": "4*step(t - 1)"})
    assert proved.scale == pytest.approx(as_load.scale, rel=0.05)


def test_a_change_of_gain_is_kept_whole_where_it_can_be():
    proved = envelope(LIMITED, as_ode("-x + (1 - 0.2*step(t - 1))*u") | {"reference": 5})
    assert [text.split()[0] for text in proved.scaled] == ["references"]
    run = LIMITED.run(6, r=5 * proved.scale, g=lambda x, u: -0.2 * u)
    assert_nearly_reached(run, proved, 2)


def test_a_change_that_defeats_the_proof_is_scaled_too():
    proved = envelope(LIMITED, {"uncertainty.f": "300*step(t - 1)*x1", "reference": 0.1})
    assert "the plant's changes in time" in proved.scaled[-1]
    run = LIMITED.run(6, r=0.1 * proved.scale, g=lambda x, u: 300 * proved.scale * x)
    assert np.abs(run["x"]).max() <= proved.x_max[0]


def test_a_nonlinearity_is_not_scaled():
    loop = FirstOrderLoop()
    proved = envelope(loop, {"uncertainty.f": "x1^3", "reference": 20})
    size = proved.r_max[0]
    assert 0.5 < size < 20
    run = loop.run(6, 0.005, r=lambda t: size * np.sign(np.sin(2 * t)), g=lambda x, u: x**3)
    assert np.abs(run["x"]).max() <= proved.x_max[0]
    assert np.abs(run["u"]).max() <= proved.u_max[0]


def test_a_range_is_not_scaled():
    ranged = {"parameters": {"c": 0}, "uncertainty.parameter_ranges": {"c": [-0.5, 0]}}
    proved = envelope(LIMITED, ranged | {"uncertainty.f": "c", "reference": 5})
    assert_nearly_reached(
        LIMITED.worst_run("u", "r", 0, 5 * proved.scale, 0.04, 2, f=-0.5), proved, 1.5
    )


@both
def test_a_constant_counts_by_its_step_response_and_its_sign(loop):
    # A load of −1 needs u near +1, and never takes it far below zero.
    loop = replace(loop, limits=(-0.05, 2.0, np.inf))
    made, run = designed(loop, {"uncertainty.f": -1}), loop.run(4, 0.005, f=-1.0)
    assert made.certified
    assert run["u"].max() <= made.loop.box["above"][0] <= 1.05 * run["u"].max()
    assert np.abs(run["x"]).max() <= made.loop.box["x"][0] <= 1.2 * np.abs(run["x"]).max()
    assert not designed(loop, {"uncertainty.f": 1}).certified


@both
def test_a_constant_counts_with_the_noise_on_each_side(loop):
    box = designed(loop, {"uncertainty.f": -0.2, "effects.noise_bound": 0.03}).loop.box
    for side, sign in (("above", 1), ("below", -1)):
        # The loop is odd, so the lowest u under one load is the highest under its negative.
        run = loop.worst_run("u", "noise", 0, 0.03, 0.02, 2, f=-0.2 * sign)
        assert run["u"].max() <= box[side][0] <= 1.5 * run["u"].max()


def test_a_certified_design_has_the_whole_envelope():
    made = designed(LIMITED, {"reference": 0.1})
    assert made.certified
    assert (made.envelope.scale, made.envelope.x_max) == (1, made.guarantee.x_max)


def test_an_envelope_of_zero_says_why():
    none = envelope(LIMITED, {"effects.noise": 0.5, "reference": 1})
    assert (none.scale, none.x_max) == (0, None)
    assert "the sensors' worst error may reach the saturation" in none.why.text
    assert LIMITED.worst_run("u", "noise", 0, 1.5, 0.02, 1)["u"].max() > 1


def test_what_is_not_covered_has_no_envelope():
    assert envelope(LIMITED, {"uncertainty.omega": 3}).why.key == "uncertainty.omega"


def test_a_verdict_does_not_pay_for_the_envelope():
    made = designed(LIMITED, {"reference": 5})
    assert not made.certified and made.reasons
    assert "envelope" not in vars(made)


def test_every_output_states_it_in_the_plants_units():
    changes = SAMPLED.document() | {"reference": 5, "effects.noise": 0.001}
    made = l1ctl.Design(None, design(spec_from_mapping({"name": "envelope"}, changes)))
    proved, report = made.to_dict()["envelope"], " ".join(made.report().split())
    header = " ".join(guarantee_text(made._design))
    assert {"scale", "x_max", "u_max", "assumes"} <= set(proved)
    for text in (report, header):
        size = float(re.search(r"references up to ±(\S+) of your 5", text)[1])
        assert 0.99 * 5 * proved["scale"] <= size <= 5 * proved["scale"] + 1e-12
        assert "NOT CERTIFIED" in text and "three standard deviations" in text
        assert "the saturation of u1 may be reached" in text


def test_an_angle_that_wraps_stays_within_a_quarter_turn():
    loop = FirstOrderLoop(sample_time=0.02)
    proved = envelope(loop, {"plant.wrap": {"y1": 4}, "reference": 5})
    assert proved.why.key == "plant.wrap"
    assert 0.9 < proved.x_max[0] < 1
