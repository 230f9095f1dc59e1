"""What the export says, and what it refuses."""

import json
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from locations import SPECS

import l1ctl
from l1ctl.export.names import choose_prefix, comment

NAMES = ['a "b" */ c /* d', "??/ \\", "line\nbreak", "9 größe 倒立 🙂", "../main", "class", "*/"]


def test_the_header_states_the_baseline_and_the_verdict(exported):
    header = (exported("pendulum-uncertain") / "ctl.h").read_text()
    for fact in (
        "There is none: this sampled loop is NOT CERTIFIED",
        "ctl_step_command(&state, y, r, x, command);",
        "input = U_E + u - K (x - X_E)",
        "{{-7.0711, -14.4505, -43.7667, -7.6739}}",
        "#define CTL_X_E {0.0, 0.0, 0.0, 0.0}",
        "every 0.002 s",
        "good for signals up to about",
        'y[1] "angle"',
    ):
        assert fact in header


def test_the_header_says_what_each_reference_moves(exported):
    header = (exported("two-input") / "ctl.h").read_text()
    assert "ctl_step(&state, y, r, command);" in header
    assert 'r[1] "r2", the goal for' in header and "no baseline feedback" in header


@pytest.mark.parametrize("name", NAMES)
def test_any_name_gives_valid_c(command, compile_c, tmp_path, name):
    text, out = json.dumps(name), tmp_path / "out"
    settings = [f"name={text}", f"plant.outputs=[{text}, b]", "controller.sample_time=0.01"]
    options = [part for setting in settings for part in ("--set", setting)]
    result = command("two-input", "--out", out, *options)
    assert result.exit_code == 0, result.output
    files = sorted(out.iterdir())
    assert sorted(result.stdout.splitlines()) == sorted(map(str, files)) and len(files) == 4
    assert all(re.fullmatch(r"l1_\w+\.[ch]", file.name, re.ASCII) for file in files)
    for kind in ("c", "c++"):
        built = compile_c("-fsyntax-only", *out.glob("*.c"), kind=kind)
        assert built.returncode == 0, built.stderr


@given(st.text(st.sampled_from("*/?\\\n\r _1a") | st.characters(), max_size=300))
def test_no_text_escapes_a_comment_or_a_prefix(text):
    assert re.fullmatch(r"l1(_[a-z0-9]+)+", choose_prefix(None, text))
    inside = comment(text)
    assert inside.isascii() and not re.search(r"\*/|/\*|\?\?|\\|\r", inside)


@pytest.mark.parametrize(
    "prefix", ["", "9a", "a b", "../a", "a__b", "_a", "é", "main", "math", "NUL"]
)
def test_an_unsafe_prefix_is_refused(command, tmp_path, prefix):
    result = command("two-input", "--sample-time", 0.01, "--out", tmp_path, "--prefix", prefix)
    assert result.exit_code == 2 and "--prefix" in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("prefix", ["int", "k", "real", "rates"])
def test_a_prefix_may_be_a_keyword_or_a_name_in_the_code(command, compile_c, tmp_path, prefix):
    command("two-input", "--sample-time", 0.01, "--out", tmp_path, "--prefix", prefix)
    built = compile_c("-fsyntax-only", tmp_path / f"{prefix}.c", tmp_path / f"{prefix}_example.c")
    assert built.returncode == 0, built.stderr


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("", 2, "Give --sample-time"),
        ("--sample-time 0", 2, "controller.sample_time"),
        ("--sample-time nan", 2, "controller.sample_time"),
        ("--sample-time 0.01 --precision float --set controller.sigma_max=1e25", 2, "overflows"),
        (
            "--sample-time 0.5 --set controller.substeps=1 --set controller.gamma=1e4 "
            "--set controller.adapt=[omega,theta,sigma]",
            4,
            "diverged",
        ),
    ],
)
def test_a_refusal_writes_nothing(command, tmp_path, options, status, message):
    result = command("two-input", "--out", tmp_path, *options.split())
    assert result.exit_code == status and message in result.stderr
    assert not any(tmp_path.iterdir())


def test_the_header_states_the_bounds_of_the_sampled_loop_rounded_up(run_c, tmp_path):
    sampled = {"controller.sample_time": 0.005, "hardware.input_delay": 0.05}
    spec = l1ctl.load_spec(SPECS / "mild.yaml", sampled | {"simulation.t_end": 5})
    l1ctl.export(spec, tmp_path, prefix="c")
    (unit,), _ = l1ctl.export(spec, tmp_path, prefix="c", format="fmu")
    header = (tmp_path / "c.h").read_text()
    with zipfile.ZipFile(unit) as archive:
        description = archive.read("modelDescription.xml").decode()
    proved = l1ctl.design_controller(spec).to_dict()["guarantee"]
    exact = np.array([*proved["x_max"], *proved["u_applied_max"]])
    for text in (header, description):
        stated = np.array(re.findall(r"\|[xu][1-3]\| (?:<=|≤) ([\d.]+)", text), float)
        assert (exact <= stated).all() and (stated <= 1.001 * exact).all()
        for fact in ("is CERTIFIED", "every 0.005 s", "delay of 0.05 s", "rounding is not covered"):
            assert fact in text
    rows = run_c(tmp_path / "c.c", tmp_path / "c_example.c").stdout.splitlines()[1:]
    assert 0 < np.abs(np.loadtxt(rows, delimiter=",")[:, -1]).max() < stated[-1]
