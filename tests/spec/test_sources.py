"""A variant that names another data file keeps the rest of what its base said about it."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from l1ctl.spec.load import load_spec, parse_override, with_overrides

BASE = """
plant:
  file: old.mat
  name: hover
  C: [2 0; 0 2]
  x0: {file: old.mat, name: start}
tables:
  g: {file: old.csv, x: clock, column: roll}
  h: {x: [0, 1], values: {file: old.mat, name: start}}
uncertainty: {omega_range: [0.5, 2]}
reference: {file: old.csv, t: clock, columns: [roll, pitch]}
"""
CHANGES = {
    "plant.file": "new.mat",
    "plant.x0.file": "new.mat",
    "tables.g.file": "new.csv",
    "reference.file": "new.csv",
}
VARIANT = """
extends: ../base.yaml
plant: {file: ../new.mat, x0: {file: ../new.mat}}
tables: {g: {file: ../new.csv}, h: {x: [0, 1], values: {file: ../new.mat}}}
reference: {file: ../new.csv}
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("base.yaml").write_text(BASE)
    Path("old.csv").write_text("pitch,roll,clock\n0,0,0\n1,-5,1\n")
    Path("new.csv").write_text("note,clock,pitch,roll\nup,0,0,0\nlevel,2,3,-7\n")
    Path("sub").mkdir()
    for name, k in (("old", 1), ("new", 2)):
        hover, cruise = ({"A": -a * np.eye(2), "B": np.eye(2), "C": np.eye(2)} for a in (k, 9))
        held = {"hover": hover, "cruise": cruise, "start": [k, k], "x0": [9, 9]}
        scipy.io.savemat(f"{name}.mat", held)


def variant(text):
    Path("sub/variant.yaml").write_text(text)
    return load_spec("sub/variant.yaml")


def changed(*assignments):
    return load_spec("base.yaml", dict(map(parse_override, assignments)))


@pytest.mark.parametrize(
    "make",
    [
        lambda: changed(*map("=".join, CHANGES.items())),
        lambda: with_overrides(pickle.loads(pickle.dumps(changed())), CHANGES),
        lambda: variant(VARIANT),
    ],
)
def test_another_file_is_read_as_the_first_was(make):
    spec = make()
    assert spec.document["reference"] == {"t": (0, 2), "values": ((0, 0), (-7, 3))}
    assert spec.document["tables"]["g"] == {"x": (0, 2), "values": (0, -7)}
    assert (spec.plant.A[0, 0], spec.plant.C[0, 0], spec.x0.tolist()) == (-2, 2, [2, 2])


def test_an_array_within_a_table_keeps_its_name():
    assert variant(VARIANT).document["tables"]["h"]["values"] == (2, 2)


def test_the_same_file_is_read_in_another_way():
    text = "extends: ../base.yaml\nreference: {column: pitch}\nplant: {name: cruise}"
    for spec in (variant(text), changed("reference.column=pitch", "plant.name=cruise")):
        assert (spec.document["reference"]["values"], spec.plant.A[0, 0]) == ((0, 1), -9)


def test_fields_change_together_in_any_order():
    Path("bare.csv").write_text("0,1,2\n1,3,4\n")
    spec = changed("reference.columns=null", "reference.file=bare.csv", "reference.t=null")
    assert spec.document["reference"]["values"] == ((1, 2), (3, 4))


def test_any_other_value_replaces_the_mapping():
    Path("bare.csv").write_text("0,1,2\n1,3,4\n")
    assert changed("reference=bare.csv").document["reference"]["values"] == ((1, 2), (3, 4))
    spec = with_overrides(changed("reference=1"), {"reference.file": "bare.csv"})
    assert spec.document["reference"]["values"] == ((1, 2), (3, 4))
