import math

import numpy as np
import pytest
from modal_reference import Modes, oscillator, random_system, system

from l1ctl.errors import L1ctlError
from l1ctl.lti.norms.measures import ENERGY, EUCLIDEAN, L1, PEAK

pytestmark = pytest.mark.filterwarnings("error")

MEASURES = {"L1": L1, "PEAK": PEAK, "ENERGY": ENERGY, "EUCLIDEAN": EUCLIDEAN}


def assert_brackets(bounds, true, gap, reference_error=0.0):
    assert np.all(bounds.lower <= true * (1 + reference_error))
    assert np.all(true * (1 - reference_error) <= bounds.upper)
    assert np.all(bounds.upper <= bounds.lower * (1 + gap))


def largest_transition(A):
    """Bounds on sup_t ‖e^{At}‖∞."""
    n = len(A)
    lower, upper = PEAK(system(A, np.eye(n), np.eye(n)), [range(n)])
    return lower.max(), upper.max()


def test_a_contraction_peaks_at_one():
    lower, upper = largest_transition([[-2, 0, 1], [1, -5, 2], [1, 0, -5.5]])
    assert 1 - 1e-8 <= lower <= 1 <= upper <= 1 + 1e-8


def test_the_papers_pendulum():
    A_m = [
        [0, 1, 0, 0],
        [14.62, 20.64, 88.23, 15.87],
        [0, 0, 0, 1],
        [-44.26, -62.47, -237.34, -48.04],
    ]
    assert largest_transition(A_m) == pytest.approx((10.3797, 10.3797), abs=5e-5)


def test_a_hump():
    # The first row of e^{At} sums to (1 + 100t) e^{−t}, which peaks at t = 0.99.
    lower, upper = largest_transition([[-1, 100], [0, -1]])
    assert lower <= 100 * math.exp(-0.99) <= upper <= lower * (1 + 1e-8)


@pytest.mark.parametrize("zeta", [0.5, 1e-3])
def test_oscillator(zeta):
    peak = math.exp(-zeta * math.acos(zeta) / math.sqrt(1 - zeta**2))
    assert_brackets(PEAK(oscillator(zeta), [[0]]), peak, 1e-8)
    assert_brackets(ENERGY(oscillator(zeta), [[0]]), 1 / math.sqrt(4 * zeta), 1e-8)


def test_damping_too_light_to_follow_still_gives_true_brackets():
    assert_brackets(PEAK(oscillator(1e-7), [[0]]), math.exp(-1e-7 * math.pi / 2), gap=0.1)
    assert_brackets(ENERGY(oscillator(1e-7), [[0]]), 1 / math.sqrt(4e-7), gap=20)


@pytest.mark.parametrize("size", [1, 1e-200, 1e200])
def test_a_spiral_with_feedthrough(size):
    # g = size · e^{−t/2} (cos 3t, sin 3t), and d = size · (3, −4).
    s = system([[-0.5, 3], [-3, -0.5]], np.eye(2), [[size, 0]], [[3 * size, -4 * size]])
    assert_brackets(EUCLIDEAN(s, [[0, 1]], 1e-4), 7 * size, 1e-4)
    assert_brackets(ENERGY(s, [[0, 1]]), size, 1e-8)


def test_a_vector_that_passes_through_zero():
    s = oscillator(0.2)
    s = system(s.A, s.B @ [[3, 4]], s.C)
    true = 5 / math.tanh(math.pi * 0.2 / (2 * math.sqrt(0.96)))
    assert_brackets(EUCLIDEAN(s, [[0, 1]], 1e-5), true, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_against_their_modes(seed):
    rng = np.random.default_rng(seed)
    s = random_system(rng, n=2 + seed % 5, m=7, p=2)
    if seed % 2:  # inputs that span few directions
        rank = 1 + seed // 4
        s = system(s.A, s.B[:, :rank] @ rng.normal(size=(rank, 7)), s.C, s.D)
    groups, modes = [[0, 1, 2, 3, 4, 5], [6, 2]], Modes(s)

    def table(entry):
        return np.array([[entry(i, group) for group in groups] for i in range(2)])

    areas = table(lambda i, group: sum(modes.area(i, j) + abs(s.D[i, j]) for j in group))
    lengths = table(lambda i, group: modes.euclidean_area(i, group) + math.hypot(*s.D[i, group]))
    for rtol in (1e-2, 1e-8):
        assert_brackets(L1(s, groups, rtol), areas, rtol)
        assert_brackets(ENERGY(s, groups, rtol), table(modes.energy), rtol)
        assert_brackets(PEAK(s, groups, rtol), table(modes.peak), rtol, reference_error=1e-12)
    assert_brackets(EUCLIDEAN(s, groups, 1e-3), lengths, 1e-3, reference_error=1e-5)


@pytest.mark.parametrize("name", MEASURES)
def test_unstable(name):
    lower, upper = MEASURES[name](oscillator(-0.1), [[0], [0]])
    assert lower.tolist() == upper.tolist() == [[math.inf, math.inf]]


@pytest.mark.parametrize("name", MEASURES)
def test_zero(name):
    lower, upper = MEASURES[name](system(-np.eye(2), np.zeros((2, 6)), np.eye(2)), [range(6)])
    assert lower.tolist() == upper.tolist() == [[0], [0]]


@pytest.mark.parametrize("name", MEASURES)
def test_overflow_proves_nothing(name):
    assert MEASURES[name](system([[-1]], [[1e200]], [[1e200]]), [[0]]).upper[0, 0] == math.inf


@pytest.mark.parametrize("groups", [[[1]], [[]], [[-1]]])
def test_bad_groups(groups):
    with pytest.raises(L1ctlError, match="inputs 0 to 0"):
        L1(oscillator(0.5), groups)
