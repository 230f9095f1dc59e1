import math

import pytest

from l1ctl.expr import symbols

PENDULUM = """\
parameters: {m: 2, weight: 10*m}
plant:
  ode:
    z: rate - z
    angle: rate
    rate: (u - load)/m
  define:
    load: weight*sin(angle) + friction
    friction: 3*z
  extra_states: {z: 0.5}
  equilibrium: {x: [pi/2, 0], u: weight}
  nominal: {m: 1}
uncertainty:
  omega_range: [0.5, 2]
"""


def test_rates_are_written_out_in_the_order_of_the_states(load):
    plant = load(text=PENDULUM).plant
    point = {symbols.state(i): value for i, value in enumerate((0.1, 0.2, 0.3))}
    point |= {symbols.plant_input(0): 7, symbols.parameter("m"): 2, symbols.parameter("weight"): 20}
    rates = [float(rate.subs(point)) for rate in plant.ode.rates]
    assert rates == pytest.approx([0.2, (7 - 20 * math.sin(0.1) - 0.9) / 2, -0.1])
    assert plant.states == ("angle", "rate")
    assert plant.ode.extra_x0.tolist() == [0.5]


def test_the_design_model_sees_nominal_parameters(load):
    spec = load(text=PENDULUM)
    assert spec.parameters == {"m": 2, "weight": 20}
    assert spec.plant.ode.nominal == {"m": 1, "weight": 10}
    assert spec.plant.ode.u_e.tolist() == [10]
    assert (spec.omega, spec.uncertainty.f) == (1, None)


def test_x0_is_measured_from_the_equilibrium(load):
    assert load(text=PENDULUM).x0.tolist() == [0, 0]
    assert load(text=PENDULUM).chosen["plant.x0"] == [math.pi / 2, 0]
    assert load("plant.x0=[pi, 1]", text=PENDULUM).x0.tolist() == [math.pi / 2, 1]


def test_a_list_of_rates_with_numbered_names(load):
    plant = load("plant={A: null, B: null, ode: [x2 + u(1), -x1 + u2]}").plant
    assert (plant.states, plant.inputs) == (("x1", "x2"), ("u1", "u2"))
    assert plant.ode.rates[1] == symbols.plant_input(1) - symbols.state(0)


def test_a_stated_model(load):
    plant = load("plant={A_m: [0 1; -1 -2], B: [0 1/m], K: [1 2]}", text=PENDULUM).plant
    assert (plant.A, plant.A_m.tolist(), plant.B.tolist()) == (None, [[0, 1], [-1, -2]], [[0], [1]])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("plant.A=[0 1; 0 0]", "plant.A cannot go with plant.ode; delete it to linearize"),
        ("plant.tf=1/s", "plant.tf cannot go with plant.ode"),
        ("uncertainty.f=1", "write the uncertainty into the ODE's rates"),
        ("plant.B=[0 1]", "needs plant.A_m with it"),
        ("plant={A_m: [0 1; -1 -2], B: [0 1], lqr: {}}", "give plant.K instead"),
        ("plant.define.friction=load", "depends on itself (load → friction → load)"),
        ("plant.define.m=1", "the name m already stands for a parameter"),
        ("plant.define.load=frction", "did you mean friction?"),
        ("plant.ode.z=null", "has no rate for z"),
        ("plant.states=[angle, rat]", "plant.ode.rate is the rate of no state; did you mean rat?"),
        ("plant.nominal.mm=1", "is not a parameter; did you mean m?"),
        ("plant.inputs=[angle]", "the name angle already stands for state 1"),
        ("plant.equilibrium.x=[1 2 3]", "has 3 entries, but the plant has 2 states"),
    ],
)
def test_refusals(refusal, setting, message):
    assert message in refusal(setting, text=PENDULUM)


def test_definitions_cannot_grow_without_bound(refusal):
    doubling = [f"plant.define.a{k + 1}=sin(a{k}) + cos(a{k})" for k in range(60)]
    assert "written out" in refusal("plant.define.a0=z", *doubling, text=PENDULUM)
