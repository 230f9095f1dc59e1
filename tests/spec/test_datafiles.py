import numpy as np
import pytest
import scipy.io
import scipy.sparse

from l1ctl.errors import SpecError
from l1ctl.spec.files.models import read_model
from l1ctl.spec.load import dump_spec, parse_spec

A = [[0, 1.5], [-1000.25, -2]]
MODEL = {
    "A": np.array(A),
    "B": np.array([[0], [1]]),
    "C": np.array([[1, 0]]),
    "D": np.zeros((1, 1)),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "data",
    [
        b"0,1.5\n-1000.25,-2\n",
        b"0;1,5\r\n-1000,25;-2",
        b"0\t1,5\n-1000,25\t-2\n",
        b"0 1,5\n-1000,25 -2\n",
        b"   0.0000000e+00   1.5000000e+00\n  -1.0002500e+03  -2.0000000e+00\n",
        b'"0","1,5"\n"-1000,25","-2"\n',
        b"sep=;\nx1;x2\n0;1.5\n-1000.25;-2\n",
        b"# by numpy\nPitch model, issued, 2024\n\np,v,,\n0, 1.5,,\n-1000.25, -2,,\n,,,\n",
        b",0,1\n0,0,1.5\n1,-1000.25,-2\n",
        b"[m];[m/s];\n0;1,5;\n-1000,25;-2;\n",
        b",p,v\n0,0,1.5\n1,-1000.25,-2\n",
        b"state,p,v\np,0,1.5\nv,-1000.25,-2\n",
        b",,\n,0,1.5\n,-1000.25,-2\n",
        "0,1.5\n−1000.25,−2\n".encode("utf-8-sig"),
        "p\tv\r\n0\t1.5\r\n-1000.25\t-2\r\n".encode("utf-16"),
        "Höhe;Stoß\n0;1,5\n-1000,25;-2\n".encode("cp1252"),
    ],
)
def test_each_way_to_save_a_csv_file(load, folder, data):
    (folder / "a.csv").write_bytes(data)
    assert load("plant.A=a.csv").plant.A.tolist() == A


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NaN,NaN\n1,2", "a.csv:1: the entry in column 1 is 'NaN'"),
        ("#REF!,#REF!\n1,2", "a.csv:1: the entry in column 1 is '#REF!'"),
        ("k,m,1\n1,2,3", "a.csv:1: the entry in column 1 is 'k'"),
        ("1,,2\n1,2,3", "a.csv:1: the entry in column 2 is empty"),
        (",0,1\n1,-5,2\n1,0,-5.5", "a.csv:1: the entry in column 1 is empty"),
        (",1,2\n0,3,4", "a.csv:1: the entry in column 1 is empty"),
        ("-k,-c\n0,1\n1,2", "a.csv:1: the entry in column 1 is '-k'"),
        ("2\n2,5", "a.csv:2: this row has 2 entries, but line 1 has 1"),
        ('"1,000",2\n1,2', "decimal comma or group thousands"),
        ("1.000;2,5\n1;2", "decimal comma or group thousands"),
        ("0,1\n0.0,1.5\n-1.0,2.0", "a.csv:1: this may be a row, or the column numbers"),
        ("pi,-pi\n0,1\n1,2", "a.csv:1: the entry in column 1 is 'pi'"),
        ("'1,'0\n0,1\n1,2", "a.csv:1: the entry in column 1 is"),
        ("\ufffd1,\ufffd2\n0,1\n1,2", "a.csv:1: the entry in column 1 is"),
        ("p,v", "holds no numbers"),
        ("1\n" * 2000, "limit of 500"),
    ],
    ids=lambda value: value[:12],
)
def test_refused_csv_files(refusal, folder, text, message):
    (folder / "a.csv").write_text(text, "utf-8")
    assert message in refusal("plant.A=a.csv")


def test_a_csv_file_with_two_readings_is_refused_only_where_both_could_fit(load, refusal, folder):
    (folder / "a.csv").write_text("0,1\n-1.0,-1.4")
    assert load("plant.A=a.csv").plant.A.tolist() == [[0, 1], [-1, -1.4]]
    assert "column numbers that pandas writes" in refusal("plant.C=a.csv")
    (folder / "b.csv").write_text("0,5\n1,5")
    assert "one with decimal commas" in refusal("plant.B=b.csv")
    assert load("plant.C=b.csv").plant.C.tolist() == [[0, 5], [1, 5]]


def test_binary_files(load, folder):
    scipy.io.savemat(
        "m.mat", MODEL | {"S": scipy.sparse.csc_array(A), "note": "x"}, do_compression=True
    )
    np.savez("m.npz", **MODEL)
    np.save("a.npy", A)
    expected = load(f"plant.A={A}", "plant.C=[1 0]")
    loaded = [
        load("plant.file=m.mat"),
        load("plant={file: m.npz}"),
        load("plant={A: {file: m.mat, name: S}, B: m.npz, C: m.mat}"),
        load("plant={A: a.npy, C: [1 0]}"),
    ]
    assert load("plant={file: m.mat, C: [0 2]}").plant.C.tolist() == [[0, 2]]
    (folder / "m.mat").unlink()
    assert all(spec == expected == parse_spec(dump_spec(spec)) for spec in loaded)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.array([[{}, 1]], dtype=object)}, "no matrix of numbers"),
        ({"A": np.zeros((501, 501))}, "is 501×501, past the limit"),
        ({"A": np.array([[1j]])}, "complex"),
        ({"B": np.array([[np.nan], [1]])}, "NaN"),
        ({"D": np.ones((1, 1))}, "plant.D must be zero"),
        ({"E": np.diag([1.0, 50])}, "holds E"),
        ({"Ts": 0.01}, "discrete model"),
    ],
)
def test_refused_contents(refusal, change, message):
    np.savez_compressed("m.npz", **MODEL | change)
    scipy.io.savemat("m.mat", MODEL | change)
    assert message in refusal("plant.file=m.npz")
    assert message in refusal("plant.file=m.mat")


def test_other_variables_matter_only_where_they_change_the_model(load, refusal):
    scipy.io.savemat("m.mat", MODEL | {"E": np.eye(2), "Ts": 0, "c": "a note"})
    assert load("plant.file=m.mat").plant.A.tolist() == A
    np.savez("m.npz", A=A, B=MODEL["B"], c=[[1, 0]])
    assert "holds c, but no C" in refusal("plant={file: m.npz}")


def test_refused_files(refusal, folder):
    np.savez("m.npz", Ap=A)
    (folder / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF")
    (folder / "cut.npz").write_bytes((folder / "m.npz").read_bytes()[:100])
    assert "no matrix called A, only Ap" in refusal("plant.file=m.npz")
    assert "save it as .mat" in refusal("plant.A=a.ods")
    assert "damaged" in refusal("plant.file=new.mat")
    assert "damaged" in refusal("plant.file=cut.npz")
    assert "cannot read absent.csv" in refusal("plant.B=absent.csv")


def test_no_damaged_byte_crashes_the_mat_reader(folder):
    model = {"A": np.eye(2), "B": scipy.sparse.csc_array(np.ones((2, 1)))}
    scipy.io.savemat("m.mat", {"p": model})
    whole, refused = (folder / "m.mat").read_bytes(), 0
    for at in range(128, len(whole)):
        (folder / "m.mat").write_bytes(whole[:at] + b"\xc8" + whole[at + 1 :])
        try:
            read_model(folder / "m.mat", None, True)
        except SpecError:
            refused += 1
    assert refused > 50


def test_the_oldest_mat_format(load):
    scipy.io.savemat("m.mat", {"A": np.array(A)}, format="4")
    assert load("plant.A=m.mat").plant.A.tolist() == A
