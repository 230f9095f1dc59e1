"""Each error term of one step of the tube, where an exact solution needs it."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from l1ctl.certify.tube.enclosure import FINE, enclose
from l1ctl.certify.tube.sets import Sets, outer
from l1ctl.certify.tube.steps import flow, update
from l1ctl.certify.tube.terms import Terms
from l1ctl.expr import nodes
from l1ctl.expr.symbols import TIME

Q = sympy.Symbol("q", real=True)
SQUARE = nodes.multiply(Q, Q)


def scaled(factor, expression=Q):
    return nodes.multiply(nodes.constant(factor), expression)


class Stepped:
    """One step of ż = rates from a start, which may spread along a generator or an ellipsoid.

    The state's first entry, the constant 1, is left out of every argument. With no length, the
    step replaces the state by `rates`, at some time from 0 to 1.
    """

    def __init__(self, terms, rates, length, start, generator=0.0, axis=0.0):
        n, self._places = terms.n, terms.watch(terms.state[1:])
        if length:
            step = flow(terms, np.vstack([terms.zeros(1), *rates]), length, np.eye(n))
        else:
            step = update(terms, np.vstack([terms.state[:1], *rates]))
        centre, generator, axis = (
            np.append(one, np.zeros(n - 1) + v)
            for one, v in [(1, start), (0, generator), (0, axis)]
        )
        sets = Sets(np.array([[centre, generator]]), np.array([[0 * np.eye(n), outer(axis)]]))
        enclosed, _ = enclose(step, sets, (0.0, length or 1.0), None, 0.0)
        self.fault, self.box, self.strays = (
            enclosed.fault[0],
            enclosed.box[0],
            enclosed.chord_errors[0],
        )
        sets = sets.linear_map(enclosed.maps)
        if len(step.ellipsoids):
            enclosed.add_errors(step, np.arange(len(step.ellipsoids)), sets, 0, np.eye(n))
        images, spread = sets.project(np.eye(n)[None, 1:])
        self.end = images[0, 0] + np.array([[-1], [1]]) * spread[0]

    def assert_holds(self, path):
        """`path` has the states in its rows, and runs from the step's start to its end."""
        path = np.atleast_2d(path)
        assert self.fault == FINE
        self.assert_ends_at(path[:, -1])
        low, high = self.box[:, self._places, None]
        assert ((low - 1e-9 <= path) & (path <= high + 1e-9)).all(), "the run leaves the box"

    def assert_ends_at(self, state):
        low, high = self.end
        assert ((low - 1e-9 <= state) & (state <= high + 1e-9)).all(), (
            "the run ends outside the set"
        )


def solved(rates, length, start):
    times = np.linspace(0, length, 201)
    return solve_ivp(rates, (0, length), start, "DOP853", times, rtol=1e-12, atol=1e-13).y


def one_term(terms, expression, signal):
    return terms.values([expression], {Q: signal})[0]


# The signals between the ends of the step


@pytest.mark.parametrize("spread", ["start", "generator", "axis"])
@pytest.mark.parametrize("radians", [1, 2 * np.pi], ids=["parabola", "rest"])
def test_an_oscillation_that_peaks_within_the_step(radians, spread):
    # Over one radian x is nearly a parabola. A whole turn of a sine has no parabola in it.
    terms, phase = Terms(3, 1), -0.5 if radians == 1 else -np.pi / 2
    _, x, v = terms.state
    given = {"start": 0.0, spread: [np.cos(phase), -np.sin(phase)]}
    angles = phase + np.linspace(0, radians, 201)
    step = Stepped(terms, [v, terms.bounded([1e-12])[0] - x], radians, **given)
    step.assert_holds([np.cos(angles), -np.sin(angles)])
    # Both ends are at one height.
    assert step.strays[0] >= 1 - np.cos(phase), "the run strays further"


@pytest.mark.parametrize("spread", ["start", "generator", "axis"])
def test_an_oscillation_that_a_term_sets_off(spread):
    # ẍ = c − x from rest, where c comes through a term. x peaks at 2 c, and ẋ has no parabola.
    terms = Terms(4, 1)
    _, x, v, c = terms.state
    given = {"start": 0.0, spread: [0, 0, 1]}
    t = np.linspace(0, 2 * np.pi, 201)
    step = Stepped(terms, [v, one_term(terms, Q, c) - x, 0 * c], t[-1], **given)
    step.assert_holds([1 - np.cos(t), np.sin(t), 1 + 0 * t])


@pytest.mark.parametrize("spread", ["generator", "axis"])
def test_the_spread_of_the_set(spread):
    terms = Terms(2, 1)
    step = Stepped(terms, terms.bounded([1e-12]), 1, 0.0, **{spread: 1.0})
    step.assert_holds([1.0, 1.0])


# The terms that are only bounded


def test_a_bounded_term_within_the_step_and_at_its_end():
    terms = Terms(2, 1)
    step = Stepped(terms, terms.bounded([2.0]), 0.5, 0.0)
    step.assert_holds([0.0, 1.0])
    assert step.end[1] < 1.001


@pytest.mark.parametrize("length", [0, 1], ids=["sample", "flow"])
def test_a_bounded_term_that_passes_straight_to_a_signal(length):
    terms = Terms(2, 1)
    (place,) = terms.watch(terms.bounded([2.0]))
    assert Stepped(terms, terms.zeros(1), length, 0.0).box[1, place] >= 2, "the run leaves the box"


def test_a_term_that_is_bounded_by_the_signal_that_it_drives():
    # ẋ = w with |w| ≤ |x|: the first guess at x's box is too small.
    terms = Terms(2, 1)
    step = Stepped(terms, terms.adaptive((1.0, [terms.state[1]])), 0.5, 1.0)
    step.assert_holds(np.exp(np.linspace(0, 0.5, 3)))


def test_the_strays_of_a_signal_that_a_term_passes_straight_to():
    # It may be −1 at both ends, and 1 between them.
    terms = Terms(2, 1)
    (place,) = terms.watch(terms.bounded([1.0]))
    assert Stepped(terms, terms.zeros(1), 1, 0.0).strays[place] >= 2, "the run strays further"


# The planes


@pytest.mark.parametrize("c", [-1.0, 0.0, 1.0])
def test_what_a_plane_misses_of_a_curve(c):
    terms = Terms(3, 1)
    _, _, constant = terms.state
    step = Stepped(terms, [one_term(terms, SQUARE, constant), 0 * constant], 1, 0.0, [0, 1])
    step.assert_holds([[0, c**2], [c, c]])


@pytest.mark.parametrize("limits", [(-np.inf, 0.0), (0.0, np.inf)], ids=["highest", "lowest"])
@pytest.mark.parametrize("c", [-1.0, 0.0, 1.0])
def test_what_a_plane_misses_of_a_limit(c, limits):
    terms = Terms(3, 1)
    constant = terms.state[2:]
    clipped = constant + terms.clipping(constant, np.array([limits]))
    Stepped(terms, [clipped, 0 * constant], 1, 0.0, [0, 1]).assert_holds(
        [[0, np.clip(c, *limits)], [c, c]]
    )


def test_a_planes_slope_in_time():
    terms, t = Terms(2, 1), np.linspace(0, 1, 201)
    rate = one_term(terms, nodes.add(TIME, Q), -0.5 * terms.state[0])
    Stepped(terms, [rate], 1, 0.0).assert_holds(t * (t - 1) / 2)


@pytest.mark.parametrize("t", [0.0, 1.0])
def test_the_time_at_which_a_sample_reads_a_term(t):
    terms = Terms(2, 1)
    Stepped(terms, [one_term(terms, nodes.add(TIME, Q), terms.state[1])], 0, 0.0).assert_ends_at(t)


@pytest.mark.parametrize("radians", [1, 2 * np.pi], ids=["parabola", "rest"])
def test_a_term_that_reads_an_oscillation(radians):
    # ẏ = x − y, with x as a term, whose straight line misses x's bend.
    terms, phase = Terms(4, 1), -0.5 if radians == 1 else -np.pi / 2
    _, x, v, y = terms.state
    start = [np.cos(phase), -np.sin(phase), 0]
    path = solved(lambda t, z: [z[1], -z[0], z[0] - z[2]], radians, start)
    Stepped(terms, [v, -x, one_term(terms, Q, x) - y], radians, start).assert_holds(path)


def test_a_term_that_reads_a_parabola_and_drives_a_fast_lag():
    # y follows x = t (1 − t) closely, while x is zero at both ends.
    terms = Terms(4, 1)
    one, x, v, y = terms.state
    rates = [v, -2 * one, 50 * (one_term(terms, Q, x) - y)]
    path = solved(lambda t, z: [z[1], -2, 50 * (z[0] - z[2])], 1, [0, 1, 0])
    Stepped(terms, rates, 1, path[:, 0]).assert_holds(path)


def test_a_term_that_reads_a_bounded_one():
    terms = Terms(2, 2)
    rate = one_term(terms, scaled(3), terms.bounded([1.0])[0])
    Stepped(terms, [rate], 1, 0.0).assert_holds([0.0, 3.0])


def test_a_term_whose_error_comes_back_to_it():
    # ẋ = 0.8 x + d, with the first part as a term.
    terms, t = Terms(2, 2), np.linspace(0, 1, 11)
    rate = one_term(terms, scaled(0.8), terms.state[1]) + terms.bounded([1.0])[0]
    Stepped(terms, [rate], 1, 0.0).assert_holds(np.expm1(0.8 * t) / 0.8)


def test_an_error_that_passes_through_a_chain_of_terms():
    terms = Terms(2, 4)
    signal = terms.bounded([1.0])[0]
    for factor in (2, 3, 4):
        signal = one_term(terms, scaled(factor), signal)
    Stepped(terms, [signal], 1, 0.0).assert_holds([0.0, 24.0])


def test_a_step_whose_errors_feed_themselves_is_refused():
    # The solution reaches e³, where the series of errors has no sum.
    terms = Terms(2, 2)
    rate = one_term(terms, scaled(3), terms.state[1]) + terms.bounded([1.0])[0]
    step = Stepped(terms, [rate], 1, 0.0)
    assert step.fault != FINE or step.end[1] >= np.expm1(3) / 3


def test_a_step_for_which_no_box_holds_is_refused():
    # ẋ = w with |w| ≤ 2 |x|: no box holds itself over this step, though x reaches only e².
    terms = Terms(2, 1)
    step = Stepped(terms, terms.adaptive((2.0, [terms.state[1]])), 1, 1.0)
    assert step.fault != FINE
