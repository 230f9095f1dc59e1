"""Rounding errors become exact zeros, and small numbers that matter stay."""

import numpy as np
import pytest
from locations import SPECS

from l1ctl.design.build import build_controller
from l1ctl.design.dust import gain_without_dust, weight_without_dust
from l1ctl.spec.load import load_spec, with_overrides


def test_the_axes_of_a_quadrotor_are_not_coupled_in_its_predictor():
    spec = with_overrides(load_spec(SPECS / "quadrotor.yaml"), {"filter.D": "22/s"})
    c = build_controller(spec)
    axes = ["px vx pitch q", "py vy roll p", "pz vz", "yaw r"]
    axis = np.array([[name in names.split() for names in axes] for name in spec.plant.states])
    is_coupled = axis @ axis.T
    for matrix in (c.H, c.K_v, c.A_v, c.P_v, c.P_y):
        assert not matrix[~is_coupled].any()
    assert c.K_v[is_coupled].all()
    assert c.H @ c.C_m @ c.B_bar == pytest.approx(c.B_bar, abs=1e-12)
    assert c.A_v == pytest.approx(c.A_m - c.H @ c.C_m @ c.A_m + c.K_v @ c.C_m, abs=1e-12)
    assert c.residuals["lyapunov"] < 1e-14


def test_a_tiny_gain_stays_where_its_signal_is_large_or_its_row_is_tiny():
    gain = np.array([[1, 1e-15, 1e-15], [1e-20, 0, 1e-21]])
    kept = gain_without_dust(gain, np.array([1, 1e15, 1]))
    assert kept.tolist() == [[1, 1e-15, 0], [1e-20, 0, 1e-21]]


@pytest.mark.parametrize("seed", range(5))
def test_the_zeros_of_a_weight_do_not_depend_on_its_units(seed):
    P = np.array([[2, 1e-6, 1e-15], [1e-6, 1, -0.5], [1e-15, -0.5, 3]])
    units = 10.0 ** np.random.default_rng(seed).integers(-20, 20, 3)
    is_zero = weight_without_dust(P * np.outer(units, units)) == 0
    assert np.argwhere(is_zero).tolist() == [[0, 2], [2, 0]]
