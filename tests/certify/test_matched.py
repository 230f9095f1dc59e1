"""The ideal loop's proofs cover an ODE only in the form that they assume, as its linear twin."""

import numpy as np
import pytest

from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.output.reports.design import design_report
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

EXACT = {"b_0": 0, "d": 0, "b": 0}


def oscillator(first="x2", second="-x1 - 1.4*x2 + k*u", k=1, controller=None, **declared):
    plant = {"ode": [first, second], "nominal": {"k": 1}, "C": [1, 0]}
    uncertainty = {"omega_range": [0.9, 1.1]} | EXACT | declared
    spec = {"parameters": {"k": k}, "plant": plant, "uncertainty": uncertainty, "reference": 1}
    return design(spec_from_mapping(spec, controller or {}))


def first_order(plant, D, **settings):
    spec = {
        "plant": plant | {"C": 1, "poles": [-2], "x0": [0.1]} | settings,
        "uncertainty": {"omega_range": [0.5, 1.5]} | EXACT,
        "filter": {"D": D},
        "controller": {"gamma": 1e4, "theta_max": 0.1, "sigma_max": 20},
        "reference": 0.1,
    }
    return design(spec_from_mapping(spec))


@pytest.mark.parametrize("feedback", ["baseline", "adaptive"])
@pytest.mark.parametrize(("D", "certified"), [("1/s", False), ("100/s", True)])
def test_an_ode_gets_the_bounds_of_the_same_plant_as_matrices(feedback, D, certified):
    ode = first_order({"ode": ["4*x1 + u"]}, D, feedback=feedback)
    linear = first_order({"A": 4, "B": 1}, D, feedback=feedback)
    assert ode.certified == linear.certified == certified
    # K = 6, and ω K_baseline takes at least half of it away.
    assert ode.ideal.bounds.d == pytest.approx(3 if feedback == "baseline" else 6)
    assert ode.ideal.sharp.x_max == pytest.approx(linear.ideal.sharp.x_max)


def test_the_bound_on_an_input_includes_the_baseline():
    found = first_order({"A": 4, "B": 1, "inputs": ["volts"]}, "100/s")
    sharp, checks = found.ideal.sharp, {c.name: c for c in simulate(found).checks}
    assert sharp.u_applied_max == pytest.approx(sharp.u_max + 6 * sharp.x_max)
    assert checks["|volts|"].observed >= 6 * 0.1 and checks["|volts|"].holds
    assert checks["adaptive |volts|"].bound == sharp.u_max[0]
    assert "volts, with the baseline" in design_report(design_data(found), details=True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"k": 10}, "the true ω = 10 lies outside omega_range"),
        ({"first": "x2 + (k - 1)*x1", "k": 1.05}, "not matched: no input can cancel"),
        ({"first": "x2 + 1e-6*sin(t)"}, "1e-06 of the rate of x1"),
        ({"second": "-x1 - 1.4*x2 + sin(u)"}, "one constant gain"),
        ({"second": "-x1 - 1.4*x2 + u*(1 + 0.01*x1)"}, "one constant gain"),
        ({"second": "-x1 - 1.4*x2 + u + 0.1*x1^2"}, "uncertainty.d is declared as 0, but"),
        ({"second": "-x1 - 1.4*x2 + u + 0.1*sin(t)", "b_0": 0.1}, "‖∂f/∂t‖ reaches 0.1 "),
    ],
)
def test_an_ode_that_departs_from_the_form_is_not_covered(change, reason):
    found = oscillator(**change)
    sharp = found.certificates["sharp"]
    assert sharp.holds and "sharp" not in found.guarantee.names
    assert reason in "; ".join(reason.text for reason in sharp.uncovered)


def test_a_matched_ode_is_certified_on_the_users_word():
    second = "-x1 - 1.4*x2 + k*u + 0.1*sin(t) + 0.05*tanh(x2)*sin(x1)"
    stated = {"second": second, "k": 1.07, "b_0": 0.1, "d": 0.1, "b": 0.1}
    proved = oscillator(**stated)
    assert proved.guarantee.names == ("loop",) and proved.assumed == ()
    # The loop certificate needs a larger set for σ̂ than this.
    found = oscillator(**stated, controller={"controller.sigma_max": 0.5})
    assert found.guarantee.names == ("sharp",)
    assert found.assumed == ("uncertainty.b_0", "uncertainty.d", "uncertainty.b")
    assert "rests on your word for uncertainty.b_0" in design_report(design_data(found))
    run = simulate(found)
    assert run.outside == () and run.checks and all(check.holds for check in run.checks)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_alone_never_puts_a_linear_ode_outside(seed):
    rng = np.random.default_rng(seed)
    spin, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    A, x_e = 1e3 * (spin - spin.T - np.eye(3)), 100 * rng.normal(size=3)
    names = [f"(x{i + 1} - ({x}))" for i, x in enumerate(x_e)] + ["(u1 - 50)", "u2"]
    rows = np.hstack([A, 1e3 * B])
    plant = {
        "ode": [" + ".join(f"({c})*{x}" for c, x in zip(row, names, strict=True)) for row in rows],
        "equilibrium": {"x": x_e, "u": [50, 0]},
        "C": B.T,
    }
    uncertainty = {"omega_range": [0.7, 1.2], "omega": 0.7} | EXACT
    found = design(spec_from_mapping({"plant": plant, "uncertainty": uncertainty}))
    assert found.certificates["sharp"].uncovered == ()
