"""A discrete model is read as the continuous plant that it samples."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import l1ctl
from l1ctl.api.specs import unwrapped
from l1ctl.spec.dump import dump_spec
from l1ctl.spec.load import parse_spec

T = 0.1
RANGE = {"uncertainty": {"omega_range": [0.8, 1.2]}}


def built(plant, **rest):
    return l1ctl.build_spec({"plant": plant, **RANGE, **rest})


def in_z(tf):
    return unwrapped(built({"tf": tf, "sample_time": T})).plant


def response(plant, s):
    return plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B)


def sampled_steps(plant, count=30):
    """The step responses at the samples, by output, input and time, with any dead time."""
    n, m = plant.B.shape
    dead = plant.dead_time
    taps = zip(dead.B.T, dead.inputs, dead.seconds, strict=True) if dead else None
    steps = np.zeros((len(plant.C), m, count))
    for b, j, late in taps or zip(plant.B.T, range(m), [0] * m, strict=True):
        held = np.block([[plant.A, b[:, None]], [np.zeros(n + 1)]])
        for k in range(count):
            steps[:, j, k] += plant.C @ scipy.linalg.expm(held * max(k * T - late, 0))[:n, n]
    return steps


def test_a_first_order_model_has_its_closed_form():
    a = -np.log(0.9) / T
    for tf in ("0.2/(z - 0.9)", "0.2*z^-1/(1 - 0.9*z^-1)", {"poles": [0.9], "gain": 0.2}):
        plant = in_z(tf)
        assert np.ravel([plant.A, plant.B, plant.C]) == pytest.approx([-a, 2 * a, 1], rel=1e-12)
        assert plant.dead_time is None


def test_an_arx_model():
    plant = in_z("(z + 0.5)/(z^2 - 1.5*z + 0.7)")
    for s in (0, 3j, 20j):
        wanted = (2.54 * s + 182) / (s**2 + 3.567 * s + 24.26)
        assert response(plant, s).item() == pytest.approx(wanted, rel=2e-3)


def random_plant(generator):
    """A transfer function of order 1 to 4, which may integrate, oscillate or be unstable."""
    n = generator.integers(1, 5)
    poles = list(-generator.uniform(0.3, 4, n).astype(complex))
    if n > 1 and generator.random() < 0.5:
        poles[:2] = poles[0] + np.array([1j, -1j]) * generator.uniform(0.5, 4)
    if n != 2:
        poles[-1] *= generator.choice([1, 0, -0.3])
    zeros = -generator.uniform(5, 9, generator.integers(0, n))
    return control.tf(generator.uniform(1, 5) * np.atleast_1d(np.poly(zeros)), np.poly(poles).real)


@pytest.mark.parametrize("seed", range(40))
def test_sampling_is_undone_with_its_exact_zeros(seed):
    generator = np.random.default_rng(seed)
    G, period = random_plant(generator), generator.choice([0.01, 0.05, 0.2])
    for system, digits in ((G, 1e-5), (control.ss(G), 1e-9)):
        original, back = (unwrapped(built(g)).plant for g in (system, control.c2d(system, period)))
        for name in "ABC":
            assert getattr(back, name) == pytest.approx(getattr(original, name), rel=digits, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_sampled_model_gives_the_design_of_its_original(seed):
    G, period = random_plant(np.random.default_rng(seed)), 0.02
    G = control.ss(G) if seed % 2 else G
    designs = (
        l1ctl.design_controller(
            built({"system": G, "lqr": {}}, controller={"sample_time": period})
        ),
        l1ctl.design_controller(built({"system": control.c2d(G, period), "lqr": {}})),
    )
    original, back = (design.linear_systems() for design in designs)
    assert designs[0].certified == designs[1].certified
    for name, system in original.items():
        # The filter comes from an iterative search, which magnifies the models' difference.
        share = 1e-2 if name in ("controller", "D", "D_over_Z") else 1e-4
        assert back[name](2j) == pytest.approx(system(2j), rel=share, abs=1e-7), name


def test_four_printed_digits_keep_the_relative_degree():
    plant = in_z("(0.004926*z + 0.00486)/(z^2 - 1.941*z + 0.9608)")  # 1/(s^2 + 0.4 s + 2)
    assert (plant.C @ plant.B).item() == 0


@pytest.mark.parametrize(
    ("num", "den", "delays"),
    [
        ([0.2], [1, -0.9, 0, 0, 0], [0.3]),
        ([0.2], [1, -0.9] + [0] * 100, [10]),
        ([1, -0.5], [1, -0.9, 0], [0, 0.1]),
        ([1, 0.5, 0.2, 0.1], [1, -1.5, 0.7, 0, 0, 0], [0.1, 0.2, 0.3]),
        ([1, 0], [1, -2, 1], None),
    ],
)
def test_poles_at_zero_become_dead_time(num, den, delays):
    G = control.tf(num, den, T)
    wanted = scipy.signal.lfilter(np.pad(num, (len(den) - len(num), 0)), den, np.ones(120))
    forms = [G, control.ss(G)][: 1 + (len(den) < 10)]
    if len(den) < 10:
        forms.append(control.similarity_transform(forms[1], 1 + np.eye(len(den) - 1)))
    for system in forms:
        plant = unwrapped(built(system)).plant
        assert sampled_steps(plant, 120)[0, 0] == pytest.approx(wanted, rel=1e-8, abs=1e-9)
        assert (plant.dead_time and list(plant.dead_time.seconds)) == pytest.approx(delays)


def test_a_long_delay_is_a_power_of_z():
    for tf in ("0.2*z^-100/(z - 0.9)", "0.2/(z^100*(z - 0.9))"):
        assert in_z(tf).dead_time.seconds == pytest.approx([10])


@pytest.mark.parametrize("tf", ["2/(3*s + 1)", "1/s", "1/(s^2 + s + 2)", "1/(s + 1)^3"])
def test_a_dead_time_between_samples_is_recovered(tf):
    original = unwrapped(built({"tf": f"exp(-0.237*s)*{tf}"})).plant
    den = np.pad(np.poly(scipy.linalg.expm(original.A * T)), (0, 3))
    num = np.convolve(den, np.diff(sampled_steps(original)[0, 0], prepend=0))[: len(den)]
    plant = in_z({"num": num, "den": den})
    assert plant.dead_time.seconds == pytest.approx([0.237])
    assert response(plant, 40j) == pytest.approx(response(original, 40j), rel=1e-6)


def test_each_input_keeps_its_own_delay():
    G = control.c2d(control.ss([[0.3, 1], [-1, -2]], [[1, 0.5], [0.2, 1]], np.eye(2), 0), T)
    late = control.append(control.ss(control.tf(1, [1, 0, 0], T)), control.ss([], [], [], 1, T))
    plant = unwrapped(built(G * late)).plant
    assert len(plant.A) == 2
    assert plant.dead_time.seconds == pytest.approx([0.2, 0])
    wanted = control.step_response(G * late, T * np.arange(30)).outputs
    assert sampled_steps(plant) == pytest.approx(wanted, abs=1e-9)


def test_the_controllers_sample_time_defaults_to_the_models(load):
    model = "plant={A: 0.9, B: 0.2, sample_time: 0.1}"
    assert load(model).adaptation.sample_time == 0.1
    assert load(model, "controller.sample_time=0.02").adaptation.sample_time == 0.02
    discrete = "baseline={tf: z/(z - 1), sample_time: 0.05}"
    assert load(model, discrete).adaptation.sample_time == 0.05
    assert parse_spec(dump_spec(load(model, discrete))) == load(model, discrete)


def test_systems_bring_their_period_and_take_it_away():
    continuous, typed = built({"tf": "1/(s + 1)"}), built({"tf": "1/(z - 0.9)", "sample_time": T})
    for G in (control.tf(1, [1, -0.9], T), scipy.signal.dlti([1], [1, -0.9], dt=T)):
        assert built(G) == built({"tf": G}) == typed
        for key in ("plant", "plant.system", "plant.tf"):
            assert continuous.with_overrides({key: G}) == typed
            assert typed.with_overrides({key: control.tf(1, [1, 1])}) == continuous
    unknown = control.tf(1, [1, -0.9], True)
    assert built({"system": unknown, "sample_time": T}) == typed
    with pytest.raises(l1ctl.SpecError, match="no period"):
        built(unknown)
    with pytest.raises(l1ctl.SpecError, match=r"has dt = 0\.1"):
        built({"system": G, "sample_time": 0.01})


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        ("tf: 1/(z - 0.9)", "give its period as plant.sample_time"),
        ("tf: 1/(s + 1), sample_time: 1", "written in s"),
        ("tf: 1/(z + 0.5), sample_time: 1", "z = -0.5 changes sign at every sample"),
        ("tf: (z + 1)/z^3, sample_time: 1", "only repeats past inputs"),
        ("tf: (z + 1)/(z - 0.9), sample_time: 1", "held input"),
        ("tf: z^0.5/(z - 0.9), sample_time: 1", "whole powers of z"),
        ("A: [[0, 1], [-2, -0.4]], B: [0, 1], sample_time: 1", "looks like a continuous model"),
        (
            "A: [[0.9, 1], [0, 0]], B: [0, 1], C: [1, 0], x0: [1, 0], sample_time: 1",
            "states change",
        ),
        ("ode: [u - x1], sample_time: 1", "an ODE is continuous"),
    ],
)
def test_refusals_say_why(refusal, plant, cause):
    assert cause in refusal(text=f"plant: {{{plant}}}\nuncertainty: {{omega_range: [1, 2]}}")


def test_z_may_name_a_parameter_of_a_continuous_model():
    assert built({"tf": "1/(s + z)"}, parameters={"z": 2}) == built(
        {"tf": "1/(s + 2)"}, parameters={"z": 2}
    )
