import numpy as np
import pytest

from l1ctl.errors import DesignError
from l1ctl.lti.realize import realize
from l1ctl.lti.system import Rational

POINTS = (0.03j, 0.5 + 1j, 7j, 300j)


def entry(zeros, poles, gain=1.0):
    return Rational(
        tuple(gain * np.atleast_1d(np.poly(zeros))), tuple(np.atleast_1d(np.poly(poles)))
    )


def assert_realizes(system, matrix, points=POINTS):
    for s in points:
        got = system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D
        want = np.array([[np.polyval(e.num, s) / np.polyval(e.den, s) for e in r] for r in matrix])
        np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-10 * abs(want).max())


def test_a_lag_has_its_output_as_its_state():
    system = realize(((Rational((1.0,), (0.25, 1.0)),),))
    assert [M.tolist() for M in vars(system).values()] == [[[-4]], [[4]], [[1]], [[0]]]


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_has_no_states(value):
    system = realize(((Rational((value,), (2.0,)),),))
    assert (system.A.shape, system.B.shape, system.C.shape) == ((0, 0), (0, 1), (1, 0))
    assert system.D.tolist() == [[value / 2]]


def test_a_tiny_leading_coefficient_is_kept():
    matrix = ((Rational((1.0,), (1e-10, 1.0, 1.0)),),)
    system = realize(matrix)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(system.A)), [-1e10, -1], rtol=1e-8)
    assert_realizes(system, matrix, (*POINTS, 1e10j))


def test_stiff_entries_keep_their_modes_in_a_matrix():
    stiff, zero = Rational((1.0,), (1e-10, 1.0, 1.0, 0.0)), Rational((0.0,), (1.0,))
    matrix = ((stiff, zero), (zero, stiff))
    system = realize(matrix)
    assert len(system.A) == 6
    assert_realizes(system, matrix)


@pytest.mark.parametrize(
    ("zeros", "poles", "order"),
    [
        ([-0.1], [-0.1, -0.3], 1),
        ([0], [0, 0, -2], 2),
        ([-0.7], [-0.7, -0.7, -0.7], 2),
        ([-0.7, -0.7], [-0.7, -0.7, -0.7, -3], 2),
        ([-0.7] * 3, [-0.7] * 3 + [0], 1),
        ([-1 + 2j, -1 - 2j], [-1 + 2j, -1 - 2j, -5], 1),
        ([-1e6], [-1e6, -1e-3, -1], 2),
        ([-1.000001], [-1, -2], 2),
    ],
)
def test_common_factors_cancel(zeros, poles, order):
    matrix = ((entry(zeros, poles),),)
    system = realize(matrix)
    assert len(system.A) == order
    assert_realizes(system, matrix)


@pytest.mark.parametrize("seed", range(30))
def test_the_order_is_the_sum_of_the_ranks_of_the_residues(seed):
    rng = np.random.default_rng(seed)
    p, m = rng.integers(1, 4, 2)
    poles = np.array([0.0, -1.0, -7.0, -40.0])[: rng.integers(1, 5)] * 10 ** rng.uniform(-2, 2)
    ranks = rng.integers(1, min(p, m) + 1, len(poles))
    residues = [rng.normal(size=(p, r)) @ rng.normal(size=(r, m)) for r in ranks]
    others = [np.atleast_1d(np.poly(np.delete(poles, k))) for k in range(len(poles))]
    nums = np.einsum("kij,kl->ijl", residues, others)
    matrix = tuple(tuple(Rational(tuple(n), tuple(np.poly(poles))) for n in row) for row in nums)
    system = realize(matrix)
    assert len(system.A) == ranks.sum()
    assert_realizes(system, matrix)


def test_an_improper_entry_is_named():
    with pytest.raises(DesignError, match=r"entry \(1, 2\) is improper"):
        realize(((entry([], [-1]), entry([-1, -2], [-3])),))
