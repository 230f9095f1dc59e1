import math

import numpy as np
import pytest
from modal_reference import Modes, random_system, system
from scipy.interpolate import barycentric_interpolate
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from l1ctl.errors import L1ctlError
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms import worst_case as module
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.interpolation import expansion, loop_gains, open_loop
from l1ctl.lti.norms.measures import ENERGY, EUCLIDEAN, L1, PEAK
from l1ctl.lti.norms.response import taylor_model
from l1ctl.lti.norms.triangular import triangular
from l1ctl.lti.norms.worst_case import worst_case

pytestmark = pytest.mark.filterwarnings("error")

MEASURES = {"L1": L1, "PEAK": PEAK, "ENERGY": ENERGY, "EUCLIDEAN": EUCLIDEAN}
GROUPS = [[0], [1], [2, 3], [4, 5, 6]]  # r, f, ỹ, ṽ
BLOCKS = [[0, 1, 2], [3]]  # x, u
# ‖H_r‖ ‖G‖ ‖H_1‖ ‖H_2‖, then ‖C_0‖ twice, ‖C_1‖ and ‖C_2‖, from two independent prototypes.
AT_LOW = [[0.8, 0.575179, 7.900090, 7.291897], [1.435560, 1.435560, 16.96126, 15.64680]]
AT_HIGH = [[0.8, 0.508176, 7.900090, 7.291897], [0.931427, 0.931427, 16.21264, 14.92299]]
HALF_A_DIGIT = np.array([[5e-7] * 4, [5e-7, 5e-7, 5e-6, 5e-6]])


def family(A, B, C, E, K, L=None):
    A, B, C, E, K = (np.array(M, dtype=float) for M in (A, B, C, E, K))
    L = np.zeros((len(K), B.shape[1])) if L is None else np.array(L, dtype=float)
    return GainFamily(A, B, C, np.zeros((len(C), B.shape[1])), E, K, L)


def academic():
    """The paper's first example, from (r, f, ỹ, ṽ) to (x, u)."""
    A_m = np.array([[-2, 0, 1], [1, -5, 2], [1, 0, -5.5]])
    B_m, C_m = np.array([[2], [2.5], [-3]]), np.array([[-5, 10, 5], [1.25, -1, 0]])
    A_d, B_d, C_d = np.array([[0, 1], [0, -11]]), np.array([[0], [55]]), np.array([[1.0, 0]])
    J = (B_d + A_d @ B_d / 4) @ np.linalg.pinv(C_m @ (B_m + A_m @ B_m / 4))
    into_filter = np.hstack([B_d, -B_d, -A_d @ J - 80 * J, J @ C_m @ A_m])
    B = np.vstack([np.hstack([0 * B_m, B_m, np.zeros((3, 5))]), into_filter])
    C, D = block_diag(np.eye(3), C_d), np.zeros((4, 7))
    D[3:, 2:4] = -C_d @ J
    return GainFamily(block_diag(A_m, A_d), B, C, D, np.vstack([B_m, -B_d]), C[3:], D[3:])


def random_family(rng, loops):
    """A family that is stable for |ω| ≤ 1.25, by the small-gain theorem."""
    s = random_system(rng, n=4, m=3 + loops, p=2 + loops, decades=1)
    E, K = s.B[:, 3:], s.C[2:]
    modes = Modes(s)
    gain = max(sum(modes.area(2 + i, 3 + j) for j in range(loops)) for i in range(loops))
    return GainFamily(s.A, s.B[:, :3], s.C[:2], s.D[:2, :3], 0.8 / gain * E, K, s.D[2:, :3])


def by_block(entries):
    return np.array([entries[block].max(axis=0) for block in BLOCKS])


def assert_brackets(bounds, true, gap):
    assert np.all(bounds.lower <= true)
    assert np.all(true <= bounds.upper)
    assert np.all(bounds.upper <= bounds.lower * (1 + gap))


@pytest.mark.parametrize(
    ("omega_range", "table"), [((0.7, 0.7), AT_LOW), ((1.2, 1.2), AT_HIGH), ((0.7, 1.2), AT_LOW)]
)
@pytest.mark.parametrize("blocks", [None, BLOCKS])
def test_the_academic_norms(omega_range, table, blocks):
    lower, upper = map(by_block, worst_case(academic(), L1, GROUPS, omega_range, 1e-6, blocks))
    assert np.all(np.abs(upper - table) <= HALF_A_DIGIT)
    assert np.all(upper <= lower * (1 + 1e-6))


@pytest.mark.parametrize("omega_range", [(0.1, 10), (1, 1 + 1e-15), (1e-3, 1e3)])
def test_a_lag_whose_norm_is_flat(omega_range):
    # ω/(s + ω), with the response ω e^{−ωt}.
    lag, high = family([[0]], [[0]], [[1]], E=[[1]], K=[[-1]], L=[[1]]), omega_range[1]
    for measure, true in ((L1, 1), (EUCLIDEAN, 1), (PEAK, high), (ENERGY, math.sqrt(high / 2))):
        assert_brackets(worst_case(lag, measure, [[0]], omega_range, 1e-6), true, 1e-6)


def test_a_maximum_inside_the_range():
    # The poles are −0.1 ± j(ω − 1), and the response is e^{−0.1t} cos((ω − 1)t).
    turn = np.array([[0, 1], [-1, 0]])
    spiral = family(-0.1 * np.eye(2) - turn, [[1], [0]], [[1, 0]], E=np.eye(2), K=turn)
    assert_brackets(worst_case(spiral, L1, [[0]], (0.33, 2.1), 1e-6), 10, 1e-6)
    assert_brackets(worst_case(spiral, ENERGY, [[0]], (0.33, 2.1), 1e-6), math.sqrt(5), 1e-6)


def test_shifting_weights_the_response():
    lag = family([[0]], [[1]], [[1]], E=[[1]], K=[[-1]])
    assert_brackets(worst_case(lag.shifted(0.75), L1, [[0]], (1, 2), 1e-6), 4, 1e-6)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("seed", range(4))
def test_no_sample_exceeds_the_bound_and_some_come_near(name, seed):
    f, measure = random_family(np.random.default_rng(seed), loops=1 + seed % 2), MEASURES[name]
    groups = [[0], [1, 2]]
    lower, upper = worst_case(f, measure, groups, (-1, 1.2), 1e-3)
    samples = np.array([measure(f.at(w), groups, 1e-5) for w in np.linspace(-1, 1.2, 34)])
    assert np.all(samples[:, 0] <= upper)
    assert np.all(lower <= samples[:, 1].max(axis=0) * (1 + 1e-3))
    assert np.all(upper <= lower * (1 + 1e-3))


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("degree", [0, 1, 2, 5])
def test_the_remainder_bounds_what_interpolation_misses(name, degree):
    # A lag has a positive response, which leaves Young's inequality little slack.
    lag = family([[0]], [[0.5]], [[1]], E=[[1]], K=[[-1]], L=[[-2]])
    measure, radius = MEASURES[name], 0.3
    for f in (lag, random_family(np.random.default_rng(degree), loops=2)):
        centre, groups = (1.0 if f is lag else 0.5), [np.arange(f.B.shape[1])]
        whole, inputs = open_loop(f, centre, np.arange(len(f.C)), groups)
        sampled = taylor_model(triangular([whole], inputs), 1e-3)
        local = expansion(sampled, measure, loop_gains(sampled, len(f.K)), L1.direct(f.L, groups))
        bound = local.remainder(radius, degree) if degree else local.drift(radius)

        nodes = bernstein.nodes(degree) if degree else np.zeros(1)
        for x in (-0.95, -0.55, 0.1, 0.6):
            weights = barycentric_interpolate(nodes, np.eye(degree + 1), x) if degree else [1]
            parts = [f.at(centre + radius * node) for node in (x, *nodes)]
            miss = system(
                block_diag(*(part.A for part in parts)),
                np.vstack([part.B for part in parts]),
                np.hstack([weight * f.C for weight in (-1, *weights)]),
            )
            assert np.all(measure(miss, groups, 1e-3).lower <= bound)


def test_against_the_modes_at_the_worst_gain():
    f = academic()
    best = minimize_scalar(lambda w: -Modes(f.at(w)).peak(1, [1]), bounds=(0.2, 3))
    ends = [Modes(f.at(w)).peak(1, [1]) for w in (0.2, 3)]
    lower, upper = worst_case(f, PEAK, [[1]], (0.2, 3), 1e-6)
    assert lower[1, 0] <= max(-best.fun, *ends) <= upper[1, 0] <= lower[1, 0] * (1 + 1e-6)


def test_entries_that_blocks_leave_wide_are_still_bounds():
    f = academic()
    wide = worst_case(f, L1, GROUPS, (0.7, 1.2), 1e-6, blocks=[[0, 1]])
    narrow = worst_case(f, L1, GROUPS, (0.7, 1.2), 1e-6)
    assert np.all(wide.lower <= narrow.upper)
    assert np.all(narrow.lower <= wide.upper)
    assert np.isfinite(wide.upper).all()


@pytest.mark.parametrize("omega_range", [(0.5, 1.5), (0.5, 1.9)])
def test_a_narrow_unstable_window_between_stable_ends(omega_range):
    # The determinant of A(ω) is (ω − 1.1)² − 1e-4, negative within 0.01 of 1.1.
    turn = np.array([[0, 1], [-1, 0]])
    window = family(np.diag([1e-4, -1]) - 1.1 * turn, [[1], [0]], [[1, 0]], E=np.eye(2), K=turn)
    assert worst_case(window, L1, [[0]], omega_range, 1e-3).upper[0, 0] == math.inf


def test_a_marginal_end():
    lag = family([[0]], [[1]], [[1]], E=[[1]], K=[[-1]])
    assert worst_case(lag, L1, [[0]], (0, 1), 1e-3).upper[0, 0] == math.inf
    assert_brackets(worst_case(lag, L1, [[0]], (1e-6, 1), 1e-6), 1e6, 1e-6)


@pytest.mark.parametrize(("limit", "value"), [("_MOST_WORK", 0), ("_MOST_DEGREE", 1)])
def test_too_little_work_widens_the_bounds_but_keeps_them_true(monkeypatch, limit, value):
    monkeypatch.setattr(module, "_MOST_WORK", 2**20)
    monkeypatch.setattr(module, limit, value)
    lower, upper = map(by_block, worst_case(academic(), L1, GROUPS, (0.7, 1.2), 1e-9))
    assert np.all(lower <= AT_LOW + HALF_A_DIGIT)
    assert np.all(upper >= AT_LOW - HALF_A_DIGIT)
    assert np.isfinite(upper).all()


@pytest.mark.parametrize("omega_range", [(2, 1), (1, math.inf), (math.nan, 1)])
def test_bad_range(omega_range):
    with pytest.raises(L1ctlError, match="range of ω"):
        worst_case(academic(), L1, GROUPS, omega_range, 1e-3)
