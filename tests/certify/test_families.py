import numpy as np
import pytest
from locations import SPECS
from scipy.integrate import quad_vec
from scipy.linalg import expm

from l1ctl.certify.families import loop_family, observed_family
from l1ctl.certify.fixed_point import least_box
from l1ctl.certify.sharp.gains import SharpGains
from l1ctl.design.build import build_controller
from l1ctl.spec.load import load_spec


def at(system, s):
    return system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D


@pytest.mark.parametrize("name", ["academic", "two-input"])
def test_the_families_are_the_papers_transfer_functions(name):
    c = build_controller(load_spec(SPECS / f"{name}.yaml", {"controller.y0_known": False}))
    (n, m), omega, s = c.B_m.shape, 0.9, 0.3 + 2j
    D, resolvent = at(c.D, s), np.linalg.inv(s * np.eye(n) - c.A_m)
    C_0 = D @ np.linalg.inv(np.eye(m) + omega * D)
    through = C_0 @ np.linalg.inv(at(c.Z, s)) @ np.linalg.pinv(c.C_m @ c.B_bar)
    C_1, C_2, H_0 = (s + c.alpha) * through, through @ c.C_m @ c.A_m, resolvent @ c.B_m
    G = H_0 @ (np.eye(m) - omega * C_0)
    x = [omega * H_0 @ C_0 @ c.K_g, G, -omega * H_0 @ C_1, omega * H_0 @ C_2]
    expected = np.block([x, [C_0 @ c.K_g, -C_0, -C_1, C_2]])
    assert at(loop_family(c).at(omega), s) == pytest.approx(expected, abs=1e-9)

    # With ṽ eliminated. The transform of dỹ/dt holds −ỹ(0) = C_m x_0.
    observer = np.linalg.inv(s * np.eye(n) - c.A_v)
    u_from_y = -C_1 - C_2 @ observer @ np.linalg.solve(c.P_v, c.A_m.T @ c.C_m.T @ c.P_y)
    u_from_start = -through @ c.C_m - C_2 @ observer @ (np.eye(n) - c.H @ c.C_m)
    u = np.hstack([u_from_y @ np.linalg.inv(np.linalg.cholesky(c.P_y).T), u_from_start])
    x = omega * H_0 @ u + np.hstack([np.zeros((n, len(c.C_m))), resolvent])
    assert at(observed_family(c).at(omega), s) == pytest.approx(np.vstack([x, u]), abs=1e-8)


def test_the_energy_gains_match_quadrature():
    c = build_controller(load_spec(SPECS / "mild.yaml"))
    system = observed_family(c).at(0.8)
    route = SharpGains(c, (0.8, 0.8)).energy_routes[1]

    def weighted(t):
        response = system.C @ expm(system.A * t) @ system.B[:, :2]
        return np.exp(route.rate * t) * (response**2).sum(axis=1)

    energy, _ = quad_vec(weighted, 0, 20)
    expected = np.sqrt((system.D**2).sum(axis=1) + energy / (2 * c.alpha - route.rate))
    assert (expected <= route.gain).all() and route.gain == pytest.approx(expected, rel=3e-3)


def test_the_least_box_is_strict_and_near_the_lower_fixed_point():
    box = least_box(lambda x: 1 + 0.16 * x**2, np.zeros(1), 1e-6)
    assert 1.25 < box[0] < 1.25 * (1 + 1e-5)
    assert least_box(lambda x: 1 + 0.3 * x**2, np.zeros(1), 1e-6) is None
    assert least_box(lambda x: 1 + x, np.zeros(1), 1e-6) is None
