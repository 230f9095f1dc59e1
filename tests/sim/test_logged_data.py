"""Tables and logs in the compiled loop, against SciPy's integrator and interpolation."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import l1ctl
from l1ctl.sim.loop import build_loop

GRID = {
    "x": [-1, 0, 0.2, 2],
    "y": [0, 1, 3],
    "values": [[1, 2, 0], [0, 0, 0], [-1, 0, 1], [-3, 2, 4]],
}


def spec_with(t, gust):
    return l1ctl.build_spec(
        {
            "tables": {"c": GRID, "gust": {"x": t, "values": gust}},
            "plant": {"A": -2, "B": 1, "x0": 0.5},
            "uncertainty": {"omega_range": [1, 1.2], "f": "c(x1, t) + gust(t)"},
            "controller": {"K_g": 2},
            "reference": {"t": [0, 1, 1, 1.5], "values": [0, 1, -1, 0.5]},
            "simulation": {"t_end": 2, "output_dt": 0.1},
        }
    )


def test_a_run_meets_one_row_of_a_long_log_and_repeats_from_its_file(tmp_path):
    t, gust = np.linspace(0, 2, 100_001), np.zeros(100_001)
    gust[61_234] = 2e4
    run = l1ctl.simulate(spec_with(t, gust), adaptation=False)
    c = RegularGridInterpolator((GRID["x"], GRID["y"]), GRID["values"])
    spike = t[61_233:61_236]

    def rate(now, x):
        r = now if now < 1 else np.interp(now, [1, 1.5], [-1, 0.5])
        return -2 * x + 2 * r + c((x[0], now)) + np.interp(now, spike, [0, 2e4, 0])

    x = [0.5]
    for span in itertools.pairwise([0, 1, *spike, 1.5, 2]):
        x = solve_ivp(rate, span, x, rtol=1e-9, atol=1e-11).y[:, -1]
    assert run.signals["x"][-1] == pytest.approx(x, abs=1e-5)
    again = l1ctl.simulate(l1ctl.load_run(run.save(tmp_path / "run.h5")).spec, adaptation=False)
    assert np.array_equal(again.signals["x"], run.signals["x"])


def test_the_kernel_is_the_same_for_any_number_of_rows():
    times = (np.linspace(0, 2, rows) for rows in (10, 100_000))
    short, long = (l1ctl.design_controller(spec_with(t, np.sin(t)))._design for t in times)
    assert build_loop(short).program is build_loop(long).program


def test_a_log_sets_the_length_of_the_run_and_the_bounds():
    spec = spec_with([0, 30, 40], [0, 0.25, -0.5]).with_overrides(
        {"simulation": None, "uncertainty.f": "gust(t - 5)"}
    )
    found = l1ctl.design_controller(spec).to_dict()
    assert 45 < found["chosen"]["simulation.t_end"] <= 100
    assert (found["bounds"]["b_0"], found["bounds"]["r_max"]) == pytest.approx((0.5, 1))
