"""The loop certificate's linear models, against the simulator.

With one ω and no room for θ̂ the law is linear. The worst that a bounded r or f can do is then the
total variation of the step response, and the worst start is a corner.
"""

import numpy as np
import pytest

from l1ctl.defaults.choose import design
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve
from l1ctl.spec.load import spec_from_mapping

SERVO = {"A": [[0, 1], [0.5, -1]], "B": [0, 2], "C": [[1, 0]], "poles": [-2, -3]}
TANKS = {"A": [[-1, 0.3], [-0.5, -2]], "B": [[1, 0.2], [0, 2]], "C": [[1, 0], [0, 1]]}
LATE = {"input_delay": 0.033, "measurement_delay": 0.027, "actuator_lag": 0.03, "rate_limit": 1e4}
KNOWN = {"input_delay": 0.025, "actuator_lag": 0.04, "saturation": 1e3, "rate_limit": 1e4}
SAMPLED = {"controller.sample_time": 0.02, "controller.substeps": 3}
LOOPS = {
    "continuous": (SERVO, {"hardware": KNOWN, "effects": LATE, "controller.integral": 0.3}),
    "sampled": (SERVO, {"hardware": KNOWN, "effects": LATE, "controller.integral": 0.3} | SAMPLED),
    "observer": (
        SERVO | {"feedback": "observer"},
        {"hardware": {"input_delay": 0.03, "actuator": "900/(s^2 + 40*s + 900)", "measured": True}},
    ),
    "two inputs, measured": (
        TANKS,
        {"hardware": {"input_delay": [0.05, 0.02], "measured": True}} | SAMPLED,
    ),
    "dead time": ({"tf": "2*exp(-0.09*s)/(s + 2)"}, {"effects.actuator_lag": 0.05} | SAMPLED),
}
SIGNALS = ("x", "u", "sigma_hat")


def linear_design(name, r=0.0, f=0.0, x0=None):
    plant, settings = LOOPS[name]
    m = 2 if plant is TANKS else 1
    first = np.eye(m)[0]
    document = {
        "plant": plant,
        "parameters": {"size": f},
        "uncertainty": {"omega_range": [1.1, 1.1], "f": ["size*step(t - 0.1)", 0][:m]},
        "filter": {"D": "3/(s*(s/30 + 1))", "Z_pole": 5},
        "controller": {"gamma": 50, "alpha": 15, "theta_max": 0, "sigma_max": 1e4},
        "reference": [f"{size}*step(t - 0.1)" for size in r * first],
        "simulation": {"t_end": 24, "output_dt": 0.005, "dt": 0.001},
    }
    start = {} if x0 is None else {"plant.x0": list(x0)}
    return design(spec_from_mapping(document, settings | start))


def run(found):
    (solution,) = solve([build_loop(found)], SIGNALS, verify=False)
    return np.hstack([solution.trace.signals[name] for name in SIGNALS])


def bounds(found):
    assert found.loop.applies
    return np.concatenate([found.loop.box[name] for name in ("x", "u_law", "sigma_hat")])


@pytest.mark.parametrize("name", LOOPS)
def test_the_bound_on_a_reference_is_the_variation_of_its_step_response(name):
    found = linear_design(name, r=1.0)
    ratios = bounds(found) / np.abs(np.diff(run(found), axis=0)).sum(axis=0)
    assert ratios.min() > 0.999 and ratios.max() < 1.1


@pytest.mark.parametrize("name", LOOPS)
def test_the_bound_on_a_disturbance_is_the_one_way_travel_of_its_step_response(name):
    # step(t) counts as any signal from 0 to 1, which collects all the rises or all the falls.
    found = linear_design(name, f=1.0)
    moves = np.diff(run(found), axis=0)
    ratios = bounds(found) / np.maximum(
        moves.clip(min=0).sum(axis=0), -moves.clip(max=0).sum(axis=0)
    )
    assert ratios.min() > 0.999 and ratios.max() < 1.15


@pytest.mark.parametrize("name", LOOPS)
def test_the_bound_on_a_start_is_the_peak_from_the_worst_corner(name):
    starts = [linear_design(name, x0=x0) for x0 in np.eye(1 if name == "dead time" else 2).tolist()]
    ratios = bounds(starts[0]) / sum(np.abs(run(found)) for found in starts).max(axis=0)
    assert ratios.min() > 0.999 and ratios.max() < 1.15
