"""The reports on a terminal, and the plots of several runs."""

import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from locations import SPECS
from matplotlib.figure import Figure
from shipped import MILD, invoke

import l1ctl
from l1ctl.output.plots import figure
from l1ctl.output.plots.glyphs import glyph_warnings
from l1ctl.output.plots.overlay import legend_names
from l1ctl.output.reports.text import MOST_LINES, short_report, upward

# L(s) tends to ω 5 exp(−0.1 s)/s as Γ grows.
LAG = """
name: lag
plant: {A: -1, B: 1, C: 1, states: [level], inputs: [valve]}
uncertainty: {omega_range: [1, 2], f: 0}
filter: {D: 5/s}
controller: {gamma: 1e5, alpha: 300, P_y: 100, theta_max: 0, sigma_max: 5}
reference: 1
simulation: {t_end: 6, dt: 2e-4}
"""


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved, by title."""
    figures, png = {}, figure.png

    def kept(one):
        figures[one.get_suptitle()] = one
        return png(one)

    monkeypatch.setattr(figure, "png", kept)
    return figures


@given(st.floats(1e-300, 1e300))
def test_a_rounded_bound_is_still_a_bound(bound):
    assert bound <= float(upward(bound)) <= bound * 1.001
    assert len(Decimal(upward(bound)).normalize().as_tuple().digits) <= 4


@given(st.lists(st.integers(0, 200), max_size=8))
def test_a_report_keeps_to_its_length_and_to_each_parts_first_line(lengths):
    parts = [[f"{k}.{line}" for line in range(length)] for k, length in enumerate(lengths)]
    lines = short_report(*parts).splitlines()
    assert len(lines) <= MOST_LINES == 40
    assert all(part[0] in lines for part in parts if part)


def test_the_short_report_has_the_guarantee_and_the_details_have_the_rest():
    short, data = invoke("design", MILD).stdout, json.loads(invoke("design", MILD, "--json").stdout)
    assert short.startswith("mild: stable, and CERTIFIED\n") and len(short.splitlines()) <= 40
    printed = [float(bound) for bound in re.findall(r"\|x\d\| ≤ (\S+)", short)]
    assert printed == pytest.approx(data["guarantee"]["x_max"], rel=1e-3)
    assert all(np.greater_equal(printed, data["guarantee"]["x_max"]))
    assert re.search(r"ρ_r +140\.2 .*\n +α_y +20\.54 .*\n +Γ +500 .* exceed 2\.016e\+10", short)
    assert all(key.rpartition(".")[2] in short for key in data["chosen"])
    assert "FAILS" not in short and "A_m" not in short
    assert all(word in invoke("design", MILD, "--details").stdout for word in ("FAILS", "A_m"))


def test_the_margins_are_those_of_the_worst_gain():
    """Crossover is at 10 rad/s: 90° − 1 rad of phase, 57 ms of delay, and π/2 of gain."""
    report = invoke("design", "-", "--set", "effects.input_delay=0.1", input=LAG).stdout
    found = re.search(r"at the worst: (\S+) dB, (\S+)°, (\S+) ms", report)
    assert [*map(float, found.groups())] == pytest.approx([3.92, 32.7, 57.1], rel=0.03)


@pytest.mark.parametrize(
    ("delay", "head"), [(0.18, "stable as given but UNSTABLE at ω = 2"), (0.4, "UNSTABLE, and NOT")]
)
def test_an_unstable_design_says_so_first(delay, head):
    result = invoke("design", "-", "--set", f"effects.input_delay={delay}", input=LAG)
    assert result.stdout.startswith(f"lag: {head}")
    assert ("the loop is unstable" in result.stderr) == (delay == 0.4)


def test_a_bad_run_is_headed_by_its_verdict_and_cause():
    late = ("--set", "effects.input_delay=0.4", "--set", "simulation.t_end=20", "--no-plots")
    late += ("--gamma", 1e4)
    first, second, *_ = invoke("simulate", "-", *late, input=LAG).stdout.splitlines()
    assert first.startswith("lag: OSCILLATES")
    assert second.startswith("  Likely cause: the filter is too fast for the input delay")


@pytest.mark.parametrize(("n", "words"), [(52, "the worse end of ω"), (62, "so large a loop")])
def test_a_large_plant_fits_and_says_what_it_leaves_out(n, words):
    plant = {"A": -np.diag(np.arange(1.0, n + 1)), "B": np.ones((n, 1)), "C": np.ones((1, n))}
    spec = l1ctl.build_spec({"plant": plant, "uncertainty": {"omega_range": [1, 1.1]}})
    report = l1ctl.design_controller(spec).report()
    assert len(report.splitlines()) <= 40 and words in report


def test_a_trim_and_a_dead_time_are_told():
    tank = "plant: {ode: {h: u - sqrt(h)}, equilibrium: {x: 4.1, u: 2}}\n"
    tank += "uncertainty: {omega_range: [1, 1]}"
    for command in (["design"], ["simulate", "--no-plots"]):
        assert "at rest at x = [4], u = [2]" in invoke(*command, "-", input=tank).stdout
    assert "leave out the dead time" in invoke("design", SPECS / "wood-berry.yaml").stdout


@pytest.mark.parametrize(
    ("plant", "labels"),
    [
        ("{A: [-1 0; 1 -2], B: [1; 0], C: [0 1; 2 0], states: [a, b]}", ["b", "y2"]),
        ("{A: [-1 0; 1 -2], B: [1; 0], C: [0 1], states: [a, b], outputs: [y1]}", ["y1"]),
        ("{tf: 1/(s + 1)}", ["y1"]),
    ],
)
def test_an_unnamed_output_goes_by_its_state(plant, labels):
    spec = f"plant: {plant}\nuncertainty: {{omega_range: [1, 1]}}"
    data = json.loads(invoke("design", "-", "--json", input=spec).stdout)
    assert data["output_labels"] == labels
    assert data["names"]["outputs"] == ["y1", "y2"][: len(labels)]


def test_runs_are_overlaid_with_their_limits(drawn):
    for name, gain in (("_weak", 1), ("$strong$", 2)):
        settings = ("--set", f"uncertainty.omega={gain}", "--set", "hardware.saturation=1.5")
        invoke("simulate", "-", *settings, "--no-plots", "--out", name, input=LAG)
    assert invoke("plot", "_weak/run.h5", "$strong$/run.h5").exit_code == 0
    assert len([*Path("l1ctl-out").glob("*/*.png")]) == 4 and not [*Path("_weak").glob("*.png")]
    (outputs,), (inputs,) = (
        drawn[f"lag: {k}"].axes for k in ("outputs", "what leaves the actuators")
    )
    assert (outputs.get_ylabel(), inputs.get_ylabel()) == ("level", "valve")
    ends = {line.get_label().strip(): line.get_ydata()[-1] for line in inputs.lines}
    assert ends == pytest.approx({"_weak": 1, r"\$strong\$": 0.5, "limit": 1.5}, abs=1e-3)
    old = Path(__file__).with_name("format-1")
    assert invoke("plot", "_weak/run.h5", old / "run.h5", "--out", "old").exit_code == 0
    mixed = invoke("plot", "_weak/run.h5", old / "study.h5")
    assert mixed.exit_code == 2 and "holds a study" in mixed.stderr


def test_runs_go_by_the_part_of_their_paths_that_differs():
    def names(*paths):
        return legend_names([*map(Path, paths)])

    assert names("o/a/run.h5", "o/b/run.h5") == names("o/a.h5", "o/b.h5") == ["a", "b"]
    assert len(set(names("a.h5", "a.hdf5"))) == len(set(names("run.h5", "b/run.h5"))) == 2


def test_a_far_bound_does_not_flatten_its_estimate():
    axis = Figure().add_subplot()
    axis.plot([0, 1], [-1, 1])
    figure.limit_lines(axis, [-500, 3], "bound", reach=2)
    assert -1.5 < axis.get_ylim()[0] < 3 < axis.get_ylim()[1] < 4
    assert [text.get_text() for text in axis.texts] == ["other bound at −500"]


def test_a_name_that_the_font_lacks_is_warned_of():
    assert glyph_warnings(["höhe", "θ_1", "скорость"]) == []
    result = invoke("design", "-", "--set", "name=高度", "--out", "d", input=LAG)
    assert "font lacks characters of 高度" in result.stderr
