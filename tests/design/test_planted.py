"""Random plants with planted relative degrees, zeros and hidden modes, in disguised coordinates."""

import numpy as np
import pytest
import scipy.linalg

from l1ctl.design.build import build_controller
from l1ctl.design.factored import factored
from l1ctl.design.request import request_of
from l1ctl.errors import DesignError
from l1ctl.spec.load import spec_from_mapping


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def planted(rng, degrees, zeros):
    """Chains of integrators that feed back at their last state, and zero dynamics that they drive.

    The zeros are the modes left when the chains are held at rest. Spare outputs see only chains.
    """
    m, ends = len(degrees), np.cumsum(degrees)
    starts, k = ends - degrees, ends[-1]
    chains = [np.eye(d, k=1) - np.diag(rng.uniform(0.5, 3, d)) for d in degrees]
    A = scipy.linalg.block_diag(*chains, np.diag(zeros))
    n = len(A)
    A[k:, starts] = rng.uniform(0.5, 2, (n - k, m))
    A[ends - 1] += rng.normal(size=(m, n))
    B, C = np.eye(n)[:, ends - 1], np.eye(n)[starts]
    C = np.vstack([C, rng.normal(size=(rng.integers(0, 2), m)) @ C])
    # One stable mode that no input reaches, and one that no output sees.
    A = scipy.linalg.block_diag(A, -0.9, -1.7)
    A[:n, n], A[n + 1, :n] = rng.normal(size=(2, n))
    return A, np.pad(B, ((0, 2), (0, 0))), np.pad(C, ((0, 0), (0, 2)))


def disguised(rng, A, B, C):
    """The spec of the plant with its states, inputs and outputs rotated and then scaled."""
    S, U, Y = (
        rotation(rng, k) * 10 ** rng.uniform(-decades, decades, k)
        for k, decades in ((len(A), 3), (B.shape[1], 1), (len(C), 1))
    )
    speed = 10 ** rng.uniform(-3, 3)
    plant = {
        "A": speed * np.linalg.solve(S, A @ S),
        "B": speed * np.linalg.solve(S, B @ U),
        "C": Y.T @ C @ S,
    }
    plant = {key: M.tolist() for key, M in plant.items()}
    plant["lqr"] = {"Q": (S.T @ S).tolist(), "R": (U.T @ U).tolist()}
    return spec_from_mapping({"plant": plant, "uncertainty": {"omega_range": [0.5, 1.5]}}), speed


def response(A, B, C, s):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B)


@pytest.mark.parametrize("seed", range(40))
def test_the_interactor_finds_the_planted_degrees(seed):
    rng = np.random.default_rng(seed)
    degrees = rng.integers(1, 5, rng.integers(1, 4))
    zeros = -rng.uniform(0.2, 5, rng.integers(0, 3))
    spec, speed = disguised(rng, *planted(rng, degrees, zeros))
    c = build_controller(spec)
    assert len(c.Z.A) == (degrees - 1).sum()
    assert max(c.residuals.values()) < 1e-8
    for s in speed * np.array([0, 1j]):
        Z = response(c.Z.A, c.Z.B, c.Z.C, s) + c.Z.D
        M = response(c.A_m, c.B_m, c.C_m, s)
        assert abs(response(c.A_m, c.B_bar, c.C_m, s) @ Z - M).max() < 1e-6 * abs(M).max()
    s = 1j * speed
    D = response(c.D.A, c.D.B, c.D.C, s)
    assert abs(response(c.D.A, c.B_f, c.D.C, s) @ Z - D).max() < 1e-8 * abs(D).max()
    np.testing.assert_allclose(c.W @ c.C_m @ c.B_bar, np.eye(len(degrees)), atol=1e-6)
    assert np.linalg.eigvals(c.A_v).real.max() < 0


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_unstable_zero_is_factored_out(seed):
    rng = np.random.default_rng(seed)
    degrees, zero = rng.integers(1, 4, rng.integers(1, 4)), rng.uniform(0.2, 5)
    spec, speed = disguised(rng, *planted(rng, degrees, [zero, -1.3]))
    poles = np.linalg.eigvals(factored(request_of(spec)).all_pass.A)
    assert -poles == pytest.approx([zero * speed], rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_rank_deficiency_is_refused(seed):
    rng = np.random.default_rng(seed)
    A, B, C = planted(rng, rng.integers(1, 4, rng.integers(2, 4)), [-2.0])
    C[len(B.T) - 1 :] = C[0]
    with pytest.raises(DesignError, match="rank-deficient"):
        build_controller(disguised(rng, A, B, C)[0])
