"""Pulses, ripple and narrow peaks: none is stepped over, and the reported error is honest."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lag import lag_design, lag_run, step_response, true_error
from scipy.special import erf

from l1ctl.errors import SpecError
from l1ctl.expr.symbols import TIME
from l1ctl.expr.syntax.parse import parse
from l1ctl.expr.table import Table
from l1ctl.expr.timing import timing
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve


def pulse(t, start=2.001, width=1e-3):
    return (step_response(t, start) - step_response(t, start + width)) / width


def ramp(t, start):
    return np.maximum(t - start, 0) - step_response(t, start)


def triangle(t):
    return 1e6 * (ramp(t, 2.001) - 2 * ramp(t, 2.002) + ramp(t, 2.003))


def bell(t, centre=2.0013, width=1e-4):
    area = math.sqrt(math.pi) / 2 * (1 + erf((t - centre) / width - width / 2))
    return area * np.exp(centre - t + width**2 / 4)


def ripple(t, v=3200 * math.pi):
    return (np.cos(v * t) + v * np.sin(v * t) - np.exp(-t)) / (1 + v * v)


FORCED = {
    "1000*pulse(t, 2.001, 2.002)": pulse,
    "1e9*pulse(t, 2.001, 2.001 + 2^-30)": lambda t: 1e9 * 2**-30 * pulse(t, width=2**-30),
    "500*(sign(t - 2.001) - sign(t - 2.002))": pulse,
    "1000*(abs(t - 2.0015) < 0.0005)": pulse,
    "1000*step(1e-6/4 - (t - 2.0015)^2)": pulse,
    "1e6*max(0, 0.001 - abs(t - 2.002))": triangle,
    "1e4*exp(-((t - 2.0013)/1e-4)^2)": bell,
    "500*(1 + square(2*pi*(t - 0.001), 0.1))": lambda t: sum(pulse(t, k + 0.001) for k in range(3)),
    "1 + cos(2*pi*1600*t)": lambda t: step_response(t) + ripple(t),
}


@pytest.mark.parametrize("f", FORCED)
def test_the_automatic_step_misses_nothing(f):
    run = lag_run({"uncertainty.f": f})
    assert true_error(run, FORCED[f]) <= 2e-6
    assert run.integration_error <= 1e-6


@pytest.mark.parametrize("dt", [0.01, 0.0025])
@pytest.mark.parametrize("f", FORCED)
def test_a_given_step_reports_its_true_error(f, dt):
    run = lag_run({"uncertainty.f": f, "simulation.dt": dt})
    error = true_error(run, FORCED[f])
    assert error <= 1.5 * run.integration_error + 2e-6
    # Only a ripple is beyond a given step, and that is said.
    assert (error > 1e-3) == ("cos" in f) == any("too coarse" in text for text in run.warnings)


PULSE = "1000*pulse(t, 2.001, 2.002)"
PLACES = {
    "reference": ({"reference": PULSE}, pulse),
    "unmatched": ({"uncertainty.unmatched": [PULSE]}, pulse),
    "omega": (
        {"uncertainty.omega": f"1 + {PULSE}", "reference": 1},
        lambda t: step_response(t) + pulse(t),
    ),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_pulse_counts_wherever_it_stands(place):
    overrides, exact = PLACES[place]
    assert true_error(lag_run(overrides), exact) <= 2e-6


@pytest.mark.parametrize("dt", ["auto", 0.005])
@pytest.mark.parametrize("delay", [0.5, 0.12345, 0.0007])
@pytest.mark.parametrize("reference", [1, PULSE])
def test_a_jump_passes_through_a_delay(reference, delay, dt):
    run = lag_run({"reference": reference, "effects.input_delay": delay, "simulation.dt": dt})
    exact = step_response if reference == 1 else pulse
    error = true_error(run, lambda t: exact(t - delay))
    assert error <= 1.5 * run.integration_error + 1e-9
    assert dt != "auto" or (error < 1e-6 and run.dt > 1e-5)


@pytest.mark.parametrize("dt", ["auto", 0.005])
@pytest.mark.parametrize("band", ["pulse(x1, 0.5, 0.5001)", "(abs(x1 - 0.50005) < 5e-5)"])
def test_a_narrow_band_of_the_state_is_not_stepped_across(band, dt):
    """Within the band x all but stands still, so it leaves it a second late."""
    f = f"(x1 - 1 + 1e-4)*{band}"
    tolerance = {"simulation.tolerance": 1e-2, "simulation.dt": dt}
    run = lag_run({"uncertainty.f": f, "reference": 1, **tolerance})
    leaves = math.log(2) + 1

    def exact(t):
        late = 1 - 0.4999 * np.exp(leaves - t)
        return np.where(t < leaves, np.minimum(step_response(t), 0.5), late)

    assert true_error(run, exact) <= 3 * run.integration_error + 1e-4


def test_a_band_that_no_step_can_resolve_leaves_the_error_unknown():
    run = lag_run({"uncertainty.f": "-pulse(x1, 0.5, 0.5 + 1e-9)", "reference": 1})
    assert run.integration_error is None
    assert any("band of the state" in text for text in run.warnings)


def test_a_quantized_run_states_its_error_without_millions_of_steps():
    quantized = {"effects.quantization": 0.05, "reference": 1, "simulation.t_end": 0.5}
    run = lag_run(quantized, adaptive=True)
    exact = lag_run(quantized | {"simulation.dt": run.dt / 16}, adaptive=True).signals["u"]
    assert run.grid.steps < 1e6
    assert np.abs(run.signals["u"] - exact).max() / exact.max() <= 2 * run.integration_error <= 2e-4


def test_the_adaptive_loop_meets_a_pulse_and_ignores_a_ripple():
    ode = {"ode": [f"-x1 + u + {PULSE}"], "C": 1}
    rest = {"reference": 1, "simulation.t_end": 6}
    x = lag_run({"plant": ode, **rest}, adaptive=True).signals["x"][:, 0]
    assert x[201] - x[200] == pytest.approx(1, abs=0.05)
    rippled = {"uncertainty.f": "0.5*cos(2*pi*1600*t)", "uncertainty.omega": 0.8, **rest}
    assert lag_run(rippled, adaptive=True).metrics["u_peak"] == pytest.approx(1 / 0.8, abs=1e-3)


def test_runs_side_by_side_each_keep_their_own_switches():
    starts = 1 + 0.00137 * np.arange(5)
    f = {"uncertainty.f": "1000*pulse(t, a, a + 0.001)"}
    loops = [build_loop(lag_design({"parameters": {"a": a}, **f}), False) for a in starts.tolist()]
    for start, solution in zip(starts, solve(loops, ["x"]), strict=True):
        assert true_error(solution.trace, lambda t, a=start: pulse(t, a)) <= 1e-6


def test_uncut_steps_say_what_they_miss():
    uncut = {"simulation.dt": 0.01, "simulation.cut_steps": False}
    run = lag_run({"uncertainty.f": "1 + 1000*pulse(t, 2.001, 2.002)", **uncut})
    assert true_error(run, step_response) < 1e-8
    missed = true_error(run, lambda t: step_response(t) + pulse(t))
    assert missed <= run.integration_error <= 2 * missed


@settings(max_examples=15)
@given(st.floats(0.5, 3000), st.floats(-0.99999, 0.99999))
def test_every_crossing_of_a_sine_is_found(frequency, level):
    found = timing([parse(f"step(sin({frequency!r}*t + 0.1) - {level!r})", {"t": TIME})], {}, 1.0)
    turns = 2 * math.pi * np.arange(frequency / 6 + 2)[:, None]
    times = (
        np.add(turns, [math.asin(level), math.pi - math.asin(level)]).ravel() - 0.1
    ) / frequency
    times = times[(times > 0) & (times < 1)]
    assert found.frequency == pytest.approx(frequency)
    distances = np.abs(found.switches[:, None] - times)
    assert distances.min(axis=0, initial=1).max(initial=0) < 1e-12
    assert distances.min(axis=1, initial=1).max(initial=0) < 1e-12


def test_every_knot_of_a_table_is_a_switch():
    knots = np.linspace(0, 10, 100_001)
    log = {"t": TIME, "log_of": Table("log_of", [knots], np.sin(knots))}
    found = timing([parse("log_of(2*t + 1)", log)], {}, 10.0).switches
    np.testing.assert_allclose(found, (knots[10_001:] - 1) / 2, atol=1e-14)


def test_too_many_switches_are_refused():
    with pytest.raises(SpecError, match=r"reference .* switches more than .* Shorten simulation"):
        lag_run({"reference": "square(1e9*t)"})
