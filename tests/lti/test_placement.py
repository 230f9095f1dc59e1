import numpy as np
import pytest

from l1ctl.lti.placement import lqr_gain, place

A_DOUBLE, B_DOUBLE = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])


def test_a_repeated_pole_with_one_input():
    np.testing.assert_allclose(place(A_DOUBLE, B_DOUBLE, [-2, -2]), [[4, 4]])


def test_a_complex_pair_where_every_vector_costs_the_same():
    K = place(np.zeros((2, 2)), np.eye(2), [-1 + 1j, -1 - 1j])
    np.testing.assert_allclose(np.poly(-K), [1, 2, 2])


@pytest.mark.parametrize("seed", range(40))
def test_the_characteristic_polynomial_is_the_one_asked_for(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    m = rng.integers(1, n + 1)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m)) * 10 ** rng.uniform(-3, 3, m)
    pairs = rng.integers(0, n // 2 + 1)
    poles = [-1 + 2j, -1 - 2j] * pairs + list(rng.choice([-1.0, -2.0], n - 2 * pairs))
    np.testing.assert_allclose(np.poly(A - B @ place(A, B, poles)), np.poly(poles), rtol=1e-6)


def test_lqr_of_the_double_integrator():
    np.testing.assert_allclose(lqr_gain(A_DOUBLE, B_DOUBLE, np.eye(2), np.eye(1)), [[1, 3**0.5]])
