"""`l1ctl sweep` as a user runs it."""

import csv
import io
import json
import os
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from locations import SPECS
from shipped import ACADEMIC, COMMAND, invoke, shipped_design

from l1ctl.defaults.choose import design
from l1ctl.design.family import varied_spec
from l1ctl.errors import SpecError
from l1ctl.spec.load import load_spec, parse_spec, with_overrides
from l1ctl.study.sweep.plan import plan_study
from l1ctl.study.sweep.run import run_study
from l1ctl.study.sweep.values import parse_values

SHORT = ("--set", "simulation.t_end=1", "--no-plots")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def sweep(*arguments, input=None):
    result = invoke("sweep", ACADEMIC, *arguments, input=input)
    assert result.exit_code == 0, result.stderr
    return rows_of(result.stdout)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10,100, 1e3", [10, 100, 1000]),
        ("\ufeff3\r\n1\r\n\r\n2\r\n", [3, 1, 2]),
        ("0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("5:-2:0", [5, 3, 1]),
        ("lin:-1:1:5", [-1, -0.5, 0, 0.5, 1]),
        ("log:10:1e4:4,7", [10, 100, 1000, 10000, 7]),
    ],
)
def test_lists(text, values):
    assert list(parse_values(text, "--gamma")) == values


@pytest.mark.parametrize(
    "text",
    ["", "ten", "nan", "1:10", "10:1000:5", "1:0:5", "log:0:1:3", "lin:0:1:2.5", "0:1e-300:1"],
)
def test_bad_lists_name_the_forms(text):
    with pytest.raises(SpecError, match=r"--gamma: .*log:START:STOP:COUNT"):
        parse_values(text, "--gamma")


def test_rows_come_in_the_order_asked():
    rows = sweep("--gamma", "-", "--no-plots", input="5000\n50\n500\n")
    assert [row["gamma"] for row in rows] == ["5000", "50", "500"]
    errors = [float(row["tracking_error"]) for row in rows]
    assert errors == pytest.approx([6.508e-4, 3.881e-2, 6.216e-3], rel=2e-4)


def test_a_grid_with_failures_among_its_rows(tmp_path):
    spec = (
        "--set",
        "parameters.k=0",
        "--set",
        "uncertainty.f=k*x1^2 + k",
        "--set",
        "simulation.t_end=2",
    )
    grid = ("--vary", "parameters.k=0.1,50", "--vary", "controller.epsilon_q=5,20")
    result = invoke("sweep", ACADEMIC, *spec, *grid, "--format", "json", "--out", "o")
    rows = json.loads(result.stdout)
    assert result.exit_code == 0
    assert [row["status"] for row in rows] == ["ok", "refused", "diverged", "refused"]
    assert rows[2]["tracking_error"] is None
    assert "epsilon_q" in rows[1]["message"]
    assert {path.name for path in (tmp_path / "o").iterdir()} == {
        "study.h5",
        "sweep.png",
        "heatmap.png",
    }


def test_monte_carlo_is_seeded_independent_of_jobs_and_replayable(tmp_path):
    one, three = (
        sweep("--samples", 70, "--seed", 4, "--jobs", j, "--out", j, *SHORT) for j in (1, 3)
    )
    assert one == three
    assert sweep("--samples", 3, "--seed", 5, *SHORT)[0]["u_peak"] != one[0]["u_peak"]
    omegas = np.array([float(row["uncertainty.omega"]) for row in one])
    starts = np.array([[float(row[f"plant.x0.{i}"]) for i in (1, 2, 3)] for row in one])
    assert 0.7 <= omegas.min() < 0.75 < 1.15 < omegas.max() <= 1.2
    assert 0.85 < np.abs(starts).max() <= 0.9

    row = one[40]
    by_number = invoke(
        "simulate", "1/study.h5", "--row", row["row"], "--json", "--no-plots", "--out", "r"
    )
    keys = [f"--set={key}={value}" for key, value in row.items() if "." in key]
    by_keys = invoke("simulate", ACADEMIC, *keys, *SHORT, "--json")
    for replay in (json.loads(by_number.stdout), json.loads(by_keys.stdout)):
        for key in ("tracking_error", "estimation_error", "u_peak", "u_rms", "dt"):
            assert replay[key] == pytest.approx(float(row[key]), rel=1e-8)

    with h5py.File("1/study.h5") as study, h5py.File("r/run.h5") as run:
        assert study["rows/u_peak"][40] == float(row["u_peak"])
        y, envelope = run["y"][::10], study["envelope"]
        assert (envelope["y_min"][::50] <= y + 1e-9).all()
        assert (envelope["y_max"][::50] >= y - 1e-9).all()
    assert invoke("plot", "1/study.h5").exit_code == 0
    assert (tmp_path / "1" / "envelope.png").exists()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        (
            "mild",
            {
                "parameters.k": 0.2,
                "uncertainty.f": "k*x1 + 1",
                "uncertainty.parameter_ranges.k": [0, 0.3],
            },
        ),
        (
            "pendulum-nominal",
            {"plant.A_m": None, "plant.B": None, "uncertainty.parameter_ranges.m": [0.2, 0.3]},
        ),
    ],
)
def test_every_draw_meets_the_same_design(name, overrides):
    study = plan_study(load_spec(SPECS / f"{name}.yaml", overrides), {}, samples=3)
    designs = [design(with_overrides(study.spec, study.settings(k))) for k in range(3)]
    assert len({tuple(d.spec.parameters.values()) for d in designs}) == 3
    assert all(d.controller is designs[0].controller for d in designs)
    assert all(d.ideal is designs[0].ideal for d in designs)


def test_other_parameters_do_not_move_the_trim_of_a_stated_model():
    spec = parse_spec(
        "parameters: {k: 1}\n"
        "plant: {ode: {p: -p - k + u}, A_m: -1, B: 1, equilibrium: {x: 0, u: 1, hold: p}}\n"
        "uncertainty: {omega_range: [0.9, 1.1], parameter_ranges: {k: [0.5, 1.5]}}"
    )
    study = plan_study(spec, {}, samples=1)
    for other in (with_overrides(study.spec, study.settings(0)), varied_spec(spec, {"k": 0.5})):
        assert other.parameters["k"] != 1 and other.plant.ode.u_e.tolist() == [1]


def test_a_gain_leaves_the_norms_alone():
    low, high = (shipped_design("mild", {"controller.gamma": g}) for g in (10, 1e11))
    assert low.ideal.norms is high.ideal.norms
    assert (low.ideal.paper, high.ideal.paper) == (False, True)


def test_the_delay_margin_on_request():
    (row,) = sweep("--gamma", 500, "--delay-margin", "--no-plots")
    assert float(row["delay_margin"]) == pytest.approx(0.248, abs=0.003)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "nothing to sweep"),
        (["--gamma", "5,-1"], "controller.gamma"),
        (["--vary", "controller.alfa=1,2"], "alpha"),
        (["--vary", "controller.alpha"], "KEY=LIST"),
        (["--gamma", "-", "--vary", "controller.alpha=-"], "standard input"),
    ],
)
def test_bad_usage(arguments, words):
    result = invoke("sweep", ACADEMIC, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_a_closed_pipe_ends_quietly():
    line = f"seq 100 100 1000 | {' '.join(COMMAND)} sweep '{ACADEMIC}' --gamma - | head -3"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert [row["gamma"] for row in rows_of(done.stdout)] == ["100", "200"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_sweep_resumes(tmp_path, stop, status):
    arguments = ["--gamma", "lin:1e3:2e3:40", "--jobs", "1", "--no-plots", "--out", "o"]
    with subprocess.Popen(
        [*COMMAND, "sweep", ACADEMIC, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        seen = rows_of("".join(process.stdout.readline() for _ in range(4)))
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status

    # A mark in the journal shows that the row is read back and not run again.
    (journal,) = (tmp_path / "o").iterdir()
    journal.write_text(
        journal.read_text().replace('"message": ""', '"message": "=kept"', 1) + '{"blo'
    )
    rows = sweep(*arguments)
    assert [row["row"] for row in rows] == [str(k) for k in range(1, 41)]
    assert rows[0] == seen[0] | {"message": "'=kept"}
    assert rows[1:3] == seen[1:]
    assert [path.name for path in (tmp_path / "o").iterdir()] == ["study.h5"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_cluster_that_loses_a_worker_gives_the_same_rows():
    distributed = pytest.importorskip("distributed")
    drawn = {"parameters.k": 2, "reference": "k*sin(t)", "uncertainty.parameter_ranges.k": [1, 2]}
    spec = load_spec(ACADEMIC, {"simulation.t_end": 4, "requirements.x1": [-1, 1], **drawn})
    study = plan_study(spec, {}, samples=320)
    expected = [row for block in run_study(study) for row in block.rows]
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        blocks = run_study(study, scheduler=cluster.scheduler_address)
        rows = list(next(blocks).rows)
        victim = cluster.workers[0]
        lost = victim.worker_address
        os.kill(victim.pid, signal.SIGKILL)
        rows += (row for block in blocks for row in block.rows)
        while lost in cluster.scheduler.workers:
            time.sleep(0.1)
        through_the_command = sweep(
            "--gamma", "50,500", *SHORT, "--scheduler", cluster.scheduler_address
        )
    assert rows == expected
    assert through_the_command == sweep("--gamma", "50,500", *SHORT)
