"""Terms of the loop certificate that other slack covers in a whole spec, against closed forms."""

import numpy as np
import pytest
import scipy.linalg

from l1ctl.certify.loop.intersample import IntersampleBound
from l1ctl.certify.loop.plant import split_plant
from l1ctl.certify.loop.slew import slew_inputs
from l1ctl.defaults.choose import design
from l1ctl.lti.delay_error import Delays
from l1ctl.lti.reach import Doublings, continuous_step, sampled_step
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.load import spec_from_mapping


def between_samples(A, B, C, D=0.0, T=1.0, state=0.0, old=0.0, new=0.0, arrives=0.0, d=0.0):
    """The bound over one interval, for a known state and commands, and |disturbance| ≤ d at B."""
    A, B, C, D = (np.atleast_2d(np.array(M, float)) for M in (A, B, C, D))
    between = IntersampleBound(LinearSystem(A, B, C, D), B, T, np.array([arrives]))
    rows = between.rows(*(np.reshape(value, (-1, 1)) for value in (state, old, new)))
    return between.bounds(np.abs(rows[:, 0]), np.array([d])).item()


def assert_needed(reached, bound, slack):
    assert reached <= bound, "the run passes the bound"
    assert bound <= slack * reached, "the bound is too loose for this test to guard it"


@pytest.mark.parametrize(("state", "command", "peak"), [(1.0, 2.0, 3), (3.0, -2.0, 3)])
def test_both_ends_of_the_chord(state, command, peak):
    assert_needed(peak, between_samples(0, 1, 1, state=state, old=command, new=command), 1.001)


def test_a_bow_whose_peak_lies_between_the_points_of_the_grid():
    # ẍ = u − 3ẋ − 2x starts at rest, so ẋ = e^{−t} − e^{−2t}, which peaks at ln 2.
    bound = between_samples([[0, 1], [-2, -3]], [[0], [1]], [0, 1], T=20, state=[0, 0], old=1.0)
    assert_needed(0.25, bound, 1.05)


def test_a_command_that_arrives_just_after_the_sample():
    assert_needed(0.999, between_samples(0, 1, 1, new=1.0, arrives=0.001), 1.01)


def test_a_late_command_that_an_actuator_passes_straight_on():
    assert_needed(2, between_samples(-1, 0, 1, D=2, new=1.0, arrives=0.5), 1.001)


def test_a_disturbance_within_the_interval():
    # On ẋ = x + d its effect is e − 1, which a sum over the grid would understate.
    assert_needed(np.e - 1, between_samples(1, 1, 1, d=1.0), 1.05)


@pytest.mark.parametrize("bandwidth", [0.1, 1e3], ids=["order 2", "order 16"])
def test_what_a_delays_model_misses_of_a_sine(bandwidth):
    delays, omegas = Delays(np.array([0.5]), bandwidth), np.linspace(1, 200, 200)
    P = delays.filter
    model = P.C @ np.linalg.solve(1j * omegas[:, None, None] * np.eye(len(P.A)) - P.A, P.B[None])
    missed = np.abs(np.exp(-0.5j * omegas) - model[:, 0, 0]) / omegas  # of sin(ωt)/ω
    area, peak = delays.errors(slopes=np.ones(1), jumps=np.zeros(1), rough=np.zeros(1))
    assert_needed((missed / omegas).max(), area, 2.5)
    assert_needed(missed.max(), peak, 2.5)


@pytest.mark.parametrize("bandwidth", [0.1, 1e3], ids=["order 2", "order 16"])
def test_what_a_delays_model_misses_of_a_jump_and_of_any_bounded_signal(bandwidth):
    delays, t = Delays(np.array([0.5]), bandwidth), np.linspace(0, 3, 3001)
    P = delays.filter
    moved = scipy.linalg.expm(t[:, None, None] * P.A) - np.eye(len(P.A))
    missed = (t >= 0.5) - (P.C @ moved @ np.linalg.solve(P.A, P.B))[:, 0, 0]
    area, peak = delays.errors(slopes=np.zeros(1), jumps=np.ones(1), rough=np.zeros(1))
    assert_needed(np.abs(missed.cumsum()).max() * t[1], area, 10)
    assert_needed(np.abs(missed).max(), peak, 2.5)
    # The worst bounded signal has the sign of the impulse response.
    area, peak = delays.errors(slopes=np.zeros(1), jumps=np.zeros(1), rough=np.ones(1))
    assert_needed(np.abs(missed).sum() * t[1], area, 1.1)
    assert_needed(np.abs(np.diff(missed)).sum(), peak, 1.1)


def test_what_a_rate_limit_with_no_lag_leaves_of_a_step():
    document = {
        "plant": {"A": -1, "B": 2, "C": 1},
        "uncertainty": {"omega_range": [1, 1.5]},
        "filter": {"D": "2/s"},
        "controller": {"sample_time": 0.1, "gamma": 1, "theta_max": 0, "sigma_max": 0},
        "effects": {"rate_limit": 10, "measurement_delay": 0.01},
    }
    problem = design(spec_from_mapping(document)).loop.problem
    slew = slew_inputs(problem.setting, split_plant(problem.stated, None), 1.5, np.array([6.0]))
    # The command steps by 0.6, the actuator follows at its limit, and ω is 1.5.
    t = np.linspace(0, 0.1, 1001)[1:]
    error = 1.5 * np.maximum(0.6 - 10 * t, 0)
    assert_needed(error.mean(), slew.mean.item(), 1.01)
    swing = np.abs((error - error.mean()).cumsum()).max() * t[0]
    assert_needed(swing, slew.area.item(), 2.5)
    assert_needed(2 * swing, slew.noise.item(), 2.5)


def test_a_free_response_between_the_ends_of_a_block():
    # e^{−t} − e^{−2t} again.
    step = continuous_step(np.array([[0.0, 1], [-2, -3]]), np.zeros((2, 1)), np.array([[0.0, 1]]))
    assert_needed(0.25, Doublings(step).reach(np.eye(1, 2), 2).peaks(np.zeros(1)).item(), 1.2)


def test_the_tail_of_an_impulse_response():
    step = sampled_step(np.array([[0.48]]), np.ones((1, 1, 1)), np.zeros((1, 1)))
    assert_needed(1 / (1 - 0.48), Doublings(step).reach(np.eye(1), 128).gains.item(), 1.001)
