"""run.h5 and study.h5 as scripts read them: with Octave's load, and with h5py."""

import csv
import io
import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import ROOT
from shipped import ACADEMIC, invoke

import l1ctl
from l1ctl.output.hdf5 import write_text

NAME = 'Größe "ω" 倒立 🙂 \\u0041'
SETTINGS = ("--no-plots", "--set", "simulation.t_end=1", "--set", f"name='{NAME}'")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The folder with both files, and the rows that the sweep printed."""
    folder = tmp_path_factory.mktemp("saved")
    assert invoke("simulate", ACADEMIC, "--out", folder, *SETTINGS).exit_code == 0
    grid = ("--gamma", "50,500", "--vary", "uncertainty.omega=0.8,1", "--format", "csv")
    sweep = invoke("sweep", ACADEMIC, *grid, "--out", folder, *SETTINGS)
    return folder, list(csv.DictReader(io.StringIO(sweep.stdout)))


def octave(folder, code):
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    line = ["octave-cli", "--quiet", "--norc", "--eval", code]
    done = subprocess.run(line, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0 and "HDF5" not in done.stderr, done.stderr
    return done.stdout


def test_octave_loads_both_files_with_the_lines_of_the_manual(saved):
    folder, rows = saved
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    lines = pages.split("```octave\n")[1].split("```")[0]
    results = (
        "struct('y', y, 'spec', result.spec, 'status', summary.status, 'gamma', rows.gamma, "
        "'omega', rows.uncertainty_omega, 'statuses', {status}, 'certified', certified)"
    )
    found = json.loads(octave(folder, f"{lines}\ndisp(jsonencode({results}))"))
    run = l1ctl.load_run(folder / "run.h5")
    assert np.array(found["y"]) == pytest.approx(run.signals["y"], abs=1e-12)
    assert yaml.safe_load(found["spec"]) == yaml.safe_load(run.spec.to_yaml())
    assert (found["status"], found["statuses"]) == ("ok", ["ok"] * 4)
    assert (found["gamma"], found["omega"]) == ([50, 50, 500, 500], [0.8, 1, 0.8, 1])
    assert found["certified"] == [row["certified"].lower() == "true" for row in rows]


@pytest.mark.parametrize("name", ["run.h5", "study.h5"])
def test_h5py_gives_the_types_that_it_gave_for_the_first_release(saved, name):
    with (
        h5py.File(Path(__file__).with_name("format-1") / name) as old,
        h5py.File(saved[0] / name) as new,
    ):
        assert all(type(new.attrs[key]) is type(value) for key, value in old.attrs.items())

        def compare(key, was):
            if not isinstance(was, h5py.Dataset):
                return
            now = new[key]
            assert now.ndim == was.ndim
            if h5py.check_string_dtype(was.dtype):
                assert all(isinstance(v, bytes) for v in (now[()] if now.ndim else [now[()]]))
                assert type(now.asstr()[()]) is type(was.asstr()[()])
            else:
                assert now.dtype == was.dtype

        old.visititems(compare)


def test_names_come_back_whole_by_every_way_of_reading(saved):
    with h5py.File(saved[0] / "run.h5") as run, h5py.File(saved[0] / "study.h5") as study:
        for read in (lambda d: d[()], lambda d: d[()].decode(), lambda d: d.asstr()[()]):
            assert yaml.safe_load(read(run["spec"]))["name"] == NAME
            assert yaml.safe_load(read(study["spec"]))["name"] == NAME
            for document in (run["summary"], run["design"], study["plan"]):
                assert json.loads(read(document))["name"] == NAME
        assert (study["rows/status"][()] == b"ok").all()
    assert l1ctl.load_run(saved[0] / "run.h5").spec.name == NAME


@settings(max_examples=30)
@given(st.text())
def test_json_loses_nothing(text):
    with h5py.File(io.BytesIO(), "w") as file:
        write_text(file, "plan", json.dumps({text: text}, ensure_ascii=False))
        assert json.loads(file["plan"].asstr()[()]) == {text: text}


def test_a_column_of_prose_is_spelled_out():
    with h5py.File(io.BytesIO(), "w") as file:
        write_text(file, "message", np.array(["", "‖x‖ ≤ ρ at ω̂"], object))
        assert file["message"].asstr()[()].tolist() == ["", "|x| <= rho at omega_hat"]


def test_a_spec_with_greek_names_loads_again(tmp_path):
    plant = {"ode": {"θ": "-κ*θ + τ"}, "inputs": ["τ"], "outputs": ["θ"]}
    spec = l1ctl.build_spec(
        {"parameters": {"κ": 2}, "plant": plant, "uncertainty": {"omega_range": [1, 2]}}
    )
    with h5py.File(io.BytesIO(), "w") as file:
        write_text(file, "spec", spec.to_yaml())
        (tmp_path / "again.yaml").write_text(file["spec"].asstr()[()])
    assert l1ctl.load_spec(tmp_path / "again.yaml") == spec
