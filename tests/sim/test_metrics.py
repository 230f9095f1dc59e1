"""The metrics of the lag 1/(s + 1) under u = r, against its closed forms."""

import numpy as np
import pytest

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import parse_spec

# An ODE has no reference system, so its errors are taken from the desired response.
LAG = """
plant: {ode: [-x1 + u1], C: 1}
uncertainty: {omega: 1, omega_range: [1, 1]}
simulation: {t_end: 20, output_dt: 0.001}
"""


def metrics(reference, **settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    spec = parse_spec(LAG, {"reference": reference, **overrides})
    return simulate(design(spec), adaptive=False).metrics


@pytest.mark.parametrize("output_dt", [0.001, 1])
def test_control_figures_of_a_sine(output_dt):
    """It is zero at every whole second."""
    sine = metrics("3*sin(pi*t)", simulation__output_dt=output_dt, simulation__dt=0.001)
    figures = [sine[key] for key in ("u_peak", "u_rms", "u_rate_peak")]
    assert figures == pytest.approx([3, 3 / np.sqrt(2), 3 * np.pi], rel=1e-5)


def test_errors_count_only_the_second_half():
    decay = metrics(0, plant__x0=2)
    assert decay["tracking_error"] == pytest.approx(2 * np.exp(-10))


def test_settling_time():
    assert metrics(1)["settling_time"] == pytest.approx(np.log(50), abs=2e-3)
    # The ideal output is sin(t − π/4)/√2 + e^−t/2, and the run differs from it by e^−t.
    t = np.linspace(0, 20, 20001)
    peak = np.max(np.sin(t - np.pi / 4) / np.sqrt(2) + np.exp(-t) / 2)
    moving = metrics("sin(t)", plant__x0=1)
    assert moving["settling_time"] == pytest.approx(np.log(50 / peak), abs=2e-3)
    assert metrics(0, plant__ode=["-x1 + u1 + sin(t)"])["settling_time"] is None
