"""Saved work repeats as it ran, whatever the defaults have become.

Release 0.1.0 wrote the files in release-0.1.0/, all but one from specs that leave every default
open, and release 0.2.1 those in release-0.2.1/. They are never to be written anew.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from shipped import invoke

import l1ctl
from l1ctl.design import build
from l1ctl.output.study_file import load_study

OLD = Path(__file__).with_name("release-0.1.0")
LAGS = """
parameters: {a: 1}
plant: {tf: 1/(s + a)^2}
uncertainty: {omega_range: [0.7, 1.2], f: 0.3*sin(t)}
controller: {sample_time: 0.01}
"""


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replayed(*arguments):
    result = invoke("simulate", *arguments, "--no-plots", "--json", "--out", "again")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout), result.stderr


@pytest.mark.parametrize("name", ["lags", "sampled", "trimmed"])
def test_a_run_of_the_first_release_repeats(name):
    old = l1ctl.load_run(OLD / f"{name}.h5")
    assert old.report().startswith(f"{name}: ")
    replayed(OLD / f"{name}.h5")
    for new in (l1ctl.load_run("again/run.h5"), l1ctl.simulate(old.spec)):
        assert new.summary["substeps"] == old.summary["substeps"]
        for key in ("t", "x", "u", "u_applied", "sigma_hat"):
            scale = np.abs(old.signals[key]).max()
            assert new.signals[key] == pytest.approx(old.signals[key], abs=1e-4 * scale), key


@pytest.mark.parametrize("name", ["warm", "slew"])
def test_a_run_repeats_with_the_start_the_baseline_and_the_lag_that_it_had(name):
    path = OLD.with_name("release-0.2.1") / f"{name}.h5"
    old = l1ctl.load_run(path)
    assert not replayed(path)[0]["certified"]
    for new in (l1ctl.load_run("again/run.h5"), l1ctl.simulate(old.spec)):
        for key in ("x", "u", "u_applied", "sigma_hat"):
            assert new.signals[key] == pytest.approx(old.signals[key], abs=1e-5), key


def test_so_does_a_row_of_a_study_with_a_warm_start():
    path = OLD.with_name("release-0.2.1") / "study.h5"
    summary, _ = replayed(path, "--row", 2)
    # That release read its figures off the stored samples.
    u = l1ctl.load_run("again/run.h5").signals["u"]
    assert np.abs(u).max() == pytest.approx(load_study(path).columns["u_peak"][1], rel=1e-5)
    assert summary["status"] == "ok"


def test_a_run_whose_given_steps_were_not_cut_repeats_so():
    """Its reference and f switch between steps, which costs it 0.2% of its peaks."""
    old = l1ctl.load_run(OLD / "switched.h5")
    summary, _ = replayed(OLD / "switched.h5")
    for new in (l1ctl.load_run("again/run.h5"), l1ctl.simulate(old.spec)):
        assert new.signals["u"] == pytest.approx(old.signals["u"], abs=1e-9)
    assert summary["integration_error"] > 1e-3
    cut, _ = replayed(OLD / "switched.h5", "--set", "simulation.cut_steps=true")
    assert cut["integration_error"] < 1e-4


def test_so_does_a_row_of_a_study_whose_spec_left_no_default_open():
    columns = load_study(OLD / "switched-study.h5").columns
    summary, _ = replayed(OLD / "switched-study.h5", "--row", 1)
    # That release took its figures from the stored samples.
    signals = l1ctl.load_run("again/run.h5").signals
    t, u, error = signals["t"], signals["u"][:, 0], abs(signals["x"] - signals["x_ref"])
    sampled = {"u_peak": abs(u).max(), "u_rms": (np.trapezoid(u**2, t) / t[-1]) ** 0.5}
    sampled["tracking_error"] = error[len(t) // 2 :].max()
    assert sampled == pytest.approx({key: columns[key][0] for key in sampled}, rel=1e-7)
    assert summary["u_peak"] >= sampled["u_peak"]


def test_a_changed_controller_chooses_its_own_substeps():
    old = l1ctl.load_run(OLD / "sampled.h5").summary["substeps"]
    assert (
        replayed(OLD / "sampled.h5", "--gamma", 5e5, "--set", "simulation.t_end=0.1")[0]["substeps"]
        > 3 * old
    )


def test_a_study_of_the_first_release_opens_whole_and_its_replay_warns():
    study = load_study(OLD / "study.h5")
    with h5py.File(OLD / "study.h5") as file:
        assert set(study.columns) == set(file["rows"])
    assert study.columns["u_peak"] == pytest.approx([1.543717, 0.952935], abs=1e-6)
    summary, warnings = replayed(OLD / "study.h5", "--row", 2)
    assert "0.1.0 chose the defaults" in warnings
    assert summary["gamma"] == 500
    assert invoke("plot", OLD / "study.h5", "--out", "plots").exit_code == 0


def test_each_row_replays_with_its_own_defaults_after_the_rules_change(monkeypatch):
    vary = ("--vary", "parameters.a=1,3,3")
    result = invoke("sweep", "-", *vary, "--format", "json", "--no-plots", "--out", ".", input=LAGS)
    rows, study = json.loads(result.stdout), load_study(Path("study.h5"))
    assert list(study.chosen) == [1, 2]
    assert study.chosen_for(1)["filter.D"] != study.chosen_for(3)["filter.D"]

    def changed(*_, **__):
        raise AssertionError("a default was chosen anew")

    for name in ("ideal_lowpass", "lowpass_speeds", "design_filter"):
        monkeypatch.setattr(build, name, changed)
    monkeypatch.setattr("l1ctl.design.scenario._step_response", changed)
    for row in rows:
        summary, warnings = replayed("study.h5", "--row", row["row"])
        assert "chose" not in warnings
        assert summary["substeps"] == study.chosen_for(row["row"])["controller.substeps"]
        for key in ("gamma", "tracking_error", "u_peak", "dt"):
            assert summary[key] == pytest.approx(row[key], rel=1e-7)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_h5py_holds_open_loads(tmp_path, mode):
    path = tmp_path / "run.h5"
    path.write_bytes((OLD / "lags.h5").read_bytes())
    with h5py.File(path, mode) as file:
        assert (l1ctl.load_run(path).signals["x"] == file["x"][()]).all()


def test_only_a_damaged_file_is_called_so():
    Path("text.h5").write_text("plant: {A: -1, B: 1}")
    with h5py.File("other.h5", "w") as file:
        file["x"] = 1
    Path("cut.h5").write_bytes((OLD / "lags.h5").read_bytes()[:5000])
    for name, words in (
        ("text", "not plain HDF5"),
        ("other", "another program"),
        ("cut", "damaged"),
    ):
        with pytest.raises(l1ctl.FileError, match=words) as fault:
            l1ctl.load_run(f"{name}.h5")
        assert ("damaged" in str(fault.value)) == (name == "cut")
