import numpy as np
import pytest
import scipy.linalg

from l1ctl.lti.delay_error import MISS_NORMS, MISSES, legendre_delay
from l1ctl.lti.reach import Doublings, continuous_step, sampled_step


def reach_of(A, B, C, start, per_octave=16):
    return Doublings(continuous_step(A, B, start)).reach(C, per_octave)


@pytest.mark.parametrize(("zeta", "excess"), [(0.5, 1.01), (0.05, 1.05), (0.001, 1.12)])
def test_the_gain_of_a_resonance(zeta, excess):
    A, unit = np.array([[0, 1], [-1, -2 * zeta]]), np.eye(2)
    exact = 1 / np.tanh(np.pi * zeta / (2 * np.sqrt(1 - zeta**2)))
    assert exact <= reach_of(A, unit[:, 1:], unit[:1], unit).gains.item() <= excess * exact


@pytest.mark.parametrize("rates", [[1.0] * 8, [1e-3, 1, 1e6]])
def test_a_chain_of_lags_has_a_gain_of_one(rates):
    A, unit = np.diag(rates) @ (np.eye(len(rates), k=-1) - np.eye(len(rates))), np.eye(len(rates))
    gains = reach_of(A, rates[0] * unit[:, :1], unit, unit).gains
    assert (gains >= 1).all() and (gains < 1.005).all()


@pytest.mark.parametrize("per_octave", [1, 16])
@pytest.mark.parametrize("seed", range(8))
def test_a_sampled_system_against_the_plain_sum(seed, per_octave):
    rng = np.random.default_rng(seed)
    A, B, C, start = (rng.normal(size=shape) for shape in ((5, 5), (5, 2), (3, 5), (4, 5)))
    A = scipy.linalg.expm(0.05 * A)
    A *= 0.99 / np.abs(np.linalg.eigvals(A)).max()
    flows = C @ np.array([np.linalg.matrix_power(A, k) for k in range(3000)])
    pushed = np.abs(flows @ B).sum(axis=2)
    exact = (0.01 * (pushed.cumsum(axis=0) - pushed) + np.abs(flows @ start.T).sum(axis=2)).max(
        axis=0
    )
    found = Doublings(sampled_step(A, B.T[:, None], start)).reach(C, per_octave)
    ratios = found.peaks(np.full(2, 0.01)) / exact
    assert ratios.min() >= 1 and ratios.max() < (1.05 if per_octave > 1 else 4)


@pytest.mark.parametrize("seed", range(8))
def test_the_peak_of_a_free_response_is_never_missed(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4)) * 10.0 ** rng.uniform(-1, 1, 4)
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(4)
    flows = np.array([scipy.linalg.expm(A * t) for t in np.geomspace(1e-4, 30, 1500)])
    ratios = reach_of(A, np.zeros((4, 1)), np.eye(4), np.eye(4)).peaks(np.ones(1))
    ratios /= np.abs(flows).sum(axis=2).max(axis=0)
    assert ratios.min() >= 1 and ratios.max() < 1.05


@pytest.mark.parametrize("pole", [0.0, 1e-6])
def test_a_mode_that_does_not_decay_is_not_stable(pole):
    assert not Doublings(continuous_step(np.diag([-1, pole]), np.ones((2, 1)), np.eye(2))).stable


@pytest.mark.parametrize("order", MISSES)
def test_what_a_rational_delay_misses(order):
    P, dt = legendre_delay(order), 1e-4
    flow, decaying = scipy.linalg.expm(P.A * dt), np.linalg.solve(P.A, P.B).T
    for _ in range(17):
        decaying, flow = np.vstack([decaying, decaying @ flow.T]), flow @ flow
    t = dt * np.arange(len(decaying))
    # The responses of e^{−s} − P(s) to a step and to a ramp.
    step = (t >= 1) - (1 + decaying @ P.C[0])
    ramp = np.maximum(t - 1, 0) - (t - 1 + decaying @ np.linalg.solve(P.A.T, P.C[0]))
    ratios = MISSES[order] / (np.abs([step, ramp]).sum(axis=1) * dt)
    assert ramp[0] == pytest.approx(0, abs=1e-12) and np.abs(step).max() <= 1
    assert ratios.min() > 1 and ratios.max() < 1.01
    impulse_area = np.abs(np.diff(decaying @ P.C[0])).sum()
    assert 1 < MISS_NORMS[order] / (1 + impulse_area) < 1.01
