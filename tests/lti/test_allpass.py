import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from l1ctl.errors import DesignError
from l1ctl.lti.allpass import factor_all_pass

POINTS = [0.3j, 2j, 1 + 5j]


def at(s, A, B, C, D=0):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def realized(zeros, poles):
    return scipy.signal.tf2ss(np.poly(zeros).real, np.poly(poles).real)[:3]


def check_factors(A, B, C):
    factors = factor_all_pass(A, B, C)
    G, identity = factors.all_pass, np.eye(B.shape[1])
    assert at(0, *vars(G).values()) == pytest.approx(identity, abs=1e-8)
    assert (np.linalg.eigvals(G.A).real < 0).all()
    for s in POINTS:
        passed, xi = at(s, *vars(G).values()), at(s, G.A, G.B, np.eye(len(G.A)))
        x_o = at(s, A, factors.B_o, np.eye(len(A))) @ passed
        assert C @ x_o == pytest.approx(at(s, A, B, C), rel=1e-6, abs=1e-10)
        assert x_o + factors.X @ xi == pytest.approx(at(s, A, B, np.eye(len(A))), abs=1e-7)
        if not s.real:
            assert passed.conj().T @ passed == pytest.approx(identity, abs=1e-8)
    return factors


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([2], [-1, -1, -1]),
        ([0.5, -3], [-1] * 8),
        ([1 + 2j, 1 - 2j], [0, 1, -2]),
        ([1, 1], [-1, -2, -3]),
        ([3e4], [-200 + 3e3j, -200 - 3e3j]),
        ([-2], [-1, -3]),
        ([], [-1, -3]),
    ],
)
def test_one_input_gets_its_zeros_mirrored_and_keeps_its_gain_at_rest(zeros, poles):
    A, B, C = realized(zeros, poles) if zeros else scipy.signal.tf2ss([1], np.poly(poles))[:3]
    factors = check_factors(A, B, C)
    unstable = [z for z in zeros if z.real > 0]
    assert np.sort_complex(factors.zeros) == pytest.approx(np.sort_complex(unstable), rel=1e-6)
    for s in POINTS:
        mirror = np.prod([(z + s) / (z - s) for z in unstable])
        assert at(s, A, factors.B_o, C) == pytest.approx(at(s, A, B, C) * mirror, rel=1e-6)


def square_zeros(A, B, C):
    n, m = B.shape
    pencil = np.block([[A, B], [C, np.zeros((m, m))]])
    zeros = scipy.linalg.eigvals(pencil, np.diag([1.0] * n + [0.0] * m))
    return zeros[abs(zeros) < 1e6]


@pytest.mark.parametrize("seed", range(8))
def test_several_inputs_get_their_zeros_mirrored(seed):
    random, m = np.random.default_rng(seed), 2 + seed % 2
    A, B, C = (random.standard_normal(shape) for shape in [(7, 7), (7, m), (m, 7)])
    before, after = square_zeros(A, B, C), square_zeros(A, check_factors(A, B, C).B_o, C)
    assert (before.real > 0).any()
    assert np.poly(after) == pytest.approx(np.poly(-abs(before.real) + 1j * before.imag), rel=1e-6)


def test_a_tall_system_gives_up_only_the_zeros_that_all_its_outputs_share():
    A, B, first = realized([2, 5], [-1, -2, -3, -4])
    second = realized([2, -7], [-1, -2, -3, -4])[2]
    assert check_factors(A, B, np.vstack([first, second])).zeros == pytest.approx([2])


@pytest.mark.parametrize(("zeros", "place"), [([0], "at 0,"), ([3j, -3j], "at 0 ± 3j")])
def test_a_zero_on_the_axis_is_refused_by_its_place(zeros, place):
    with pytest.raises(DesignError, match=place):
        factor_all_pass(*realized(zeros, [-1, -2, -3]))


def test_an_input_that_never_shows_is_refused():
    with pytest.raises(DesignError, match="never shows"):
        factor_all_pass(-np.eye(2), np.ones((2, 2)), np.eye(2))
