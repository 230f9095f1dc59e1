"""A discrete model in a file is never taken for a continuous one."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg

from l1ctl.spec.dump import dump_spec
from l1ctl.spec.files.models import sample_time
from l1ctl.spec.files.reading import opened
from l1ctl.spec.load import parse_spec

A = np.array([[0, 1], [-2, -0.4]])
CONTINUOUS = {"A": A, "B": [[0], [1]]}
HELD = scipy.linalg.expm(0.1 * A)
SAMPLED = {"A": HELD, "B": np.linalg.solve(A, HELD - np.eye(2))[:, 1:]}
NAMES = ["dt", "DT", "Ts", "ts", "T_s", "T", "Tsam", "tsam", "sample_time", "SamplingPeriod", "h"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(variables):
    """The variables in each kind of file, with the name of A there."""
    np.savez("m.npz", **variables)
    scipy.io.savemat("m.mat", variables)
    scipy.io.savemat("struct.mat", {"sys": variables})
    beside = {name: value for name, value in variables.items() if name not in "AB"}
    scipy.io.savemat("beside.mat", {"sys": {name: variables[name] for name in "AB"}} | beside)
    Path("m.txt").write_text(
        "".join(f"{k} = {np.array(v).tolist()}\n" for k, v in variables.items())
    )
    return {"m.npz": "A", "m.mat": "A", "m.txt": "A", "struct.mat": "sys.A", "beside.mat": "sys.A"}


@pytest.mark.parametrize(("name", "value"), [*((name, 0.1) for name in NAMES), ("Fs", 10)])
def test_any_name_in_any_file(load, refusal, name, value):
    for path, matrix in written(SAMPLED | {name: value}).items():
        with opened(Path(path)) as file:
            assert sample_time(file, matrix).seconds == 0.1
        is_ambiguous = name in ("T", "h", "Fs")
        for key in ["plant.A"] + ["plant.file"] * is_ambiguous:
            assert f"{name} = {value}, as for a discrete model" in refusal(f"{key}={path}")
        spec = load(f"plant.file={path}", *["plant.sample_time=0.1"] * is_ambiguous)
        assert np.hstack([spec.plant.A, spec.plant.B]) == pytest.approx(np.c_[A, [0, 1]])
        assert spec.adaptation.sample_time == 0.1
        assert parse_spec(dump_spec(spec)) == spec
        assert "discrete" in refusal(f"plant.A={{file: {path}, name: {matrix}}}")


@pytest.mark.parametrize("unknown", [-1, True])
def test_a_sample_time_that_is_not_known(refusal, unknown):
    for path in written(SAMPLED | {"dt": unknown}):
        assert "discrete" in refusal(f"plant.file={path}")


@pytest.mark.parametrize(
    "others",
    [{"dt": 0}, {"T": [0, 0.1, 0.2]}, {"dt": [1, 2]}, {"T": 10}, {"h": 0.5}, {"Ts": 0, "dt": 0.1}],
)
def test_continuous_models_are_read(load, others):
    for path in written(CONTINUOUS | others):
        assert load(f"plant.file={path}").plant.A.tolist() == A.tolist()


def test_naming_a_matrix_sets_a_simulations_step_aside(load, refusal):
    written(CONTINUOUS | {"dt": 0.01})
    assert "`sample_time: 0` if it is continuous" in refusal("plant.file=m.npz")
    assert load("plant={file: m.npz, sample_time: 0}").plant.A.tolist() == A.tolist()
    assert load("plant.A={file: m.npz, name: A}").plant.A.tolist() == A.tolist()


def test_a_files_sample_time_goes_with_it(load, refusal):
    np.savez("sampled.npz", **SAMPLED, dt=0.1)
    np.savez("bare.npz", **SAMPLED)
    np.savez("continuous.npz", **CONTINUOUS)
    assert load("plant={file: sampled.npz}", "plant.file=continuous.npz") == load(
        "plant.file=continuous.npz"
    )
    wanted = load("plant.file=sampled.npz")
    assert load("plant={file: continuous.npz}", "plant.file=sampled.npz") == wanted
    assert load("plant={file: sampled.npz, sample_time: 0.1}", "plant.file=bare.npz") == wanted
    assert "make them agree" in refusal("plant={file: sampled.npz, sample_time: 0.01}")
    assert "discrete" in refusal("plant.A=sampled.npz", "plant.A.1.1=1")
