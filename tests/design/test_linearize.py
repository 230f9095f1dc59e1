import math

import numpy as np
import pytest

from l1ctl.design.build import build_controller
from l1ctl.design.linearize import linearize
from l1ctl.design.true_plant import true_dead_zone, true_plant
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


SHAFT = {
    "define": {"twist": "a - b", "torque": "200*(twist - sat(twist, gap)) + 2*twist"},
    "ode": {"a": "v", "v": "(u - torque - 0.05*v)/0.01", "b": "w", "w": "(torque - 0.05*w)/0.02"},
    "nominal": {"gap": 0},
}
MOTOR = {"ode": {"p": "v", "v": "2*(u - sat(u, band)) - 20*v"}, "C": [1, 0], "poles": [-8, -10]}


def test_a_shaft_with_no_play_is_a_plain_spring(make_spec):
    plant = make_spec(SHAFT, parameters={"gap": 0.02}).plant
    A, _ = linearize(plant.ode, plant.states)
    np.testing.assert_allclose(A[[1, 3]], [[-20200, -5, 20200, 0], [10100, 0, -10100, -2.5]])


def test_the_true_plant_has_the_slope_of_the_sum(make_spec):
    plant = {"ode": ["-x1 + 5*(x1 - sat(x1, gap)) + u"], "A_m": -1, "B": 1}
    spec = make_spec(plant, parameters={"gap": 0})
    assert true_plant(spec).A.tolist() == [[4]]


def test_a_deadband_is_named_and_its_remedy_works(make_spec):
    with pytest.raises(DesignError, match=r"the input lies in a dead zone.*`nominal: {band: 0}`"):
        build_controller(make_spec(MOTOR, parameters={"band": 30}))
    spec = make_spec(MOTOR | {"nominal": {"band": 0}}, parameters={"band": 30})
    assert build_controller(spec).B_m.tolist() == [[0], [2]]
    assert "no effect on v" in true_dead_zone(spec)
    assert true_dead_zone(make_spec(MOTOR, parameters={"band": 0})) is None


def test_a_dead_zone_behind_a_lag_is_named(make_spec):
    plant = {"ode": {"level": "valve - sat(valve, 0.1)", "valve": "u - valve"}, "lqr": {}}
    with pytest.raises(DesignError, match=r"valve lies in a dead zone.*Make its width a parameter"):
        build_controller(make_spec(plant))


def test_a_square_law_is_no_dead_zone(make_spec):
    with pytest.raises(DesignError, match="rank-deficient"):
        build_controller(make_spec({"ode": ["u*abs(u) - x1"]}))
