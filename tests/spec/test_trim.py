"""Equilibria from a guess, against closed forms."""

import math
import re

import numpy as np
import pytest

from l1ctl.design.linearize import linearize
from l1ctl.errors import DesignError
from l1ctl.spec.load import dump_spec, parse_spec, with_overrides

RANGE = "uncertainty: {omega_range: [0.5, 2]}\n"
TANKS = f"""{RANGE}
plant:
  ode: {{upper: pump - 0.5*sqrt(upper), lower: 0.5*sqrt(upper) - 0.4*sqrt(lower)}}
  inputs: [pump]
  outputs: [level]
  C: [0 2]
  equilibrium: {{x: [4.3, 6], u: 1}}
"""
PENDULUM = RANGE + "plant: {ode: {angle: rate, rate: u - 8*sin(angle) - rate}}"
HOVER = RANGE + "plant: {ode: {z: v, v: u/0.5 - 9.81}, equilibrium: {x: [2, 0], u: 4.9}}"


def point(spec):
    return [*spec.plant.ode.x_e, *spec.plant.ode.u_e]


def unrest(spec):
    with pytest.raises(DesignError) as caught:
        linearize(spec.plant.ode, spec.plant.states)
    return str(caught.value)


@pytest.mark.parametrize(
    ("hold", "pump"),
    [
        ("null", 1),
        ("pump", 1),
        ("upper", 0.5 * math.sqrt(4.3)),
        ("x1", 0.5 * math.sqrt(4.3)),
        ("level", 0.4 * math.sqrt(6)),
        ("outputs", 0.4 * math.sqrt(6)),
    ],
)
def test_what_is_held_decides_the_equilibrium(load, hold, pump):
    spec = load(f"plant.equilibrium.hold={hold}", text=TANKS)
    assert point(spec) == pytest.approx([4 * pump**2, 6.25 * pump**2, pump], rel=1e-12)
    assert not spec.x0.any()
    assert spec.plant.ode.guess[0].tolist() == [4.3, 6]
    again = parse_spec(dump_spec(with_overrides(spec, spec.chosen)))
    assert point(again) == point(spec) and not again.x0.any()


def test_with_nothing_held_it_is_the_nearest_of_the_family(load):
    pump = np.linspace(0.9, 1.1, 200_001)
    family = np.column_stack([4 * pump**2, 6.25 * pump**2, pump])
    nearest = family[np.linalg.norm(family - [4.3, 6, 1], axis=1).argmin()]
    assert point(load("plant.equilibrium.hold=none", text=TANKS)) == pytest.approx(
        nearest, abs=2e-5
    )


def test_a_mixed_output_is_held(load):
    spec = load("plant.C=[1 1]", "plant.equilibrium.hold=level", text=TANKS)
    assert point(spec)[2] == pytest.approx(math.sqrt(10.3 / 10.25), rel=1e-12)


def test_x0_and_the_limits_are_measured_from_the_point_found(load):
    settings = (
        "plant.x0=[5, 6]",
        "hardware.saturation={min: 0, max: 3}",
        "plant.equilibrium.hold=x1",
    )
    spec = load(*settings, text=TANKS)
    pump = 0.5 * math.sqrt(4.3)
    assert spec.x0 == pytest.approx([0.7, 6 - 6.25 * pump**2])
    assert spec.hardware.saturation[0] == pytest.approx([-pump, 3 - pump])


def test_a_point_that_was_accepted_before_is_not_moved(load):
    assert point(load("plant.equilibrium.x=[3.141593, 0]", text=PENDULUM)) == [3.141593, 0, 0]
    assert point(load("plant.equilibrium.x=[3.1, 0.01]", text=PENDULUM)) == [math.pi, 0, 0]
    stated = "plant={A_m: [0 1; -1 -1], B: [0, 1], equilibrium: {x: [3.1, 0]}}"
    assert point(load(stated, text=PENDULUM)) == [3.1, 0, 0]


@pytest.mark.parametrize(
    ("text", "setting", "remaining", "outcomes"),
    [
        (HOVER, "name=hover", "remains dv/dt = -0.01", [[2, 0, 4.905]]),
        (
            PENDULUM,
            "plant.equilibrium.x=[1.5, 0]",
            "drate/dt = -7.97996",
            [[0, 0, 0], [1.5, 0, 8 * math.sin(1.5)]],
        ),
        (RANGE + "plant: {ode: 1 - 3*x1 + u}", "name=a", "dx1/dt = 1", [[1 / 3, 0], [0, -1]]),
    ],
)
def test_where_none_is_near_each_remedy_works(load, text, setting, remaining, outcomes):
    message = unrest(load(setting, text=text))
    assert remaining in message
    for advice, outcome in zip(re.findall("`(.*?)`", message), outcomes, strict=True):
        spec = load(setting, f"plant.equilibrium={{{advice}}}", text=text)
        linearize(spec.plant.ode, spec.plant.states)
        assert point(spec) == pytest.approx(outcome)


def test_refusals(load, refusal):
    assert "remains dx1/dt = 1;" in unrest(load(text=RANGE + "plant: {ode: 1 + x1^2 + u^2}"))
    assert "did you mean level?" in refusal("plant.equilibrium.hold=levl", text=TANKS)
    assert "remains dupper/dt" in refusal("plant.equilibrium.hold=[upper, pump]", text=TANKS)
    assert "finite rates" in refusal("plant.equilibrium={x: 0, hold: pump}", text=TANKS)


def vessel(x, u):
    rates = "{level: u1 - 0.2*sqrt(level + 1e-9), T: (300 - T)/50 + u2}"
    return f"{RANGE}plant: {{ode: {rates}, equilibrium: {{x: {x}, u: {u}}}}}"


@pytest.mark.parametrize(("level", "flow"), [(0.25, 0.3), (0, 0.3), (0.01, 0.06)])
def test_a_large_state_does_not_let_a_small_one_move_far(load, level, flow):
    assert "not at rest" in unrest(load(text=vessel([level, 350], [flow, 1])))


def test_the_question_gives_the_input_that_holds_the_guess(load):
    assert "u = [0.1, 1.0], write `hold: states`" in unrest(
        load(text=vessel([0.25, 350], [0.3, 1]))
    )
    assert point(load(text=vessel([0.3, 340], [0.1, 1])))[:2] == pytest.approx([0.25, 350])


def test_a_state_left_at_zero_may_balance_the_others(load):
    motor = "{ode: {w: 50*i - w, i: u - i - 0.1*w}, equilibrium: {x: [95, 0], u: 12}}"
    assert point(load(text=f"{RANGE}plant: {motor}")) == pytest.approx([100, 2, 12])


def test_states_of_very_different_sizes(load):
    plant = "{ode: {p: u - p, gap: 5 - 1e7*gap}, equilibrium: {x: [1e7, 6e-7], u: 1e7}}"
    assert point(load(text=f"{RANGE}plant: {plant}"))[1] == pytest.approx(5e-7)
    plant = "{ode: {p: u - p, a: -sin(a)}, equilibrium: {x: [1e5, 1.4], u: 1e5, hold: u1}}"
    assert point(load(text=f"{RANGE}plant: {plant}"))[1] == pytest.approx(0)


def test_a_trim_starts_from_two_kinks_that_meet(load):
    plant = "{ode: u - (x1 - sat(x1, 0)), equilibrium: {u: 2}}"
    assert point(load(text=f"{RANGE}plant: {plant}")) == pytest.approx([2, 2])
