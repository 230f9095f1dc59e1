import numpy as np
import pytest

from l1ctl.lti.realize import realize
from l1ctl.lti.stability import describe_roots, is_hurwitz, stable_gains
from l1ctl.lti.system import Rational


def gains(num, den):
    loop = realize(((Rational(num, den),),))
    return stable_gains(loop.A, loop.B @ loop.C)


@pytest.mark.parametrize(
    ("num", "den", "expected"),
    [  # by the Routh-Hurwitz test
        ((1,), (1, 0), [(0, np.inf)]),
        ((-1,), (1, 0), []),
        ((1,), (1, 0, 0), []),
        ((1,), (1, 3, 2, 0), [(0, 6)]),
        ((1, 2, 1), (1, 0, 0, 0), [(0.5, np.inf)]),
        (
            (1, 1, 7),
            (1, 1, 1.5, 0),
            [(0, (4.5 - 14.25**0.5) / 2), ((4.5 + 14.25**0.5) / 2, np.inf)],
        ),
    ],
)
def test_stable_gains_match_the_closed_form(num, den, expected):
    np.testing.assert_allclose(gains(num, den), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_stable_gains_agree_with_a_scan(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 5)) - 2 * np.eye(5)
    F = rng.normal(size=(5, 2)) @ rng.normal(size=(2, 5))
    intervals = stable_gains(A, F)
    for k in np.geomspace(1e-2, 1e2, 100):
        inside = any(low < k < high for low, high in intervals)
        assert inside == (np.linalg.eigvals(A - k * F).real.max() < 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_rotated_integrator_is_not_hurwitz(seed):
    U = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    assert not is_hurwitz(U @ np.diag([0, -1, -100]) @ U.T)
    assert is_hurwitz(U @ np.diag([-1e-6, -1, -100]) @ U.T)


def test_roots_are_listed_rightmost_first_and_pairs_once():
    assert describe_roots(np.array([1 - 2j, -0.0, 3, 1 + 2j])) == "3, 1 ± 2j, 0"
