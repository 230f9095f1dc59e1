import math

import numpy as np
import pytest
from locations import published_plant
from modal_reference import Modes, oscillator, random_system, rescaled, rotated, system

from l1ctl.errors import L1ctlError
from l1ctl.lti.norms.l1norm import entry_norms, l1_norm

pytestmark = pytest.mark.filterwarnings("error")


def assert_brackets(bounds, true, gap=1e-8):
    assert np.all(bounds.lower <= true)
    assert np.all(true <= bounds.upper)
    assert np.all(bounds.upper - bounds.lower <= gap * true)


def oscillator_norm(zeta):
    return 1 / math.tanh(math.pi * zeta / (2 * math.sqrt(1 - zeta**2)))


def chain(rates, gain=1):
    """The product of gain·rate/(s + rate): a positive response, whose norm is its DC gain."""
    rates, n = np.array(rates, dtype=float), len(rates)
    A = np.diag(gain * rates[:-1], 1) - np.diag(rates)
    return system(A, gain * rates[-1] * np.eye(n)[:, -1:], np.eye(n)[:1])


@pytest.mark.parametrize("zeta", [0.99, 0.7, 0.05, 1e-3])
def test_oscillator(zeta):
    assert_brackets(l1_norm(oscillator(zeta)), oscillator_norm(zeta))


@pytest.mark.parametrize("zeta", [1e-6, 1e-10])
def test_damping_too_light_to_follow_still_gives_a_true_bracket(zeta):
    assert_brackets(l1_norm(oscillator(zeta)), oscillator_norm(zeta), gap=3)


@pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-6, 1e-11])
def test_the_gap_follows_rtol(rtol):
    assert_brackets(l1_norm(oscillator(0.05), rtol), oscillator_norm(0.05), gap=rtol)


def test_a_high_gain_loop():
    # Both states of 1/(s² + 1.4s + 1) behind s/(s + 160); the second starts with a spike.
    loop = system([[0, 1, 0], [-1, -1.4, -1], [0, 0, -160]], [[0], [1], [160]], np.eye(2, 3))
    assert l1_norm(loop).upper == pytest.approx(0.0147395, abs=5e-8)


def test_rows_add_their_entries_and_feedthrough():
    s = system(np.diag([-1, -4]), np.eye(2), [[1, -2], [0, 1]], [[-3, 0], [0.5, 1]])
    assert_brackets(entry_norms(s), np.array([[4, 0.5], [0.5, 1.25]]))
    assert_brackets(l1_norm(s), 4.5)


def test_no_states():
    s = system(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), [[1, -2], [0.5, 0]])
    assert_brackets(l1_norm(s), 3)


@pytest.mark.parametrize(("p", "m"), [(0, 1), (1, 0)])
def test_no_outputs_or_no_inputs(p, m):
    s = system([[-1]], np.ones((1, m)), np.ones((p, 1)))
    assert l1_norm(s) == (0, 0)
    assert entry_norms(s).upper.shape == (p, m)


def test_zero_dc_gain():
    # 2e^{−2t} − e^{−t} changes sign at ln 2.
    assert_brackets(l1_norm(system(np.diag([-1, -2]), [[1], [1]], [[-1, 2]])), 0.5)


def test_a_response_that_is_zero():
    s = system(np.diag([-1, -2]), [[0], [1]], [[1, 0]])
    assert l1_norm(s) == (0, 0)
    lower, upper = l1_norm(rotated(s, np.random.default_rng(0)))
    assert lower == 0
    assert upper < 1e-13


@pytest.mark.parametrize("spread", [1e6, 1e9, 1e15])
def test_stiff(spread):
    assert_brackets(l1_norm(chain([1, math.sqrt(spread), spread])), 1)
    assert_brackets(l1_norm(chain([spread, math.sqrt(spread), 1])), 1)
    companion = system([[0, 1], [-spread, -spread - 1]], [[0], [spread]], [[1, 0]])
    assert_brackets(l1_norm(companion), 1)


@pytest.mark.parametrize(("spread", "gap"), [(1e6, 1e-7), (1e9, 1e-4), (1e12, 0.1)])
def test_rounding_is_allowed_for_where_fast_and_slow_states_are_mixed(spread, gap):
    s = rotated(chain([1, math.sqrt(spread), spread]), np.random.default_rng(1))
    assert_brackets(l1_norm(s), Modes(s).area(0, 0), gap)


def test_a_light_fast_mode_beside_a_slow_one():
    s = system([[-1e-2, 0, 0], [0, -1e2, 1e4], [0, -1e4, -1e2]], [[1e-2], [0], [1e2]], [[1, 1, 0]])
    assert_brackets(l1_norm(s), Modes(s).area(0, 0))


@pytest.mark.parametrize("n", [2, 8, 60])
def test_jordan_block(n):
    assert_brackets(l1_norm(chain([1] * n)), 1)


def test_far_from_normal():
    assert_brackets(l1_norm(chain([1, 2, 1, 2], gain=1e4)), 1e16)
    s = rotated(chain([1, 2, 3, 4], gain=10), np.random.default_rng(2))
    assert_brackets(l1_norm(s), Modes(s).area(0, 0), gap=1e-7)


@pytest.mark.parametrize("rate", [1e-100, 1e100])
def test_the_unit_of_time_does_not_matter(rate):
    s = oscillator(0.3)
    assert_brackets(l1_norm(system(rate * s.A, rate * s.B, s.C)), oscillator_norm(0.3))


@pytest.mark.parametrize(
    "A", [[[1, 0], [0, -1]], [[-1, 0], [0, 1]], [[0, 1], [0, -1]], [[0, 1], [-1, 0]]]
)
def test_unstable_or_marginal(A):
    s = system(A, [[1], [0]], [[1, 0]])
    assert l1_norm(s).upper == math.inf
    rng = np.random.default_rng(3)
    assert all(l1_norm(rotated(s, rng)).upper == math.inf for _ in range(50))


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_against_their_modes(seed):
    rng = np.random.default_rng(seed)
    s = random_system(rng, n=1 + seed % 7, m=2, p=2, decades=seed % 5)
    modes = Modes(s)
    true = np.array([[modes.area(i, j) for j in range(2)] for i in range(2)]) + np.abs(s.D)
    assert_brackets(entry_norms(s), true)
    assert_brackets(entry_norms(rescaled(s, rng)), true, gap=1e-6)


@pytest.mark.parametrize("name", ["compleib_tg1_turbogenerator", "ctdsx_ammonia_reactor"])
def test_published_plants_against_their_modes(name):
    s = system(**published_plant(name))
    lower, upper = entry_norms(s)
    true = Modes(s).area(0, 0)
    assert lower[0, 0] <= true <= upper[0, 0] <= lower[0, 0] * (1 + 1e-6)


@pytest.mark.parametrize(
    ("s", "rtol", "message"),
    [
        (system([[math.nan]], [[1]], [[1]]), 1e-6, "entry of A must be finite"),
        (system([[-1]], [[1], [1]], [[1]]), 1e-6, r"B has shape \(2, 1\), not \(1, 1\)"),
        (oscillator(0.5), 0, "rtol"),
    ],
)
def test_bad_input(s, rtol, message):
    with pytest.raises(L1ctlError, match=message):
        l1_norm(s, rtol)
