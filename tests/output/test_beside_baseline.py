"""Margins, reports and linear models of a loop with a baseline, against python-control."""

import json
import math
import re

import control
import numpy as np
import pytest
import yaml
from shipped import invoke

import l1ctl
from l1ctl.output.plots import figure

s = control.tf("s")
PID = {"kp": 1.5, "ki": 0.6, "kd": 0.9, "derivative_lag": 0.1}
# The plant, the baseline as the spec states it, its transfer function on r − y, and a filter.
LOOPS = {
    "pid": (
        1 / (s + 1) ** 3,
        {"pid": PID},
        1.5 + 0.6 / s + 0.9 * s / (0.1 * s + 1),
        "1/(s*(s/20 + 1)^2)",
    ),
    "integrating": (
        1 / (s * (s + 1)),
        {"tf": "4*(s + 1)/(s + 4)"},
        4 * (s + 1) / (s + 4),
        "2/(s*(s/20 + 1))",
    ),
    "unstable": (1 / (s - 1), {"pid": {"kp": 4, "ki": 2}}, 4 + 2 / s, "3/s"),
    "unstable zero": (
        (1 - 0.5 * s) / (s + 1) ** 3,
        {"pid": {"kp": 0.6, "ki": 0.3}},
        0.6 + 0.3 / s,
        "0.5/(s*(s/9 + 1))",
    ),
}
T, LATE = 0.02, 2  # the sample time, and the samples of input delay
FREQUENCIES = np.geomspace(0.013, 0.99 * np.pi / T, 4000)


def spec_of(name, sections=None, **overrides):
    plant, baseline, _, D = LOOPS[name]
    data = {
        "plant": plant,
        "baseline": baseline,
        "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
        "filter": {"D": D},
        "hardware": {"input_delay": LATE * T},
        "controller": {"sample_time": T, "adapt": ["sigma"]},
        "simulation": {"t_end": 20, "output_dt": T},
    }
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return l1ctl.build_spec(data | (sections or {})).with_overrides(keys)


def held(plant):
    return control.c2d(control.ss(plant), T) * control.ss(control.tf(1, [1] + [0] * LATE, T))


def sampled_response(system):
    return system(np.exp(1j * FREQUENCIES * T))


def assert_margins(ours, L):
    gains, phases, _, _, crossovers, _ = control.stability_margins(
        control.frd(L, FREQUENCIES), True
    )
    assert ours["gain_margin"] == pytest.approx(gains[gains > 1].min(), rel=1e-3)
    assert ours["gain_margin_down"] == pytest.approx(gains[gains < 1].max(initial=0), rel=1e-3)
    assert ours["phase_margin"] == pytest.approx(abs(phases).min(), rel=1e-3)
    assert ours["delay_margin"] == pytest.approx(
        (np.radians(phases % 360) / crossovers).min(), rel=1e-3
    )


@pytest.mark.parametrize("name", LOOPS)
def test_the_margins_are_python_controls_with_and_without_l1(name):
    (plant, _, on_error, _), spec = LOOPS[name], spec_of(name)
    design = l1ctl.design_controller(spec)
    margins, systems = design.to_dict()["margins"], design.linear_systems()
    P, alone = sampled_response(held(plant)), sampled_response(control.c2d(on_error, T, "tustin"))
    whole = -sampled_response(systems["controller"])[0, 1]
    for key, K in (("input", whole), ("baseline", alone)):
        assert_margins(margins[key], K * P)
        assert margins[key]["noise_gain"] == pytest.approx(abs(K / (1 + K * P)).max(), rel=2e-3)
    assert margins["baseline"]["worst"]["gain_margin"] == pytest.approx(
        margins["baseline"]["gain_margin"] / 1.2
    )
    measured = l1ctl.margin(spec, simulate=False).to_dict()
    assert (margins["input"], margins["baseline"]) == (measured["input"], measured["baseline"])

    assert sampled_response(systems["baseline"])[0] == pytest.approx(
        np.array([alone, -alone]), rel=1e-6
    )
    assert systems["plant"](2j) == pytest.approx(plant(2j))
    assert systems["desired"](2j) == pytest.approx(control.feedback(on_error * plant)(2j))


@pytest.mark.parametrize("name", LOOPS)
def test_the_linear_controller_gives_the_commands_of_a_run(name):
    """The kernel runs the law itself, so this ties the margins above to what is simulated."""
    spec = spec_of(name, reference="step(t - 0.01)", uncertainty__f="0.3*step(t - 5)")
    run = l1ctl.simulate(spec).signals
    controller = l1ctl.design_controller(spec).linear_systems()["controller"]
    assert (controller.input_labels, controller.dt) == (["r[0]", "y[0]"], T)
    loop = control.interconnect(
        [
            controller,
            control.ss(held(LOOPS[name][0]), inputs="drive", outputs="y[0]"),
            control.summing_junction(["u[0]", "f"], "drive", dt=T),
        ],
        connections=[[(0, 1), (1, 0)], [(1, 0), (2, 0)], [(2, 0), (0, 0)]],
        inplist=[(0, 0), (2, 1)],
        outlist=[(0, 0)],
    )
    # The load enters behind the delay.
    load = 0.3 * (run["t"] > 5 - (LATE + 0.5) * T)
    command = control.forced_response(loop, run["t"], [run["r"][:, 0], load]).outputs.ravel()
    assert command == pytest.approx(run["command"][:, 0], abs=1e-5)


def test_two_inputs_have_python_controls_margins_a_loop_at_a_time():
    plant = control.ss([[-1, 0.3], [0.2, -2]], [[1, 0.2], [0, 1]], np.eye(2), 0)
    data = {
        "plant": plant,
        "baseline": {"pid": {"kp": [2, 3], "ki": [2, 4]}},
        "filter": {"D": "4/s"},
    }
    data |= {"uncertainty": {"omega_range": [1, 1]}, "controller": {"sample_time": T}}
    design = l1ctl.design_controller(
        l1ctl.build_spec(data | {"hardware": {"input_delay": LATE * T}})
    )
    z = np.exp(1j * FREQUENCIES * T)
    P = np.moveaxis(sampled_response(control.c2d(plant, T)) / z**LATE, -1, 0)
    whole = -np.moveaxis(sampled_response(design.linear_systems()["controller"])[:, 2:], -1, 0)
    alone = np.diag([2, 3]) + np.diag([2, 4]) * (T / 2 * (z + 1) / (z - 1))[:, None, None]
    for key, K in (("input", whole), ("baseline", alone)):
        S = np.linalg.inv(np.eye(2) + K @ P)
        for j, channel in enumerate(design.to_dict()["margins"][key]["channels"]):
            assert_margins(channel, 1 / S[:, j, j] - 1)


def test_a_baseline_on_the_exact_state_makes_x_an_input():
    plant = {"A": "[0 1; 0 0]", "B": "[0; 1]", "C": "[1 0]", "K": "[4 3]", "feedback": "baseline"}
    spec = l1ctl.build_spec({"plant": plant, "uncertainty": {"omega_range": [1, 1]}})
    controller = l1ctl.design_controller(spec).linear_systems()["controller"]
    assert controller.input_labels == ["r[0]", "y[0]", "x[0]", "x[1]"]
    assert controller.D[0, 2:].tolist() == [-4, -3]


def test_the_longest_sample_time_discretizes_the_pid_anew():
    """With next to no L1, it is where python-control's loop with a Tustin PID turns unstable."""
    plant, _, on_error, _ = LOOPS["unstable"]
    spec = spec_of("unstable", hardware__input_delay=0, filter__D="0.01/s")

    def radius(sample_time):
        L = control.c2d(on_error, sample_time, "tustin") * control.c2d(plant, sample_time)
        return abs(control.feedback(L).poles()).max()

    data = l1ctl.margin(spec).to_dict()
    assert radius(data["max_sample_time"]) < 1 < radius(1.05 * data["max_sample_time"])


def test_a_discrete_baseline_fixes_the_sample_time():
    discrete = {"A": 1, "B": [T, -T], "C": 2, "D": [4, -4], "sample_time": T}
    margins = l1ctl.margin(spec_of("unstable", {"baseline": discrete}))
    data = margins.to_dict()
    assert data["max_sample_time"] is None and "discrete baseline fixes it" in margins.report()
    assert data["delay_margin"] == pytest.approx(LATE * T + data["input"]["delay_margin"], rel=0.05)
    assert "ωD(s)" not in margins.report() and "baseline alone" in margins.report()


@pytest.mark.parametrize(
    ("kp", "is_fragile"), [(1.7, True), (1.85, False), (16, False), (21, True)]
)
def test_under_3_db_either_way_is_fragile(kp, is_fragile):
    """kp/(s − 1) loses stability at a gain of 1/(0.8 kp) below, and by its delay above."""
    spec = spec_of(
        "unstable",
        baseline__pid={"kp": kp, "ki": 0},
        filter__D="0.001/s",
        controller__alpha=20,
        controller__P_y=1,
    )
    design = l1ctl.design_controller(spec)
    worst = design.to_dict()["margins"]["input"]["worst"]
    assert worst["stable"] and worst["gain_margin_down"] == pytest.approx(1 / (0.8 * kp), rel=0.01)
    assert design.to_dict()["fragile"] == is_fragile
    for report in (design.report(), l1ctl.margin(spec, simulate=False).report()):
        assert ("fragile" in report.splitlines()[0]) == is_fragile


def test_an_unstable_loop_is_not_fragile():
    data = l1ctl.design_controller(spec_of("unstable", effects__input_delay=0.4)).to_dict()
    assert data["fragile"] is False and not data["margins"]["input"]["stable"]


def test_the_report_of_an_add_on_leaves_the_paper_in_one_line():
    design = l1ctl.design_controller(spec_of("unstable zero"))
    for report in (design.report(), design.report(details=True)):
        assert report.count("paper") == 1 and "ρ_r" not in report
        assert (
            "The baseline alone, at the worst" in report and "σ̂ adapts; ω̂ and θ̂ are held" in report
        )
        assert "zero at 2 allows a bandwidth of up to about 1 rad/s" in report


def test_a_pair_of_zeros_allows_the_bandwidth_at_which_it_lags_as_a_real_one_does():
    plant = {"tf": "(s^2 - 2*s + 10)/(10*(s + 1)^3)"}
    spec = spec_of("unstable zero", {"plant": plant, "filter": {"D": "0.5/s"}})
    zero = l1ctl.design_controller(spec).to_dict()["zero_limit"]
    all_pass = (s**2 - 2 * s + 10) / (s**2 + 2 * s + 10)
    assert (zero["real"], zero["imag"]) == pytest.approx((1, 3))
    assert np.angle(all_pass(1j * zero["bandwidth"])) == pytest.approx(-2 * math.atan(0.5))


@pytest.mark.parametrize(("frequency", "is_worse"), [(0.1, False), (3, True)])
def test_a_run_says_where_l1_makes_an_output_worse(frequency, is_worse):
    """L1 multiplies a load's effect by |1 − C|, which passes 1 above the filter's bandwidth."""
    spec = spec_of("pid", reference=0, uncertainty__f=f"sin({frequency}*t)", simulation__t_end=60)
    assert ("L1 makes y1 worse" in l1ctl.simulate(spec).report()) == is_worse


def test_a_run_gives_the_noise_in_u_with_and_without_l1():
    spec = spec_of("unstable", reference=0, hardware__noise=0.01, simulation__t_end=200)
    summary = l1ctl.simulate(spec).summary
    for adaptive, figures in ((True, summary), (False, summary["baseline"])):
        command = l1ctl.simulate(spec, adaptation=adaptive).signals["command"]
        assert figures["noise_rms"] == pytest.approx([command.std()], rel=0.05)


def test_the_plots_show_the_baseline_and_keep_units(tmp_path, monkeypatch):
    drawn, png = [], figure.png
    monkeypatch.setattr(figure, "png", lambda one: drawn.append(one) or png(one))
    names = {"plant__inputs": ["torque (N m)"], "plant__outputs": ["speed [rad/s]"]}
    spec = spec_of("unstable", hardware__saturation=40, hardware__rate_limit=1e4, **names)
    l1ctl.report(spec, tmp_path / "page.html")
    axes = {axis.get_ylabel().replace("\n", " "): axis for one in drawn for axis in one.axes}
    assert {"rate of torque (N m per s)", "torque: L1's part (N m)", "speed − desired (rad/s)"} <= {
        *axes
    }
    assert max(map(abs, axes["torque (N m)"].get_ylim())) < 10

    plant, _, on_error, _ = LOOPS["unstable"]
    L = control.c2d(on_error, T, "tustin"), held(plant)
    (line,) = (one for one in axes["sensitivity |S|"].lines if one.get_label() == "baseline alone")
    z = np.exp(1j * line.get_xdata() * T)
    assert line.get_ydata() == pytest.approx(1 / abs(1 + L[0](z) * L[1](z)), rel=1e-5)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(text in page for text in ("your PID", "estimates σ<", "Beside the baseline"))


TURNING = """
parameters: {K: 0.2, T: 100}
plant: {ode: {turn: (K*u - turn)/T}}
uncertainty: {omega_range: [0.5, 2], parameter_ranges: {K: [0.15, 0.25], T: [80, 125]}}
filter: {D: 0.1/s}
"""


@pytest.mark.parametrize(("gains", "is_twice"), [("[0.6, 1.6]", True), ("[0.95, 1.05]", False)])
def test_a_gain_range_that_repeats_the_parameters_is_warned_of(gains, is_twice):
    """K/T runs from 0.15/125 to 0.25/80, which is 0.6 to 1.56 times its nominal value."""
    result = invoke(
        "design", "-", "--json", "--set", f"uncertainty.omega_range={gains}", input=TURNING
    )
    warnings = [text for text in json.loads(result.stdout)["warnings"] if "twice" in text]
    assert bool(warnings) == is_twice == ("twice" in result.stderr)
    assert all("K and T" in text and "×0.6 to ×1.56" in text for text in warnings)


def test_a_parameter_that_leaves_the_gain_alone_is_not_warned_of():
    spec = "parameters: {a: 1}\nplant: {ode: {x: u - a*x}}\n"
    spec += "uncertainty: {omega_range: [0.5, 2], parameter_ranges: {a: [0.5, 2]}}"
    assert "twice" not in invoke("design", "-", input=spec).stderr


def test_a_designed_filter_can_be_pasted_from_the_report():
    design = l1ctl.design_controller(
        spec_of("unstable", {"filter": {}}, hardware__noise=0.01, hardware__saturation=10)
    )
    report, data = design.report(), design.to_dict()
    pasted = yaml.safe_load(
        "\n".join(re.findall(r"^  ((?:filter|controller): \{.*)", report, re.M))
    )
    keys = {f"{name}.{key}": value for name, part in pasted.items() for key, value in part.items()}
    again = l1ctl.design_controller(design.spec.with_overrides(keys)).to_dict()
    assert "filter.D" in data["chosen"] and "filter.D" not in again["chosen"]
    for name in ("gain_margin", "phase_margin", "noise_gain"):
        assert again["margins"]["input"][name] == pytest.approx(
            data["margins"]["input"][name], rel=1e-4
        )
    words = " ".join(report.split())
    assert data["filter"]["note"] in words and "% of the actuator's range" in words
