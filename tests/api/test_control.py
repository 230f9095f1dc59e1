"""Systems into and out of python-control."""

import math

import control
import numpy as np
import pytest
import scipy.signal
from locations import SPECS

import l1ctl

s = control.tf("s")
RANGE = {"uncertainty": {"omega_range": [0.7, 1.2]}}
MIMO = control.tf([[[1], [0]], [[1], [2]]], [[[1, 1], [1]], [[1, 3, 2], [1, 5, 6]]])


def response(system, point=0.3 + 0.8j):
    return system(point, squeeze=False)


def test_the_interconnected_controller_matches_simulate():
    spec = l1ctl.load_spec(SPECS / "two-input.yaml", {"simulation.t_end": 2})
    design, run = l1ctl.design_controller(spec), l1ctl.simulate(spec).signals
    A = np.array([[-0.8, 0, 0], [-0.3, -1.5, 1.2], [0, 0.9, -3]])
    B = np.array([[1, 0], [-0.4, 0], [0, 3]])

    def rate(t, x, u, params):
        f = [0.2 - 0.15 * np.tanh(x[0]), 0.3 * np.sin(0.8 * t) - 0.1 * x[2]]
        return A @ x + B @ (0.8 * u + f)

    u, y = ["pump", "heater"], ["level", "temperature"]
    plant = control.nlsys(rate, lambda t, x, u, params: x[:2], states=3, inputs=u, outputs=y)
    loop = control.interconnect(
        [plant, design.controller_system()], inputs=["r[0]", "r[1]"], outputs=y + u
    )
    start = [run["x"][0], design.initial_state(run["y"][0])]
    accuracy = {"rtol": 1e-8, "atol": 1e-10}
    theirs = control.input_output_response(
        loop, run["t"], run["r"].T, start, solve_ivp_kwargs=accuracy
    )
    assert np.abs(theirs.outputs.T - np.hstack([run["y"], run["u"]])).max() < 1e-5


def test_a_baseline_and_an_empty_interactor_interconnect():
    plant = control.ss([[0, 1], [2, -1]], [[0], [1]], np.eye(2), 0)
    spec = l1ctl.build_spec(
        RANGE
        | {"plant": {"system": plant, "poles": [-2, -3], "x0": [0.3, 0]}, "reference": 1}
        | {"simulation": {"t_end": 1}, "controller": {"gamma": 50}}
    ).with_overrides({"uncertainty.omega": 1})
    design, run = l1ctl.design_controller(spec), l1ctl.simulate(spec).signals
    parts = design.linear_systems()
    np.testing.assert_allclose(parts["baseline"].D, [[-8, -4]])
    assert parts["Z"].nstates == 0
    closed = control.ss(plant.feedback(parts["baseline"], sign=1), inputs="u[0]")
    loop = control.interconnect([closed, design.controller_system()], inputs="r[0]", outputs="y")
    start = [[0.3, 0], design.initial_state([0.3, 0])]
    theirs = control.input_output_response(
        loop, run["t"], 1, start, solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-10}
    )
    assert np.abs(theirs.outputs.T - run["y"]).max() < 1e-5


def test_the_linear_parts_are_those_of_the_spec():
    design = l1ctl.design_controller(l1ctl.load_spec(SPECS / "academic.yaml"))
    parts, D, Z = design.linear_systems(), 5 / (s * (s / 11 + 1)), 1 / (s / 4 + 1)
    for name, expected in {"D": D, "Z": Z, "D_over_Z": D / Z, "desired": parts["plant"]}.items():
        assert response(parts[name]) == pytest.approx(response(expected))
    parts["plant"].B[0, 0] = 99
    assert design.to_dict()["controller"]["B_m"] == [[2], [2.5], [-3]]
    for y0 in ([1], [1, np.nan], "a"):
        with pytest.raises(l1ctl.SpecError, match="y0"):
            design.initial_state(y0)


@pytest.mark.parametrize("plant", [MIMO, 1 / (s**2 + s + 1), control.ss(1 / (s + 1))])
def test_a_system_is_a_plant(plant):
    built = l1ctl.build_spec(RANGE | {"plant": plant})
    other = l1ctl.build_spec(RANGE | {"plant": {"A": -1, "B": 1}})
    for spec in (
        built,
        other.with_overrides({"plant": plant}),
        built.with_overrides({"plant.system": control.ss(-2, 1, 1, 0), "plant": plant}),
    ):
        model = l1ctl.design_controller(spec).linear_systems()["plant"]
        assert response(model) == pytest.approx(response(plant))


@pytest.mark.parametrize("seed", range(4))
def test_a_filter_in_any_coordinates_keeps_its_integrator_and_degree(seed):
    D = control.ss(6 / (s * (s / 40 + 1) * (s / 60 + 1)))
    D = control.append(D, D * 2)
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((6, 6)))[0]
    scale = np.diag([1, 50, 2500] * 2)
    turned = control.similarity_transform(D, rotation @ scale)
    spec = l1ctl.load_spec(SPECS / "two-input.yaml", {"filter.D": turned})
    found = l1ctl.design_controller(spec).linear_systems()["D"]
    assert found.nstates == 6
    assert response(found) == pytest.approx(response(D), abs=1e-7)


def test_transfer_functions_are_filters():
    data = RANGE | {"plant": 1 / (s + 1) ** 2}
    written = l1ctl.build_spec(data | {"filter": {"D": "50/(s^2 + 10*s)", "Z": "4/(s + 4)"}})
    systems = l1ctl.build_spec(data | {"filter": {"D": 50 / (s**2 + 10 * s), "Z": 4 / (s + 4)}})
    ours, theirs = (l1ctl.design_controller(spec).linear_systems() for spec in (written, systems))
    assert response(theirs["D_over_Z"]) == pytest.approx(response(ours["D_over_Z"]))


@pytest.mark.parametrize(
    ("labels", "states", "inputs", "outputs"),
    [
        ({}, ["x1"], ["y[0]", "r[0]"], ["u[0]"]),
        ({"states": "h", "inputs": "pump", "outputs": "h"}, ["h"], ["h", "r[0]"], ["pump"]),
        ({"states": "sin", "inputs": "a", "outputs": "a"}, ["x1"], ["a", "r[0]"], ["u[0]"]),
    ],
)
def test_names_carry_over_where_valid(labels, states, inputs, outputs):
    spec = l1ctl.build_spec(RANGE | {"plant": control.ss(-1, 1, 1, 0, **labels)})
    design = l1ctl.design_controller(spec)
    system = design.controller_system()
    assert design.to_dict()["names"]["states"] == states
    assert (system.input_labels, system.output_labels) == (inputs, outputs)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"plant": control.ss(0.5, 1, 1, 0, dt=True)}, "discrete-time"),
        (
            {"plant": 1 / (s + 1), "filter": {"D": control.tf(1, [1, -1], True)}},
            "filter.D is a disc",
        ),
        ({"plant": control.ss(-1, 1, 1, 1)}, "feedthrough"),
        ({"plant": s / (s + 1)}, "not strictly proper"),
        ({"plant": control.nlsys(lambda t, x, u, p: -x, states=1, inputs=1)}, "plant.ode"),
        ({"plant": {"system": 1 / (s + 1), "A": -1}}, "plant.A cannot go with"),
        ({"plant": {"system": [1, 2]}}, "give a StateSpace"),
        ({"plant": 1 / (s + 1), "reference": 1 / s}, "reference cannot be a system"),
    ],
)
def test_unsuitable_systems_are_refused(data, message):
    with pytest.raises(l1ctl.SpecError, match=message):
        l1ctl.build_spec(RANGE | data)


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        (1 / (s**2 + 0.1 * s + 1), 1 / math.tanh(math.pi * 0.05 / (2 * math.sqrt(1 - 0.05**2)))),
        (control.ss(s / (s + 3)), 2),
        (MIMO, 1),
        (control.tf(-3, 1), 3),
        ((-2, [[1, -3]], 1, 0), 2),
        (1 / (s - 1), math.inf),
    ],
)
def test_l1_norm(system, norm):
    bounds = l1ctl.l1_norm(system)
    assert bounds.lower <= norm <= bounds.upper <= bounds.lower * (1 + 1e-6)


@pytest.mark.parametrize(
    "system",
    [
        control.tf(1, [1, 0.5], 0.1),
        s + 1,
        3,
        "abcd",
        (-1, 1, 1),
        (-1j, 1, 1, 0),
        (-1, [[1], [1]], 1, 0),
    ],
)
def test_l1_norm_refuses(system):
    with pytest.raises(l1ctl.L1ctlError):
        l1ctl.l1_norm(system)


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_a_scipy_system_stands_wherever_one_of_python_control_does(form):
    G = getattr(scipy.signal.lti([-3], [-1 + 2j, -1 - 2j], 2), form)()
    spec = l1ctl.build_spec({"plant": G, "hardware": {"actuator": [G]}, **RANGE})._spec
    expected = response(2 * (s + 3) / (s**2 + 2 * s + 5))
    for found in (spec.plant, spec.hardware.actuator):
        assert response(control.ss(found.A, found.B, found.C, 0)) == pytest.approx(expected)
    assert l1ctl.l1_norm(getattr(scipy.signal.lti(3, [1, 2]), form)()).upper == pytest.approx(1.5)


def test_scipy_systems_that_are_small_discrete_or_complex():
    spec = l1ctl.build_spec({"plant": scipy.signal.lti([-1], [-2, -3], 1e-16), **RANGE})._spec
    assert (spec.plant.C @ spec.plant.B).item() == pytest.approx(1e-16, rel=1e-9, abs=0)
    with pytest.raises(l1ctl.SpecError, match="plant is a discrete-time system"):
        l1ctl.build_spec({"plant": scipy.signal.dlti(1, [1, -0.5]), **RANGE})
    with pytest.raises(l1ctl.SpecError, match="its conjugate"):
        l1ctl.build_spec({"plant": scipy.signal.lti([], [-1 + 1j], 1), **RANGE})
