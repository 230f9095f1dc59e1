"""Terms of the loop certificate that other slack covers in a whole spec, against closed forms."""

import numpy as np
import pytest

from l1ctl.certify.loop.between import Between
from l1ctl.lti.reach import Doublings, continuous_step, sampled_step
from l1ctl.lti.system import LinearSystem


def between_samples(A, B, C, D=0.0, T=1.0, state=0.0, old=0.0, new=0.0, arrives=0.0, d=0.0):
    """The bound over one interval, for a known state and commands, and |disturbance| ≤ d at B."""
    A, B, C, D = (np.atleast_2d(np.array(M, float)) for M in (A, B, C, D))
    between = Between(LinearSystem(A, B, C, D), B, T, np.array([arrives]))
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


def test_a_free_response_between_the_ends_of_a_block():
    # e^{−t} − e^{−2t} again.
    step = continuous_step(np.array([[0.0, 1], [-2, -3]]), np.zeros((2, 1)), np.array([[0.0, 1]]))
    assert_needed(0.25, Doublings(step).reach(np.eye(1, 2), 2).peaks(np.zeros(1)).item(), 1.2)


def test_the_tail_of_an_impulse_response():
    step = sampled_step(np.array([[0.48]]), np.ones((1, 1, 1)), np.zeros((1, 1)))
    assert_needed(1 / (1 - 0.48), Doublings(step).reach(np.eye(1), 128).gains.item(), 1.001)
