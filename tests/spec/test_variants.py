"""Overrides, and specs that extend others."""

import copy
import io
import pickle

import pytest
from locations import SPECS

from l1ctl.errors import SpecError
from l1ctl.spec.load import load_spec, parse_override, with_overrides


def test_indices_count_from_one(load):
    spec = load("plant.A=[0 1; -1 -2]", "plant.A.1.2=5", "plant.A.2=[7 8]", "plant.B.2.1=3")
    assert (spec.plant.A.tolist(), spec.plant.B.tolist()) == ([[0, 5], [7, 8]], [[0], [3]])
    assert load("plant.B=[0; 1]", "plant.B.1=4").plant.B.tolist() == [[4], [1]]
    assert load("filter.D={num: 1, den: [1 0]}", "filter.D.den.1=2").filter.D[0][0].den == (2, 0)


def test_an_index_reaches_into_a_default_or_a_diagonal(load):
    assert load("plant.x0.2=3").x0.tolist() == [0, 3]
    assert load("controller.gamma.2=7").adaptation.gamma == (500, 7, 500)
    spec = load("controller.Q=[2, 3]", "controller.Q.1.2=1", "controller.Q.2.1=1")
    assert spec.gains.Q.tolist() == [[2, 1], [1, 3]]


def test_null_removes_a_key_and_leaves_the_original_alone(load):
    spec = load("controller.alpha=3", "plant.lqr.R=2", "plant.x0=[1 2]")
    before = copy.deepcopy(spec.document)
    changes = {"controller.alpha": None, "plant.lqr": None, "plant.x0.1": 0, "plant.x0.2": 0}
    assert with_overrides(spec, changes) == load() == load("plant.lqr.Q=null")
    assert spec.document == before


def test_parsed_overrides_can_be_sent_to_a_worker(load):
    overrides = pickle.loads(pickle.dumps(dict([parse_override("plant={x0: ['1', 2]}")])))
    assert with_overrides(load(), overrides).x0.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("controller.gamma", "--set controller.gamma: write KEY=VALUE"),
        ("controller.gama=1", "--set controller.gama: controller.gama is not a known key"),
        ("gamma=1", "did you mean controller.gamma?"),
        ("controller.alpha=-1", "--set controller.alpha: controller.alpha must be positive"),
        ("plant.A.0.1=1", "indices here run from 1 to 2"),
        ("plant.A.1=1", "takes 2 entries"),
        ("plant.K.1=1", "is not set"),
        ("plant.B.1=oops", "--set plant.B.1: "),
        ("plant.B=[1", "--set plant.B: not valid YAML"),
        ("parameters.mas=1", "is new, and nothing uses it"),
    ],
)
def test_refused_overrides(refusal, setting, message):
    assert message in refusal(setting)


def test_a_fault_in_python_data_names_its_key_and_no_flag(load):
    with pytest.raises(SpecError, match=r"^plant\.x0 has 3 entries"):
        with_overrides(load(), {"plant.x0": [1, 2, 3]})


def test_a_chain_of_bases(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/a.csv").write_text("-3\n")
    (tmp_path / "models/base.yaml").write_text(
        "name: base\nplant: {A: a.csv, B: k}\nparameters: {k: 1, j: 2}\n"
        "uncertainty: {omega_range: [1, 2]}\ncontroller: {alpha: 3, gamma: 4}\nfilter: {Z: 1}"
    )
    (tmp_path / "middle.yaml").write_text("extends: models/base.yaml\nparameters: {k: 5}\nfilter:")
    (tmp_path / "top.yaml").write_text("extends: middle.yaml\ncontroller: {alpha: null}")
    spec = load_spec(tmp_path / "top.yaml")
    assert spec.document == {
        "name": "top",
        "plant": {"A": [-3], "B": "k"},
        "parameters": {"k": 5, "j": 2},
        "uncertainty": {"omega_range": [1, 2]},
        "controller": {"gamma": 4},
        "filter": {"Z": 1},
    }
    assert spec.plant.B.tolist() == [[5]]


def test_faults_in_a_chain(tmp_path):
    (tmp_path / "a.yaml").write_text("extends: b.yaml")
    (tmp_path / "b.yaml").write_text("extends: a.yaml")
    with pytest.raises(SpecError, match="leads back to itself"):
        load_spec(tmp_path / "a.yaml")
    (tmp_path / "b.yaml").write_text("\ncontroller: {alpha: -1}")
    with pytest.raises(SpecError, match=r"b\.yaml:2:21: controller\.alpha"):
        load_spec(tmp_path / "a.yaml")
    (tmp_path / "b.yaml").unlink()
    with pytest.raises(SpecError, match=r"a\.yaml:1:10: extends: cannot read"):
        load_spec(tmp_path / "a.yaml")


def test_standard_input(monkeypatch):
    path = SPECS / "mild.yaml"
    data = path.read_text(encoding="utf-8").encode("utf-16")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert load_spec("-") == load_spec(path)


def test_an_index_reaches_one_channel_and_leaves_the_others(load):
    two = "plant.B=[1 0; 0 1]", "plant.C=[1 0; 0 1; 1 1]"
    assert load(*two, "hardware.input_delay.2=0.1").hardware.input_delay.tolist() == [0, 0.1]
    assert load(*two, "effects.rate_limit.1=3").effects.rate_limit.tolist() == [3, float("inf")]
    spec = load(*two, "hardware.noise=0.1", "effects.noise.3=0.5")
    assert spec.hardware.noise.tolist() == [0.1] * 3
    assert spec.effects.noise.tolist() == [0.1, 0.1, 0.5]
    spec = load(*two, "hardware.actuator_lag=[1, 2]", "effects.actuator_lag.1=4")
    assert spec.effects.actuator_lag.tolist() == [4, 2]
    assert load(*two, "uncertainty.omega.2=1.5").omega == (0.5 + 1.5) / 2
    assert load(*two, "uncertainty.omega=2", "uncertainty.omega.1=1 - t").omega == (1 + 2) / 2
