"""The python-control system of a controller that knows its hardware, against the simulator."""

import control
import numpy as np
import pytest

import l1ctl

A, B, X0 = np.array([[0, 1], [1, -1.0]]), np.array([0, 1.0]), [0.2, 0]
LAG, LIMIT, DELAY = 0.05, 1.0, 0.04
SPEC = {
    "plant": {"A": A, "B": B, "C": [1, 0], "poles": [-2, -3], "x0": X0},
    "uncertainty": {"omega_range": [0.7, 1.2], "omega": 0.9},
    "filter": {"D": "3/(s*(s/30 + 1))"},
    "controller": {"gamma": 50, "integral": 0.3},
    "hardware": {"actuator_lag": LAG, "saturation": LIMIT},
    "reference": 0.6,
    "simulation": {"t_end": 1.5},
}


@pytest.mark.parametrize(
    ("overrides", "further"),
    [
        # A Padé approximation cannot pass on the jump of a baseline that starts away from rest.
        ({"hardware.input_delay": DELAY, "plant.x0": [0, 0]}, "u_baseline[0]"),
        ({}, "u_baseline[0]"),
        ({"hardware.input_delay": DELAY, "simulation.warm_start": True}, "u_baseline[0]"),
        ({"plant.feedback": "observer", "hardware.measured": True}, "u_applied[0]"),
    ],
)
def test_it_runs_as_the_simulator_does(overrides, further):
    spec = l1ctl.build_spec(SPEC).with_overrides(overrides)
    design, run = l1ctl.design_controller(spec), l1ctl.simulate(spec).signals
    law, gain = design.controller_system(), design.linear_systems()["baseline"].D
    assert law.input_labels == ["y[0]", "r[0]", further]
    late = control.ss(control.tf(*control.pade(overrides.get("hardware.input_delay", 0), 4)))
    x0 = overrides.get("plant.x0", X0)
    z0, before = design.initial_state(x0[0], x0), gain @ x0 * ("simulation.warm_start" in overrides)

    def rates(t, state):
        x, position, z, line = np.split(state, np.cumsum([2, 1, len(z0)]))
        inputs = [x[0], 0.6, *(position if further == "u_applied[0]" else gain @ x)]
        command = law.output(t, z, inputs) + gain @ x
        goal = np.clip(late.output(t, line, command), -LIMIT, LIMIT)
        parts = A @ x + 0.9 * B * position, (goal - position) / LAG, law.dynamics(t, z, inputs)
        return np.concatenate([*parts, late.dynamics(t, line, command)])

    start = np.concatenate(
        [x0, np.clip(before, -LIMIT, LIMIT), z0, -np.linalg.solve(late.A, late.B @ before)]
    )
    loop = control.nlsys(lambda t, state, u, params: rates(t, state), inputs=0, states=len(start))
    theirs = control.input_output_response(
        loop, run["t"], 0, start, solve_ivp_kwargs={"rtol": 1e-6, "atol": 1e-8}
    )
    assert np.abs(run["command"]).max() > LIMIT
    assert np.abs(theirs.states[:2].T - run["x"]).max() < 1e-4


def test_a_warm_start_needs_the_state():
    spec = l1ctl.build_spec(SPEC).with_overrides({"simulation.warm_start": True})
    with pytest.raises(l1ctl.SpecError, match="x0"):
        l1ctl.design_controller(spec).initial_state(0.2)
