"""Nothing that was there is lost, and what any release wrote still opens."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from shipped import ACADEMIC, invoke, shipped_run, spawn

from l1ctl.errors import FileError
from l1ctl.output.files import write_whole
from l1ctl.output.plots.figure import curve, literal
from l1ctl.output.plots.run import plot_run
from l1ctl.output.recording import load_run, record
from l1ctl.output.study_file import load_study

SAVED = Path(__file__).with_name("format-1")
QUICK = ("--no-plots", "--set", "simulation.t_end=5")


def test_a_full_disk_leaves_the_old_run(tmp_path):
    resource = pytest.importorskip("resource")
    invoke("simulate", ACADEMIC, "--out", tmp_path, *QUICK)
    before = (tmp_path / "run.h5").read_bytes()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = spawn(
        "simulate", ACADEMIC, "--gamma", 50, "--out", tmp_path, *QUICK, preexec_fn=small_disk
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: cannot write")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("run.h5", before)]


def test_an_interruption_leaves_the_old_file(tmp_path, monkeypatch):
    path = write_whole(tmp_path / "a.txt", "old")

    def interrupt(_):
        assert path.read_text() == "old"  # all that a kill at this moment would leave
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_whole(path, "new")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_writers_at_once_leave_one_whole_file(tmp_path):
    contents = [bytes([k]) * 500_000 for k in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda content: write_whole(tmp_path / "a", content), contents))
    (path,) = tmp_path.iterdir()
    assert path.read_bytes() in contents


@pytest.mark.skipif(os.name != "posix", reason="Windows keeps an open file in place")
def test_a_reader_keeps_its_file_while_a_new_run_replaces_it(tmp_path):
    invoke("simulate", ACADEMIC, "--out", tmp_path, *QUICK)
    with h5py.File(tmp_path / "run.h5") as reader:
        assert invoke("simulate", ACADEMIC, "--gamma", 50, "--out", tmp_path, *QUICK).exit_code == 0
        assert reader.attrs["gamma"] == 500
        assert load_run(tmp_path / "run.h5").summary["gamma"] == 50


def test_a_locked_file_sends_the_result_beside_it(tmp_path, monkeypatch):
    path, move = write_whole(tmp_path / "run.h5", "old"), Path.replace

    def locked(source, target):
        if target == path:
            raise PermissionError
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    beside = write_whole(path, "new")
    assert (path.read_text(), beside.read_text(), beside.suffix) == ("old", "new", ".h5")


def test_format_1_files_open_whole_and_run_again(tmp_path):
    """The files hold the academic example up to t = 1, and are never to be written anew."""
    x_1 = [2.021648, 1.428153, -1.563695]
    run, study = load_run(SAVED / "run.h5"), load_study(SAVED / "study.h5")
    assert run.signals["x"][-1] == pytest.approx(x_1, abs=2e-6)
    with h5py.File(SAVED / "run.h5") as file:
        assert set(file) == {*run.signals, "spec", "design", "summary"}
    assert study.columns["gamma"].tolist() == [50, 500]
    for k, source in enumerate([[SAVED / "run.h5"], [SAVED / "study.h5", "--row", 2]]):
        assert invoke("plot", source[0], "--out", tmp_path).exit_code == 0
        invoke("simulate", *source, "--no-plots", "--out", tmp_path / str(k))
        assert load_run(tmp_path / str(k) / "run.h5").signals["x"][-1] == pytest.approx(
            x_1, abs=2e-6
        )


def test_a_later_format_and_a_cut_file_are_refused(tmp_path):
    path = Path(shutil.copy(SAVED / "run.h5", tmp_path))
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 2
    with pytest.raises(FileError, match="Upgrade"):
        load_run(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(FileError, match="damaged"):
        load_run(path)
    with pytest.raises(FileError, match="holds a study"):
        load_run(SAVED / "study.h5")


def test_a_million_noisy_samples_plot(tmp_path):
    recording = record(shipped_run("academic", {"simulation.t_end": 0.1}))
    rng, count = np.random.default_rng(0), 1_000_001
    signals = {
        k: rng.normal(size=(count, v.shape[1])) for k, v in recording.signals.items() if k != "t"
    }
    files = plot_run(
        replace(recording, signals=signals | {"t": np.linspace(0, 1, count)}), tmp_path
    )
    assert [path.read_bytes()[1:4] for path in files] == [b"PNG"] * 5


def test_a_long_curve_keeps_its_spikes():
    values, axis = np.zeros(1_000_003), Figure().add_subplot()
    values[[123_457, -1]] = 7, -2
    curve(axis, np.arange(len(values)), values)
    drawn = axis.lines[0].get_ydata()
    assert (drawn.max(), drawn.min()) == (7, -2)
    assert len(drawn) < 10_000


def test_dollars_in_a_label_start_no_mathematics():
    assert literal("$a_b$") == r"\$a_b\$"


def test_only_old_drafts_are_cleared_away(tmp_path):
    old, recent = (tmp_path / f".run.h5.{mark * 8}.part" for mark in "ab")
    old.touch()
    recent.touch()
    os.utime(old, (0, 0))
    write_whole(tmp_path / "run.h5", "x")
    assert sorted(tmp_path.iterdir()) == [recent, tmp_path / "run.h5"]


def test_design_does_not_write_over_its_input(tmp_path):
    spec = tmp_path / "resolved.yaml"
    spec.write_text(text := "# mine\nplant: {A: -1, B: 1}\nuncertainty: {omega_range: [1, 2]}\n")
    assert invoke("design", spec, "--out", tmp_path, "--no-plots").exit_code == 0
    assert spec.read_text() == text
