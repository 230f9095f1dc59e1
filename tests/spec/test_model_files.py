"""Models and matrices as Octave, MATLAB, NumPy and Excel save or print them."""

import re
import shutil
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

from l1ctl.spec.files.models import read_matrix
from l1ctl.spec.load import dump_spec, parse_spec

A, B, C = [[0, 1.5], [-1000.25, -2]], [[0], [1]], [[1, 0]]
NO_PLANT = "uncertainty: {omega_range: [0.5, 2]}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("octave"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def matrices(spec):
    return [matrix.tolist() for matrix in (spec.plant.A, spec.plant.B, spec.plant.C)]


def advice(message):
    """The YAML between backquotes."""
    return re.search("`(.*?)`", message)[1]


def write_v73(path, variables):
    """As MATLAB lays it out: a header block, matrices by columns, and a class on each."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif scipy.sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr))
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.ones((1, 6), "u4")), value
            node.attrs["MATLAB_object_decode"] = 3
        else:
            node, kind = group.create_dataset(name, data=np.array(value, float).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def add_matlab_object(path, name, kind):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    words = (element(1, word.encode()) for word in (name, "MCOS", kind))
    with Path(path).open("ab") as file:
        file.write(element(14, element(6, struct.pack("<II", 17, 0)) + b"".join(words)))


@pytest.mark.parametrize(
    "name",
    ["plain-text", "struct-text", "struct-v7", "struct-hdf5", "ss-text", "ss-v7", "lower-v6"],
)
def test_a_model_that_octave_saved(load, name):
    whole = load(f"plant.file={name}.mat", text=NO_PLANT)
    apart = load(*(f"plant.{letter}={name}.mat" for letter in "ABC"))
    assert matrices(whole) == matrices(apart) == [A, B, C]


@pytest.mark.parametrize("file", ["kinds-text.mat", "kinds-v7.mat"])
def test_each_of_octaves_types(refusal, file):
    expected = {
        "diagonal": [[2, 0, 0], [0, 3, 0]],
        "thin": [[0, 1, 0], [-2, 0, 5]],
        "marks": [[1, 0], [1, 1]],
        "order": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
        "span": [0, 0.1, 0.2, 0.3],
        "down": [3, 2, 1],
        "whole": [[1, 2, 3], [4, 5, 6]],
        "short": [[1, 2], [3, 4]],
        "truth": [1, 0],
    }
    assert {name: read_matrix(Path(file), name, "A") for name in expected} == expected
    causes = {"cube": "two dimensions", "turn": "complex", "list": "cell array", "note": "but text"}
    for name, cause in causes.items():
        assert cause in refusal(f"plant.A={{file: {file}, name: {name}}}")


def test_a_lone_diagonal_matrix_in_octaves_text(load, refusal, folder):
    text = "# name: M\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n"
    (folder / "b.txt").write_text(text)
    assert load("plant.B=b.txt").plant.B.tolist() == [[1, 0], [0, 1]]
    (folder / "b.txt").write_text(text[:-2])
    assert "b.txt:1: this variable has 1 numbers, but" in refusal("plant.B=b.txt")


def test_fields_and_vectors(load):
    spec = load(
        "plant.A=ascii.mat",
        "plant.B={file: systems-v7.mat, name: sys.B}",
        "plant.K={file: struct-text.mat, name: p.inner.K}",
        "plant.x0=plain-text.mat",
    )
    assert matrices(spec)[:2] == [A, B]
    assert (spec.plant.K.tolist(), spec.x0.tolist()) == ([[3, 4]], [0.5, -1])
    assert parse_spec(dump_spec(spec)) == spec


def test_one_of_several_models(load, refusal):
    chosen = advice(refusal("plant.file=systems-v7.mat"))
    assert matrices(parse_spec(NO_PLANT + chosen)) == [A, B, C]
    assert matrices(load("plant.name=sys", "plant.file=systems-v7.mat")) == [A, B, C]
    causes = {"descriptor": "holds e", "lag": "ssdata(lag)", "x": "only sys"}
    for name, cause in causes.items():
        assert cause in refusal(f"plant={{file: systems-v7.mat, name: {name}}}")
    sampled = load("plant={file: systems-v7.mat, name: sampled}")
    assert scipy.linalg.expm(sampled.plant.A * sampled.adaptation.sample_time) == pytest.approx(
        np.array(sampled.document["plant"]["A"])
    )
    assert "discrete" in refusal("plant.A={file: systems-v7.mat, name: sampled.a}")
    assert "give both" in refusal("plant.name=sys")


def test_matlabs_v73(load, refusal):
    write_v73("m.mat", {"A": scipy.sparse.csc_array(A), "B": B, "C": C, "sys": "ss"})
    write_v73("p.mat", {"p": {"A": A, "B": B, "C": C}})
    write_v73("sys.mat", {"sys": "ss"})
    assert matrices(load("plant.file=m.mat")) == matrices(load("plant.file=p.mat")) == [A, B, C]
    assert "[A, B, C, D] = ssdata(sys); save(" in refusal("plant.file=sys.mat")
    with h5py.File("p.mat", "a") as file:
        file["A"] = h5py.ExternalLink("m.mat", "/A")
    assert "a link" in refusal("plant.A=p.mat")


def test_a_workspace_that_holds_a_matlab_object(load, refusal):
    for name, variables in (("m.mat", {"A": A, "B": B, "C": C}), ("sys.mat", {})):
        scipy.io.savemat(name, variables)
        add_matlab_object(name, "sys", "ss")
    assert matrices(load("plant.file=m.mat")) == [A, B, C]
    for setting in ("plant.file=sys.mat", "plant.A=sys.mat", "plant.A={file: m.mat, name: sys.A}"):
        assert "a MATLAB ss object" in refusal(setting) and "ssdata(sys)" in refusal(setting)


def test_a_workbook(load, refusal, monkeypatch):
    book = openpyxl.Workbook()
    for row in [
        ["Pitch model"],
        [],
        [None, None, "p", "v"],
        [None, "p", *A[0]],
        [None, "v", *A[1]],
    ]:
        book.active.append(row)
    book.create_sheet("empty")
    book.save("a.xlsx")
    assert load("plant.A=a.xlsx").plant.A.tolist() == A
    book.active.title = "A"
    for name, rows in (("B", B), ("C", C), ("K", [[1, "=A1*2"]])):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("m.xlsx")
    assert matrices(load("plant.file=m.xlsx")) == [A, B, C]
    assert "m.xlsx[K]:1: a formula in this row has no stored value" in refusal("plant.K=m.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in refusal("plant.A=a.xlsx")


PRINTED = [
    str(np.array(A)),
    repr(np.array(A)),
    f"np.array({A}, dtype=np.float64)",
    f"A = numpy.array({np.array(A).T.tolist()}).T",
    str([list(row) for row in np.array(A)]),
    "np.matrix('0 1.5; -1000.25 -2')",
    "[0 1.5;-1000.25 -2]",
    "A = [0, 3/2   % position\n     -1000.25, -2];",
    "0 1.5; -1000.25 -2",
    "0 3/2\n-1000.25 -4/2",
    "- [0, 1.5]\n- [-1000.25, -2]",
    "1.0e+03 *\n\n         0    0.0015\n  -1.00025   -0.0020",
    "A =\n\n   1.0e+03 *\n\n  Column 1\n\n  0\n  -1.00025\n\n  Column 2\n\n  0.0015\n  -0.002\n",
    "Columns 1 and 2:\n\n   0   1.5\n  -1.00025e+03  -2",
]


@pytest.mark.parametrize("text", PRINTED, ids=lambda text: text[:16])
def test_printed_text_reads_the_same_in_a_spec_and_in_a_file(load, folder, text):
    (folder / "a.txt").write_text(text)
    pasted = "".join(f"\n    {line}" for line in text.split("\n"))
    assert load("plant.A=a.txt").plant.A.tolist() == A
    for style in ("",) if text.startswith("- ") else ("", " |"):
        spec = parse_spec(f"{NO_PLANT}plant:\n  B: [0, 1]\n  A:{style}{pasted}")
        assert spec.plant.A.tolist() == A


def test_a_console_session_with_a_whole_model(load, refusal, folder):
    session = (
        ">> sys\n\nA =\n      x1   x2\n x1  0  1.5\n x2  -1000.25  -2\n\nB = [0; 1]\nC =\n 1 0\n"
    )
    (folder / "m.txt").write_text(session + "D = 0\n\nContinuous-time state-space model.\n")
    assert matrices(load("plant.file=m.txt")) == [A, B, C]
    for more, cause in (
        ("Ts = 1/50", "discrete"),
        ("E = diag([1 2])", "holds E"),
        ("C = 1", "second"),
    ):
        (folder / "m.txt").write_text(session + more)
        assert cause in refusal("plant.file=m.txt")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\xd0\xcf\x11\xe0", "old or an encrypted workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12", "git lfs pull"),
        (b"Columns 1 and 2\n0 1\n2 3\nColumn 4\n5\n6", "a.mat:4:1: plant.A lacks column 3"),
        (b"Column 1\n0\n2\nColumn 2\n5", "needs 2 rows of 1"),
        (b"A =\n  (2, 1) -> -2\n  (1, 2) -> 1", "full(A)"),
        (str(np.ones((40, 40))).encode(), "left out by NumPy"),
        (b"[0 1\n 2 oops]", "a.mat:2:4: plant.A: unknown name oops"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_file_that_is_not_damaged_is_refused_with_its_cause(refusal, folder, data, cause):
    (folder / "a.mat").write_bytes(data)
    assert cause in refusal("plant.A=a.mat")
    assert "-binary format" in refusal("plant.A=binary.mat")


@pytest.mark.parametrize("name", ["ss-v7.mat", "ss-text.mat", "struct-hdf5.mat", "lower-v6.mat"])
def test_a_file_that_is_cut_short_is_damaged(refusal, folder, name):
    whole = (folder / name).read_bytes()
    (folder / name).write_bytes(whole[: len(whole) // 2 + 1])
    assert "damaged or cut short" in refusal(f"plant.file={name}")


def test_the_files_from_matlab_that_come_with_scipy():
    samples = sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*.mat"))
    chosen = [p for p in samples if re.match("test(matrix|double|minus|sparse|struct)_", p.name)]
    if not chosen:
        pytest.skip("this SciPy comes without its test data")
    for path in chosen:
        name = path.name.partition("_")[0]
        value = scipy.io.loadmat(path)[name]
        if name == "teststruct":
            name, value = "teststruct.doublefield", value["doublefield"].item()
        dense = value.toarray() if scipy.sparse.issparse(value) else value
        assert np.array_equal(np.atleast_2d(read_matrix(path, name, "A")), dense), path.name
    angles = read_matrix(chosen[0].with_name("testhdf5_7.4_GLNX86.mat"), "testdouble", "A")
    assert angles == pytest.approx(np.arange(9) * np.pi / 4)
