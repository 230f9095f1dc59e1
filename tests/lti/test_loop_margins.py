"""Margins against closed forms, and against the roots of the changed loop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from l1ctl.lti.frequency import spectrum
from l1ctl.lti.margins import close_loop
from l1ctl.lti.peak import peak_gain
from l1ctl.lti.realize import realize
from l1ctl.lti.system import LinearSystem, Rational

seeds = st.integers(0, 2**32 - 1)


def system(num, den):
    return realize(((Rational(tuple(map(float, num)), tuple(map(float, den))),),))


def delayed_integrator(gain, samples):
    """gain / (z^samples (z − 1))"""
    A = np.eye(samples + 1, k=-1)
    A[0, 0] = 1
    eye = np.eye(samples + 1)
    return LinearSystem(A, gain * eye[:, :1], eye[-1:], np.zeros((1, 1)))


def rescaled(L, rng):
    units = 10 ** rng.uniform(-5, 5, len(L.A))
    return LinearSystem(L.A * units / units[:, None], L.B / units[:, None], L.C * units, L.D)


def resonant(rng):
    """An integrator, lags and lightly damped pairs, with a peak that often grazes 1."""
    num, den = np.ones(1), np.poly([0, *-(10 ** rng.uniform(-1, 2, rng.integers(3)))])
    for k in range(rng.integers(1, 4)):
        w, damping = 10 ** rng.uniform(-0.5, 1.5), 10 ** rng.uniform(-3, -0.5)
        den = np.polymul(den, [1, 2 * damping * w, w**2])
        if k and rng.random() < 0.7:
            num = np.polymul(num, [1, 0.05 * w, (w * rng.uniform(0.7, 1.3)) ** 2])
    gain = abs(np.polyval(den, 1j * w) / np.polyval(num, 1j * w))
    return num * gain * (1 + rng.choice([-0.5, 1e-5, 1e-3, 0.1, 3])), den


def holds(L, factors, sample_time=None):
    poles = np.linalg.eigvals(L.A - L.B * factors @ L.C)
    return bool(abs(poles).max() < 1 if sample_time else poles.real.max() < 0)


def test_an_unstable_loop_keeps_its_signs():
    found = close_loop(system([3], [1, 2, 1, 0])).margins()
    assert not found.stable
    assert found.gain_margin == pytest.approx(2 / 3)
    assert found.phase_margin == pytest.approx(90 - 2 * np.degrees(np.arctan(found.crossover)))
    assert found.phase_margin == pytest.approx(-11.01, abs=0.005)
    assert found.delay_margin == found.disk_margin == 0


def test_a_conditionally_stable_loop_has_both_gain_margins():
    # s³ + s² + (k − 2)s + (6 − k) is stable for k from 4 to 6.
    for k, expected in ((5, (0.8, 1.2)), (2, (np.nan, 2)), (8, (np.nan, 0.75))):
        found = close_loop(system([k, -k], [1, 1, -2, 6])).gain_margins
        assert found == pytest.approx(expected, nan_ok=True)


def test_loops_without_crossovers():
    small = close_loop(system([0.5], [1, 1])).margins()
    assert small.gain_margin == small.phase_margin == small.delay_margin == np.inf
    lost = close_loop(system([-0.5], [1, -1])).margins()
    assert (lost.stable, lost.gain_margin, lost.phase_margin) == (False, 0, 0)
    assert close_loop(system([2, 3], [1, 1])).delay_margin == 0
    assert not close_loop(system([2], [1, 2, 1, 0])).margins().stable


def test_an_integrator_has_the_whole_half_plane():
    disk = close_loop(system([7], [1, 0])).disk_margin
    assert disk == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("samples", [0, 1, 7, 100])
def test_a_badly_scaled_shift_register(samples):
    T, gain = 1e-3, 0.3 / (samples + 1)
    L = rescaled(delayed_integrator(gain, samples), np.random.default_rng(samples))
    found, turn = close_loop(L, T).margins(), 2 * np.arcsin(gain / 2)
    assert found.gain_margin == pytest.approx(2 * np.sin(np.pi / (4 * samples + 2)) / gain)
    assert found.gain_margin_down == 0
    assert found.crossover == pytest.approx(turn / T)
    assert found.delay_margin == pytest.approx((np.pi / 2 / turn - samples - 0.5) * T)


@settings(max_examples=150)
@given(seeds)
def test_resonant_loops_against_the_roots(seed):
    rng = np.random.default_rng(seed)
    num, den = resonant(rng)
    loop = close_loop(rescaled(system(num, den), rng))

    def stable(factor):
        return np.roots(np.polyadd(den, factor * num)).real.max() < 0

    def squared(p):
        p = p * 1j ** np.arange(len(p))[::-1]
        return np.polymul(p, p.conj()).real

    found = loop.margins()
    assert found.stable == stable(1)
    roots = np.roots(np.polysub(squared(den), squared(num)))
    crossovers = np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real)
    assert loop.gain_crossovers[0] == pytest.approx(crossovers, rel=1e-5)
    if not found.stable:
        assert found.phase_margin < 0 == found.delay_margin
        if found.gain_margin:
            assert stable(found.gain_margin * 0.999) != stable(found.gain_margin * 1.001)
        else:
            assert not any(map(stable, np.geomspace(1e-7, 1e7, 30)))
        return
    low, high = max(found.gain_margin_down, 1e-3), min(found.gain_margin, 1e3)
    assert all(stable(k) for k in np.geomspace(low * 1.001, high * 0.999, 20))
    assert high == 1e3 or not stable(high * 1.001)
    assert low == 1e-3 or not stable(low * 0.999)
    turns = np.exp(
        1j * np.radians(found.phase_margin) * np.array([*np.linspace(0, 0.999, 9), 1.001])
    )
    assert [stable(turn) for turn in turns] == [True] * 9 + [False]
    s = 1j * crossovers
    delayed = np.polyval(den, s) + np.polyval(num, s) * np.exp(-s * found.delay_margin)
    assert abs(delayed / np.polyval(den, s)).min() < 1e-3


@settings(max_examples=40)
@given(seeds, st.sampled_from([None, 0.1]), st.integers(2, 3))
def test_coupled_loops_against_the_roots(seed, T, m):
    rng = np.random.default_rng(seed)
    closed, B, C = (rng.normal(size=shape) for shape in ((5, 5), (5, m), (m, 5)))
    poles = np.linalg.eigvals(closed)
    closed = closed / abs(poles).max() / 1.2 if T else closed - (poles.real.max() + 0.3) * np.eye(5)
    L = LinearSystem(closed + B @ C, B, C, np.zeros((m, m)))
    loop = close_loop(rescaled(L, rng), T)
    for part, changed in zip((loop, *loop.channels), (np.ones(m), *np.eye(m)), strict=True):
        found = part.margins()
        turn = 1j * np.radians(found.phase_margin)
        for edge in (np.log(found.gain_margin), np.log(found.gain_margin_down or np.inf), turn):
            if np.isfinite(edge):
                assert all(holds(L, np.exp(changed * edge * k), T) for k in (0.3, 0.6, 0.999))
                assert not holds(L, np.exp(changed * edge * 1.001), T)
        assert loop.disk_margin <= found.disk_margin * (1 + 1e-5)
    half = loop.disk_margin / 2 * np.exp(2j * np.pi * rng.random((100, m)))
    assert all(holds(L, factors, T) for factors in (1 + half) / (1 - half))


def test_the_spinning_satellite_is_fragile_only_in_both_loops_at_once():
    turn = np.array([[0, 10.0], [-10, 0]])
    loop = close_loop(LinearSystem(turn, np.eye(2), np.eye(2) + turn, np.zeros((2, 2))))
    assert [one.phase_margin for one in loop.channels] == pytest.approx([90, 90])
    assert loop.disk_margin == pytest.approx(1 / np.hypot(10, 0.5), rel=6e-3)


def test_uncoupled_loops_have_the_disk_of_the_worse():
    parts = system([1], [1, 3, 2, 0]), system([20], [1, 1, 0])
    both = LinearSystem(*(block_diag(*(getattr(p, k) for p in parts)) for k in "ABCD"))
    worse = min(close_loop(p).disk_margin for p in parts)
    assert close_loop(both).disk_margin == pytest.approx(worse, rel=2e-3)


@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-6])
def test_the_peak_of_a_resonance(damping):
    peak, where = peak_gain(spectrum(system([9], [1, 6 * damping, 9])))
    assert peak == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=2e-6)
    assert where == pytest.approx(3 * np.sqrt(1 - 2 * damping**2), rel=2e-3)
