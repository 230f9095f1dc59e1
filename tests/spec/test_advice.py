"""The remedy in a refusal, followed to the letter, gives the spec that was meant."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from l1ctl.errors import SpecError
from l1ctl.spec.load import load_spec, parse_spec

A, B = [[0, 1], [-2, -3]], [[0], [1]]
MODEL = f"plant={{A: {A}, B: {B}}}"
RANGE = "uncertainty: {omega_range: [0.5, 2]}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("lower.npz", A=A, B=B, c=[[1, 0]])
    scipy.io.savemat("other.mat", {"A": A, "B": B, "Ts": 0.1})
    scipy.io.savemat("struct.mat", {"p": {"F": A}})
    np.save("a.npy", A)
    return tmp_path


# What was typed, where the advice stands in the message, how it is applied, and what was meant.
@pytest.mark.parametrize(
    ("typed", "advice", "followed", "meant"),
    [
        ("controller.gama=9", r"mean (\w+)\?", "controller.{}=9", "controller.gamma=9"),
        ("plant.gamma=9", r"mean (\S+)\?", "{}=9", "controller.gamma=9"),
        ("controller.Ts=0.1", r"mean (\S+)\?", "{}=0.1", "controller.sample_time=0.1"),
        (
            "uncertainty.f=sine(x1)",
            r"mean (\w+)\?",
            "uncertainty.f={}(x1)",
            "uncertainty.f=sin(x1)",
        ),
        ("reference=sind(t)", r"mean sin\(a(.*)\?", "reference=sin(t{}", "reference=sin(t*pi/180)"),
        ("filter.D=1/(2s)", r"write (\S+)", "filter.D=1/({})", "filter.D=1/(2*s)"),
        ("uncertainty.f=x[1]", r"write (\S+) to", "uncertainty.f={}", "uncertainty.f=x1"),
        ("plant.poles=[-1+2j, -3]", r"add (\S+)", "plant.poles=[-1+2j, {}]", "plant.poles=-1 ± 2j"),
        ("plant.C=eye(2)", "`(.*)`", "plant.C={}", "plant.C=[1 0; 0 1]"),
        ("controller.gamma=1:10", r"list as (\[.*\])", "plant.x0={}", "plant.x0=[1; 10]"),
        ("effects.saturation=[-1, 2]", "write ({.*})", "effects.saturation={}", None),
        ("filter.D={num: 1}", "as in ({.*})", "filter.D={}", "filter.D=5/(s^2 + 11*s)"),
        ("filter.D={gain: 1}", "as in ({.*})", "filter.D={}", "filter.D=5*(s + 3)/(s^2 + 2*s + 5)"),
        ("filter.D=1/(s + 2j)", r"as in (.*)", "filter.D={}", "filter.D=2/(s^2 + 2*s + 5)"),
        ("plant.A=[0 1 2 3]", r"as in (\[.*\])", "plant.A={}", "plant.A=[[0, 1], [-1, -1.4]]"),
        ("uncertainty.omega_range=[2, 1]", r": (\[.*\])", "uncertainty.omega_range={}", None),
        ("uncertainty.omega_range=null", r"as (\[.*\])", "uncertainty.omega_range={}", None),
        ("tables.g=1", "write ({.*?}) or", "tables.g={}", None),
        ("plant.file=other.mat", "or `(.*)`", "plant={{file: other.mat, {}}}", MODEL),
        ("plant.file=a.npy", "`(.*)`", "plant={{{}}}", MODEL),
        ("plant.A=struct.mat", r"holds (\S+);", "plant.A={{file: struct.mat, name: {}}}", MODEL),
        (
            "plant.file=lower.npz",
            "`(.*)`",
            "plant={{file: lower.npz, {}}}",
            f"plant={{A: {A}, C: [1 0]}}",
        ),
    ],
)
def test_advice_on_a_value(load, refusal, typed, advice, followed, meant):
    setting = followed.format(re.search(advice, refusal(typed))[1])
    assert load(setting) == load(meant) if meant else load(setting).document != load().document


@pytest.mark.parametrize(
    ("first", "second"),
    [("plant.lqr={}", "plant.K=[1 1]"), ("filter.Z=1/(s + 1)", "filter.Z_pole=2")],
)
def test_keys_that_exclude_each_other(load, refusal, first, second):
    other = re.search(r"cannot go with (\S+); .* set the other to null", refusal(first, second))[1]
    assert load(first, second, f"{other}=null") == load(second)


def test_a_model_file_given_as_the_spec(load):
    scipy.io.savemat("m.mat", {"A": A, "B": B})
    with pytest.raises(SpecError) as caught:
        load_spec("m.mat")
    assert parse_spec(RANGE + str(caught.value).split("`")[1]) == load(MODEL)


def test_cells_that_read_in_two_ways(load, refusal, folder):
    (folder / "c.csv").write_text("0,1\n0.5,1.5")
    row = re.search("write the row as (.*), …", refusal("plant.C=c.csv"))[1]
    (folder / "c.csv").write_text(f"{row}\n0.5,1.5")
    assert load("plant.C=c.csv").plant.C.tolist() == [[0, 1], [0.5, 1.5]]


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_the_line_to_type_for_an_object(load, refusal, folder):
    shutil.copy(Path(__file__).with_name("octave") / "systems-v7.mat", folder)
    line = re.search("type (.*) and name", refusal("plant={file: systems-v7.mat, name: lag}"))[1]
    script = f"pkg load control; load systems-v7.mat; {line}"
    done = subprocess.run(["octave", "-q", "--eval", script], capture_output=True, text=True)
    if "not installed" in done.stderr:
        pytest.skip("Octave's control package is not installed")
    plant = load("plant.file=systems-v7-matrices.mat").plant
    assert (plant.A.item(), (plant.C @ plant.B).item()) == pytest.approx((-1, 1))
