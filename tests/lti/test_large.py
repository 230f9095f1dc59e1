"""The ways of working that only large systems take: by blocks, in batches, and on vectors."""

import numpy as np
import pytest
from modal_reference import random_system, system
from scipy.linalg import block_diag, solve_continuous_lyapunov

from l1ctl.lti.margins import close_loop
from l1ctl.lti.norms import blocks
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.measures import ENERGY, L1, PEAK
from l1ctl.lti.norms.transition import transitions
from l1ctl.lti.norms.worst_case import worst_case
from l1ctl.lti.schur import eigenvalues, ordered_schur

pytestmark = pytest.mark.filterwarnings("error")


def chain(n, forward=1.0, back=1.0):
    return -2.5 * np.eye(n) + forward * np.eye(n, k=-1) + back * np.eye(n, k=1)


def assert_brackets(bounds, true, gap):
    assert np.all(bounds.lower <= true * (1 + 1e-11))
    assert np.all(true * (1 - 1e-11) <= bounds.upper)
    assert np.all(bounds.upper <= bounds.lower * (1 + gap))


@pytest.mark.parametrize("n", [5, 53, 130])
def test_products_by_blocks(n):
    rng = np.random.default_rng(n)
    U, V = np.triu(rng.normal(size=(2, 2, n, n))) + n * np.eye(n)
    M = rng.normal(size=(2, 7, n)) + 1j
    np.testing.assert_allclose(blocks.upper_product(U, 1j * V), 1j * U @ V, atol=1e-10)
    np.testing.assert_allclose(blocks.times_upper(M, U), M @ U, atol=1e-10)
    np.testing.assert_allclose(U @ blocks.solve_upper(U, M.real.mT), M.real.mT, atol=1e-10)


@pytest.mark.parametrize("middle", [[[-1.0]], [[-1.0, 9.0], [-2.0, -1.0]]])
@pytest.mark.parametrize("real", [True, False])
def test_the_schur_form_of_a_cascade(middle, real):
    rng = np.random.default_rng(0)
    last = chain(26, 1.1, 0.9) if real else random_system(rng, 26, 1, 1).A
    A = block_diag(chain(30), middle, last)
    A[:30, 30:] = rng.normal(size=A[:30, 30:].shape)
    A[30, -26:] = 1
    T, Q = ordered_schur(A)
    assert np.isrealobj(T) == (real and len(middle) == 1)
    assert not np.tril(T, -1).any() and np.all(np.diff(T.diagonal().real) <= 0)
    np.testing.assert_allclose(Q.conj().T @ Q, np.eye(len(A)), atol=1e-13)
    np.testing.assert_allclose(Q @ T @ Q.conj().T, A, atol=1e-13 * np.linalg.norm(A))
    distances = np.abs(eigenvalues(A)[:, None] - np.linalg.eigvals(A))
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-6


def test_bounds_on_the_flow_of_a_few_vectors():
    rng = np.random.default_rng(1)
    T = ordered_schur(random_system(rng, 12, 1, 1, decades=1).A)[0]
    table, V = transitions(T[None], -3, 7), rng.uniform(size=(2, 1, 12, 1))
    within, (area, peak) = table.bounds(V, -1 - table.first, V)
    times, (poles, X) = np.linspace(0, 30, 3001), np.linalg.eig(T)
    sizes = np.abs(X * np.exp(np.outer(times, poles))[:, None] @ np.linalg.inv(X))
    for k, end in enumerate((0.5, 1.0)):
        curve = sizes @ V[k, 0] * (1 - 1e-9)
        assert np.all(curve[times <= end] <= within[k]) and np.all(curve <= peak[k])
        assert np.all(np.trapezoid(curve, times, axis=0) <= area[k])


def test_a_long_chain_with_a_positive_response():
    # Its L1 norms are its steady gains, and its transition matrix is largest at the start.
    A, identity = chain(110, 1.05, 0.95), np.eye(110)
    B = identity[:, :1]
    assert_brackets(L1(system(A, B, identity[:8]), [[0]]), -np.linalg.solve(A, B)[:8], 1e-8)
    assert_brackets(PEAK(system(A, identity, identity), [range(110)], 1e-4), 1, 1e-4)


@pytest.mark.parametrize("real", [True, False])
def test_the_worst_energy_of_a_large_cascade(real):
    # ω is the gain into a lag between two large systems, so the highest is the worst.
    n, rng = 95, np.random.default_rng(2)
    first = chain(n) if real else random_system(rng, n, 1, 1, decades=1).A
    A, identity = block_diag(first, -3, chain(n)), np.eye(2 * n + 1)
    A[0, n] = 1
    B, C, E, K = identity[:, [n + 2]], identity[:6], identity[:, [n]], identity[[n + 1]]
    family = GainFamily(A, B, C, np.zeros((6, 1)), E, K, np.zeros((1, 1)))
    gramian = solve_continuous_lyapunov(family.at(2).A, -B @ B.T)
    true = np.sqrt(gramian.diagonal()[:6, None])
    bounds = worst_case(family, ENERGY, [[0]], (1, 2), 1e-3)
    assert np.all(bounds.lower <= true * (1 + 1e-7)) and np.all(true <= bounds.upper * (1 + 1e-7))
    assert np.all(bounds.upper <= true * (1 + 1e-3))


@pytest.mark.parametrize(("gain", "stable"), [(-1.9, True), (-2.1, False)])
def test_a_long_loop_at_the_edge_of_stability(gain, stable):
    # The chain's steady gain is 1/2, and its response is positive.
    A, B = chain(130), np.eye(130, 1)
    loop, s = close_loop(system(A, B, gain * B.T)), 0.3j
    assert loop.stable == stable
    expected = gain * np.linalg.inv(s * np.eye(130) - A)[0, 0]
    assert loop.response(np.array([0.3]))[0, 0, 0] == pytest.approx(expected, rel=1e-9)
