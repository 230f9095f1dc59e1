"""What each key means."""

import pickle

import numpy as np
import pytest
from locations import SPECS

from l1ctl.expr import symbols
from l1ctl.lti.system import Rational
from l1ctl.spec.load import dump_spec, load_spec, parse_spec, spec_from_mapping, with_overrides

TWO_INPUTS = "plant.B=[1 0; 0 1]"
TF = "plant={A: null, B: null}"


def test_defaults(load):
    spec = load()
    assert spec.chosen == {
        "plant.C": [[1, 0], [0, 1]],
        "plant.x0": [0, 0],
        "uncertainty.omega": 0.5,
        "uncertainty.rho_0": 0,
        "uncertainty.f": 0,
        "controller.gamma_bar": 1,
    }
    assert with_overrides(spec, spec.chosen) == spec
    assert (spec.name, spec.reference, spec.m_r) == ("plant", None, 1)
    assert (spec.plant.states, spec.plant.inputs) == (("x1", "x2"), ("u1",))
    assert (spec.simulation.dt, spec.simulation.tolerance) == (None, 1e-6)
    assert spec.effects.saturation.tolist() == [[-np.inf, np.inf]]
    assert load("plant.x0=[1 -3]").uncertainty.rho_0 == 3


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_specs_survive_dumping_and_pickling(path):
    spec = load_spec(path)
    assert (
        parse_spec(dump_spec(spec))
        == spec
        == spec_from_mapping(pickle.loads(pickle.dumps(spec)).document)
    )
    assert with_overrides(spec, spec.chosen) == spec
    assert not spec.x0.flags.writeable and not spec.plant.C.flags.writeable


def test_parameters_are_numbers_in_matrices_and_symbols_in_signals(load):
    spec = load(
        "parameters={c: 2*zeta*w, w: 3, zeta: 0.5}",
        "plant.A=[0 1; -w^2 -c]",
        "uncertainty={f: c*x1, d: c*delta}",
        "reference=w",
        "filter.D=w/s",
    )
    assert spec.parameters == {"c": 3, "w": 3, "zeta": 0.5}
    assert spec.plant.A.tolist() == [[0, 1], [-9, -3]]
    assert spec.uncertainty.f == (symbols.parameter("c") * symbols.state(0),)
    assert spec.reference == (symbols.parameter("w"),)
    assert float(spec.uncertainty.d.subs(symbols.RADIUS, 2)) == 6
    assert ((Rational((3,), (1, 0)),),) == spec.filter.D
    assert with_overrides(spec, {"parameters.w": 4}).plant.A.tolist() == [[0, 1], [-16, -4]]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("(s + 3)/(s^2 + s + 2)", lambda s: [[(s + 3) / (s * s + s + 2)]]),
        ("{num: [0 1 3], den: [1 1 2]}", lambda s: [[(s + 3) / (s * s + s + 2)]]),
        ("[1/s, 1/s^2]", lambda s: [[1 / s], [1 / s**2]]),
        ("[[1/s, 0], [{num: 2, den: [1, 1]}, 1/s]]", lambda s: [[1 / s, 0], [2 / (s + 1), 1 / s]]),
    ],
)
def test_transfer_functions(load, written, expected):
    plant, s = load(TF, f"plant.tf={written}").plant, 0.3 + 2j
    response = plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B)
    np.testing.assert_allclose(response, expected(s), atol=1e-12)


@pytest.mark.parametrize(
    "written",
    ["[-1+2j, -1-2j]", "[-1+2i -1-2i]", "[-1 + 2i; -1 - 2i]", "[-1+2*j, -1-(1+1)j]", "[-1 ± 2j]"],
)
def test_complex_poles(load, written):
    assert load(f"plant.poles={written}").plant.poles == (-1 + 2j, -1 - 2j)


def test_desired_dynamics(load):
    assert load("plant.poles=[-2, -2]").plant.poles == (-2, -2)
    assert load("plant.K=[1 2]").plant.K.tolist() == [[1, 2]]
    Q, R = load("plant.lqr={}").plant.lqr
    assert (Q.tolist(), R.tolist()) == ([[1, 0], [0, 1]], [[1]])
    for written in ("[3, 0]", "diag([3 0])", "diag(3, 0)", "[3 0; 0 0]"):
        assert load(f"plant.lqr.Q={written}").plant.lqr[0].tolist() == [[3, 0], [0, 0]]


def test_definiteness_does_not_depend_on_units(load):
    assert load("controller.Q=[1e-12 0.5; 0.5 1e12]").gains.Q[0, 0] == 1e-12


def test_filter_matrices(load):
    zero, one, two = Rational((0,), (1,)), Rational((1,), (1, 0)), Rational((2,), (1, 0))
    assert ((one,),) == load(TWO_INPUTS, "filter.D=1/s").filter.D
    assert ((one, zero), (zero, two)) == load(TWO_INPUTS, "filter.D=[1/s, 2/s]").filter.D
    assert ((one, two), (zero, one)) == load(TWO_INPUTS, "filter.D=[1/s, 2/s; 0, 1/s]").filter.D


@pytest.mark.parametrize(
    ("setting", "m_r"),
    [("alpha=1", 2), ("K_g=3", 2), ("K_g=[1; 2]", 1), ("K_g=[1 2 3; 4 5 6]", 3), ("track=2", 1)],
)
def test_number_of_references(load, setting, m_r):
    spec = load(TWO_INPUTS, f"controller.{setting}", "reference=t")
    assert (spec.m_r, spec.reference) == (m_r, (symbols.TIME,) * m_r)


def test_controller_and_effects(load):
    spec = load(
        TWO_INPUTS,
        "plant.outputs=[cart $x_1$, speed]",
        "controller={gamma: [1, 2, 3], track: [speed, 1], y0_known: no, substeps: 1e1}",
        "effects={noise: 0.1, rate_limit: [2, inf], seed: 9007199254740993}",
        "effects.saturation={min: 0, max: [1, .inf]}",
    )
    assert (spec.adaptation.gamma, spec.adaptation.substeps) == ((1, 2, 3), 10)
    assert (spec.gains.track, spec.gains.y0_known) == ((1, 0), False)
    assert spec.effects.seed == 2**53 + 1
    assert spec.effects.noise.tolist() == [0.1, 0.1]
    assert spec.effects.rate_limit.tolist() == [2, np.inf]
    assert spec.effects.saturation.tolist() == [[0, 1], [0, np.inf]]
    assert load(TWO_INPUTS, "effects.saturation=[1, 2]").effects.saturation.tolist() == [
        [-1, 1],
        [-2, 2],
    ]
    assert parse_spec(dump_spec(spec)) == spec


def test_python_data(load):
    A = np.array([[0, 1], [-1, -1.4]])
    plant = {"A": A, "B": (0, np.int64(1)), "poles": np.array([-1 + 2j, -1 - 2j])}
    spec = spec_from_mapping({"plant": plant, "uncertainty": {"omega_range": (np.float32(0.5), 2)}})
    A[0, 0] = 9
    assert spec == load("plant.poles=[-1+2j, -1-2j]") == parse_spec(dump_spec(spec))
