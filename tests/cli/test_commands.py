"""design, simulate, plot and example, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from locations import SPECS
from shipped import ACADEMIC, MILD, invoke, spawn

from l1ctl.cli import common
from l1ctl.spec.load import load_spec, parse_spec

SHORT = ("--set", "simulation.t_end=2")
RUN_PLOTS = {"outputs.png", "control.png", "states.png", "errors.png", "estimates.png"}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def strict_json(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def files_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "l1ctl", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "sympy", "llvmlite", "control", "matplotlib", "h5py"}


def test_shell_completion():
    words = {
        "_L1CTL_COMPLETE": "bash_complete",
        "COMP_WORDS": "l1ctl example mi",
        "COMP_CWORD": "2",
    }
    assert spawn(env=words).stdout.split() == ["plain,mild"]


def test_design_json_has_the_fixed_keys():
    data = strict_json(invoke("design", MILD, "--json"))
    controller = "A_m B_m C_m A_z B_z C_z D_z T_z B_bar H A_H K_v A_v P_v P_y Q K_g"
    controller += " alpha epsilon_q theta_max sigma_max omega_range gamma A_f B_f C_f"
    bounds = "rho_r rho_x rho_u rho_dx rho_du alpha_y gamma_min kappa_m kappa_y kappa_v"
    assert data["format"] == 1
    assert set(controller.split()) <= set(data["controller"])
    assert {"G", "H_r", "C_0", "C_1", "C_2", "H_1", "H_2"} <= set(data["norms"])
    assert set(bounds.split()) <= set(data["bounds"])
    assert [data["conditions"][k]["holds"] for k in ("l1_norm", "alpha", "gamma")] == [
        True,
        True,
        False,
    ]
    assert data["bounds"]["rho_r"] == pytest.approx(140.179, abs=1e-3)
    assert (len(data["sharp"]["x_max"]), len(data["sharp"]["u_max"])) == (3, 1)


def test_the_academic_example_is_plainly_not_certified():
    result = invoke("design", ACADEMIC)
    assert result.exit_code == 0
    assert result.stdout.startswith("academic: stable, but NOT CERTIFIED\n")
    assert "\x1b" not in result.stdout
    assert invoke("design", ACADEMIC, "--strict").exit_code == 3
    assert invoke("design", MILD, "--strict").exit_code == 0
    assert invoke("design", MILD, "--strict", "--set", "effects.input_delay=0.3").exit_code == 3


def test_design_files():
    assert invoke("design", MILD, "--out", "d").exit_code == 0
    expected = {"design.json", "report.txt", "resolved.yaml", "design.mat", "design.npz"}
    assert files_in("d") == expected | {"l1_condition.png", "filter.png", "sensitivity.png"}
    for matrices in (scipy.io.loadmat("d/design.mat"), np.load("d/design.npz")):
        assert matrices["B_bar"] == pytest.approx(np.array([[0.25], [-1.625], [1.625]]))
    first, again = (
        json.loads(Path("d/design.json").read_text()),
        strict_json(invoke("design", "d/resolved.yaml", "--json")),
    )
    assert (again["bounds"], again["conditions"], again["chosen"]) == (
        first["bounds"],
        first["conditions"],
        {},
    )


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_stands_by_itself_and_runs(path):
    text = invoke("example", path.stem).stdout
    assert path.stem in invoke("example").stdout
    assert parse_spec(text).document == load_spec(path).document
    summary = strict_json(invoke("simulate", "-", "--json", "--no-plots", input=text))
    assert summary["status"] == "ok"
    assert all(check["holds"] for check in summary["checks"])


def test_a_run_file_is_complete_and_repeats_itself():
    assert invoke("simulate", MILD, "--gamma", 200, "--out", "a", *SHORT).exit_code == 0
    assert files_in("a") == {"run.h5"} | RUN_PLOTS
    assert invoke("simulate", "a/run.h5", "--out", "b", "--no-plots").exit_code == 0
    with h5py.File("a/run.h5") as first, h5py.File("b/run.h5") as again:
        assert (first.attrs["format"], first.attrs["gamma"]) == (1, 200)
        assert 0 < first.attrs["integration_error"] <= 1e-6
        for name in "t x y u r y_m y_hat omega_hat theta_hat sigma_hat x_ref y_ref u_ref".split():  # noqa: SIM905
            assert len(first[name]) == 201
            assert np.array_equal(first[name], again[name])
        assert (np.abs(first["x"]) < first["x_bound"]).all()
    assert invoke("plot", "a/run.h5", "--out", "c").exit_code == 0
    assert all(Path("c", name).read_bytes() == Path("a", name).read_bytes() for name in RUN_PLOTS)


def test_the_baseline_is_kept_beside_the_run_and_can_run_alone():
    pendulum = SPECS / "pendulum-nominal.yaml"
    invoke("simulate", pendulum, "--out", "both", "--no-plots", *SHORT)
    invoke("simulate", pendulum, "--out", "alone", "--no-plots", "--no-adaptation", *SHORT)
    assert not strict_json(invoke("simulate", "alone/run.h5", "--json", "--no-plots"))["adaptation"]
    with h5py.File("both/run.h5") as both, h5py.File("alone/run.h5") as alone:
        assert np.array_equal(both["baseline/y"], alone["y"])
        assert "x_ref" not in both


def test_different_settings_get_different_folders():
    variants = [[], ["--gamma", 50], ["--no-adaptation"], ["--set", "uncertainty.omega=0.9"]]
    for extra in [*variants, []]:
        invoke("simulate", ACADEMIC, "--no-plots", *SHORT, *extra)
    assert len(files_in("l1ctl-out")) == len(variants)


def test_a_diverged_run_is_kept_and_exits_4():
    result = invoke("simulate", ACADEMIC, "--set", "effects.input_delay=1", "--json", "--out", "d")
    summary = strict_json(result)
    assert (result.exit_code, summary["status"], summary["cause"]) == (4, "diverged", "unstable")
    assert files_in("d") == {"run.h5"} | RUN_PLOTS
    with h5py.File("d/run.h5") as run:
        assert 10 < len(run["t"]) < 2001
        assert np.isfinite(run["x"]).all()


def test_a_name_is_only_text(tmp_path):
    name = r"../../a $\frac{ _b$ 100% */ 名前"
    arguments = ["--set", f"name='{name}'", "--set", "plant.outputs=[_y, y_2]", *SHORT]
    result = invoke("simulate", ACADEMIC, *arguments)
    assert result.stdout.startswith(name)
    (folder,) = (tmp_path / "l1ctl-out").iterdir()
    assert files_in(folder) == {"run.h5"} | RUN_PLOTS


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["design", "absent.yaml"], "absent.yaml"),
        (["design", ACADEMIC, "--set", "controller.gama=5"], "gamma"),
        (["design", ACADEMIC, "--set", "filter.D=5/(s+1)^2"], "integrator"),
        (["simulate", ACADEMIC, "--gamma", "-1"], "gamma"),
        (["simulate", ACADEMIC, "--gamma", "nan"], "gamma"),
        (["simulate", ACADEMIC, "--row", "1"], "study.h5"),
        (["simulate", ACADEMIC, "--out", f"{ACADEMIC}/below"], "--out"),
        (["simulate", "absent.h5"], "no such file"),
        (["plot", ACADEMIC], "not a file that l1ctl wrote"),
        (["example", "none"], "academic"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(arguments, words):
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_tune_says_when_it_cannot_certify_and_passes_the_spec_on():
    result = invoke("tune", MILD, "--set", "uncertainty.f=1/x1")
    assert result.exit_code == 3
    assert result.stderr.startswith("mild: NOT CERTIFIED, so the spec is unchanged")
    assert parse_spec(result.stdout).document["uncertainty"]["f"] == "1/x1"


BARE = "plant: {A: [0 1; -1 -1.4], B: [0; 1], C: [1 0]}\nuncertainty: {omega_range: [0.8, 1.2]}"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("size", ["1e200", "1e308"])
@pytest.mark.parametrize("key", ["uncertainty.rho_0", "plant.x0.1", "reference", "uncertainty.f"])
def test_a_signal_too_large_to_square_is_only_not_certified(key, size):
    result = invoke("design", "-", "--set", f"{key}={size}", input=BARE)
    assert result.exit_code == 0 and "NOT CERTIFIED" in result.stdout


def test_a_true_gain_that_overflows_the_loop_is_named():
    result = invoke("margin", "-", "--set=uncertainty.omega=1e308", input=BARE)
    assert result.exit_code == 2 and "uncertainty.omega is 1e+308" in result.stderr


def test_an_f_with_no_value_at_rest_is_named_as_the_reason():
    result = invoke("design", "-", "--set=uncertainty.f=x1/sqrt(x1^2)", "--json", input=BARE)
    assert [reason["key"] for reason in strict_json(result)["reasons"]] == ["uncertainty.f"]


def test_long_work_says_so_once_where_there_is_no_bar(monkeypatch, capsys):
    clock = iter([0, 10, 70, 200])
    monkeypatch.setattr(common, "monotonic", lambda: next(clock))
    with common.progress("verifying") as watch:
        for part in (0.05, 0.25, 0.9):
            watch(part)
    assert capsys.readouterr().err == "note: still verifying after 70 s, and about 25% done.\n"


def test_the_design_before_it_does_not_count_as_that_work(monkeypatch, capsys):
    clock = iter([0, 70, 70, 80, 140])
    monkeypatch.setattr(common, "monotonic", lambda: next(clock))
    with common.progress("integrating") as watch:
        for part in (0, 0.1, 0.5):
            watch(part)
    assert capsys.readouterr().err == "note: still integrating after 70 s, and about 50% done.\n"


def test_design_states_an_envelope_where_a_limit_blocks_the_certificate():
    limited = ("design", MILD, "--set", "effects.saturation=1", "--set", "controller.adapt=[sigma]")
    assert 0 < strict_json(invoke(*limited, "--json"))["envelope"]["scale"] < 1
    assert "NOT CERTIFIED; proved at" in invoke(*limited).stdout
