import math

import numpy as np
import pytest

from l1ctl.design.build import build_controller
from l1ctl.errors import DesignError

# A damped pendulum held at 30° by a constant torque.
PENDULUM = {
    "ode": {"q": "w", "w": "-g*sin(q) - w + 2*u1"},
    "C": [1, 0],
    "equilibrium": {"x": ["pi/6", 0], "u": ["g/4"]},
}


def test_the_model_uses_the_nominal_parameters(make_spec):
    plant = PENDULUM | {"nominal": {"g": 8}, "equilibrium": {"x": ["pi/6", 0], "u": [2]}}
    c = build_controller(make_spec(plant, parameters={"g": 10}))
    np.testing.assert_allclose(c.A_m, [[0, 1], [-8 * math.cos(math.pi / 6), -1]])
    np.testing.assert_allclose(c.B_m, [[0], [2]])


def test_extra_states_and_time_are_held_at_their_start(make_spec):
    plant = {"ode": {"q": "-z*cos(t)*q + u1", "z": "1"}, "extra_states": {"z": 3}, "C": [1]}
    np.testing.assert_allclose(build_controller(make_spec(plant)).A_m, [[-3]])


def test_a_stated_model_is_taken_as_it_is(make_spec):
    plant = PENDULUM | {"A_m": [[0, 1], [-5, -4]], "B": [0, 3], "K": [1, 1]}
    c = build_controller(make_spec(plant, parameters={"g": 10}))
    assert (c.A_m.tolist(), c.K_baseline.tolist()) == ([[0, 1], [-5, -4]], [[1, 1]])


def test_a_point_that_is_not_at_rest_is_refused(make_spec):
    with pytest.raises(DesignError, match="dw/dt = -3"):
        build_controller(make_spec(PENDULUM, parameters={"g": 10}, plant__equilibrium__u=[1]))


def test_an_infinite_slope_is_refused(make_spec):
    with pytest.raises(DesignError, match="rate of h or its slope is not finite"):
        build_controller(make_spec({"ode": {"h": "u1 - sqrt(h)"}, "C": [1]}))
