import numpy as np
import pytest

from l1ctl.lti.zeros import undetectable_modes, unstable_zeros


def companion(*zero_sets):
    """One input, a pole of order four at −1, and an output for each set of three zeros."""
    A = np.vstack([-np.poly([-1] * 4)[1:], np.eye(3, 4)])
    return A, np.eye(4, 1), np.array([np.poly(zeros) for zeros in zero_sets])


@pytest.mark.parametrize(
    ("zero_sets", "expected"),
    [
        ([[-2, -3, -4]], []),
        ([[2, -3, -4]], [2]),
        ([[0, -3, -4]], [0]),
        ([[0, 0, -4]], [0]),
        ([[2j, -2j, -4]], [-2j, 2j]),
        ([[-1e-6, -3, -4]], []),
        ([[2, -3, -4], [5, -3, -6]], []),
        ([[2, 3, -4], [2, 5, -6]], [2]),
    ],
)
def test_only_zeros_that_all_outputs_share_count(zero_sets, expected):
    found = np.unique(unstable_zeros(*companion(*zero_sets)).round(6))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_an_unseen_unstable_mode_is_undetectable():
    modes = undetectable_modes(np.diag([-1.0, 2, 3]), np.array([[0.0, 1, 0]]))
    np.testing.assert_allclose(modes, [3])
