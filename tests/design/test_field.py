"""The defaults on real hardware: the shipped problems, others like them, and the warnings."""

import re

import control
import numpy as np
import pytest
from locations import SPECS
from shipped import invoke, shipped_design, shipped_run

from l1ctl.defaults.choose import design
from l1ctl.design.true_plant import model_plant, true_plant
from l1ctl.design.warnings import design_warnings
from l1ctl.law.loop import LinearLoop
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping, with_overrides

ALL = ["omega", "theta", "sigma"]


def minimal(plant, **keys):
    data = {"plant": plant, "uncertainty": {"omega_range": [0.7, 1.2]}}
    return design(spec_from_mapping(data, {k.replace("__", "."): v for k, v in keys.items()}))


def warnings(found):
    return dict(design_warnings(found))


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_servo_does_not_wind_up_whatever_its_units(scale):
    size = {"reference": f"{50 * scale}*step(t - 0.1)", "hardware.saturation": 10 * scale}
    run = shipped_run("servo", size)
    t, angle = run.signals["t"], run.signals["y"][:, 0] / scale
    assert run.grid.substeps <= 8
    assert angle.max() < 51
    assert np.abs(angle[t >= 0.5] - 50).max() <= 1


def test_the_servo_winds_up_if_the_design_is_not_told():
    untold = shipped_run("servo", {"hardware.saturation": None, "effects.saturation": 10})
    assert untold.signals["y"].max() > 70


def test_the_f16_follows_through_its_failure():
    def error(changes):
        run = shipped_run("f16", changes)
        assert run.behaviour == "settles"
        return (run.signals["y"] - run.signals["y_m"])[:, 0]

    trimmed = error({})
    assert np.sqrt(np.mean(trimmed**2)) < 0.9
    assert abs(trimmed[-50:].mean()) < 0.1
    assert abs(error({"controller.integral": 0})[-50:].mean()) > 0.5


@pytest.mark.parametrize("mass", [0.45, 0.65])
def test_the_quadrotor_holds_its_height(mass):
    run = shipped_run("quadrotor", {"parameters.m": mass})
    assert np.abs(run.signals["x"][:, 2]).max() < 0.1
    assert run.behaviour == "settles"


def test_the_column_settles():
    run = shipped_run("wood-berry")
    assert run.behaviour == "settles"
    assert run.signals["y"][-1] == pytest.approx([1, 1], abs=0.02)


def test_the_trim_does_not_wind_up_against_a_limit():
    keys = {"reference": "5 - 4.5*step(t - 40)", "simulation__t_end": 50, "uncertainty__omega": 1}
    found = minimal({"tf": "1/(s + 1)"}, hardware__saturation=1, controller__integral=0.3, **keys)
    signals = simulate(found).signals
    # A plain integrator would gather 0.3·4·40 = 48, and hold y at 1 for minutes.
    assert np.abs(signals["trim"]).max() < 1
    assert signals["y"][-1, 0] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("plant", "keys"),
    [
        ({"tf": "3*exp(-2*s)/((5*s + 1)*(s + 1))"}, {}),
        ({"tf": "4/(s^2 + s + 4)"}, {"hardware__measurement_delay": 0.15}),
        ({"tf": "1/(s + 1)"}, {"hardware__actuator": "100/(s^2 + 8*s + 100)"}),
        ({"tf": "2/(s^2 - 1)", "lqr": {}}, {"hardware__input_delay": 0.02}),
    ],
)
def test_the_default_filter_keeps_its_margins(plant, keys):
    found = minimal(plant, **keys)
    loop = LinearLoop(found.controller, found.adaptation, found.spec.hardware)
    for omega in np.linspace(0.7, 1.2, 4):
        L = loop.at_input(model_plant(found.controller, omega, found.spec.plant.dead_time))
        assert np.linalg.eigvals(L.A - L.B @ L.C).real.max() < 0
        for gain in (0.501, 1.999):
            assert np.linalg.eigvals(L.A - gain * L.B @ L.C).real.max() < 0
        sampled = control.frd(control.ss(L.A, L.B, L.C, L.D), np.geomspace(1e-2, 1e3, 600))
        values = sampled.frdata[0, 0]
        crossings = np.flatnonzero(np.diff(np.abs(values) > 1))
        assert np.degrees(np.abs(np.angle(-values[crossings]))).min() > 33


def test_a_given_gamma_is_kept_and_its_cost_is_named():
    found = shipped_design("servo", {"controller.gamma": 500, "controller.adapt": ALL})
    assert found.adaptation.gamma == (500, 500, 500)
    assert "substeps" in warnings(found)["controller.gamma"]
    assert not warnings(shipped_design("servo"))


@pytest.mark.parametrize(
    ("name", "changes"), [("rohrs", {}), ("two-input", {"effects.input_delay": 0.4})]
)
def test_the_filter_that_a_warning_names_works(name, changes):
    found = shipped_design(name, changes)
    assert simulate(found).behaviour != "settles"
    (lowpass,) = re.findall(r"filter\.D = (.*)\.$", warnings(found)["filter.D"])
    cured = design(with_overrides(found.spec, {"filter.D": lowpass}))
    assert not warnings(cured)
    assert simulate(cured).behaviour == "settles"


def test_a_baseline_without_margins_is_named():
    plant = {"tf": "1/s^2", "poles": [-10, -10]}
    assert "baseline by itself" in warnings(minimal(plant, hardware__input_delay=0.04))["plant"]
    gentler = minimal(plant | {"poles": [-2, -2]}, hardware__input_delay=0.04)
    assert "plant" not in warnings(gentler)


def test_limits_that_forgot_the_trim():
    limits = {"min": 0, "max": 4}
    hover = {"ode": {"v": "u - 3 - v"}, "equilibrium": {"u": 3}}
    assert (
        "from 3 to 7" in warnings(minimal(hover, effects__saturation=limits))["effects.saturation"]
    )
    assert not warnings(minimal(hover, hardware__saturation=limits))
    assert not warnings(minimal(hover, effects__saturation=1))


@pytest.mark.parametrize("name", ["academic", "mild", "pendulum-uncertain", "unstable"])
def test_a_design_that_works_gets_no_warning(name):
    assert not warnings(shipped_design(name))


@pytest.mark.parametrize("lags", range(2, 9))
def test_a_chain_of_lags_needs_no_more_input_than_its_reference_system(lags):
    found = minimal({"tf": f"1/(s + 1)^{lags}"})
    signals = simulate(found).signals
    assert found.certified
    assert np.abs(signals["u_ref"]).max() == pytest.approx(1 / 0.7, rel=0.02)
    assert np.abs(signals["u"]).max() < 1.5 * np.abs(signals["u_ref"]).max()


def test_dry_friction_is_not_taken_for_a_steep_damper():
    assert not warnings(shipped_design("servo", {"uncertainty.omega": 0.7}))


def test_a_limit_that_the_first_release_certified_stays_certified():
    # 0.1.0 bounded this input by 130.4.
    uncertainty = {"omega_range": [0.662, 1.225], "f": "2.369 + 0.0045*x1", "rho_0": 1}
    keys = {"uncertainty": uncertainty, "reference": 16.73, "effects__saturation": 133}
    found = minimal({"tf": "0.42/(s + 2.08)"}, **keys)
    assert found.certified
    assert found.guarantee.u_applied_max[0] < 133


def test_friction_that_sticks_is_a_spring_and_no_unstable_mode():
    rates = {"p": "v", "v": "u - v - 3*z", "z": "v - 50*abs(v)*z"}
    found = minimal({"ode": rates, "extra_states": {"z": 0}, "poles": [-2, -3]})
    plant = true_plant(found.spec)
    assert np.poly(plant.A) == pytest.approx([1, 1, 3])
    assert (
        "pendulum-uncertain: stable" in invoke("design", SPECS / "pendulum-uncertain.yaml").stdout
    )
