"""A Monte Carlo ends with its answer, and its rows are those of single runs."""

import json
import re
import shlex

import numpy as np
import pytest
import scipy.stats
from locations import SPECS
from shipped import invoke

from l1ctl.defaults.choose import design
from l1ctl.sim.metrics import METRICS
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec, parse_spec, with_overrides
from l1ctl.study.sweep.plan import plan_study
from l1ctl.study.sweep.run import run_study
from l1ctl.study.sweep.summary import Share, influence

BALL_AND_BEAM = SPECS.parent / "scripts" / "benchmark" / "ball-and-beam.yaml"
# The input rises to 1/ω without overshoot, so it keeps its requirement exactly where ω ≥ 0.8.
LAG = """
parameters: {idle: 0}
plant: {A: -1, B: 1}
uncertainty: {omega_range: [0.5, 1.5], f: 1e-6*idle, parameter_ranges: {idle: [0, 1]}}
filter: {D: 2/s}
reference: 1
simulation: {t_end: 20}
"""
# The longer of these delays make the loop unstable.
DELAYED = """
parameters: {delay: 0.1}
plant: {A: -1, B: 1}
uncertainty: {omega_range: [0.8, 1.2], parameter_ranges: {delay: [0, 0.8]}}
effects: {input_delay: delay, noise: 0.001}
filter: {D: 4/s}
controller: {sample_time: 0.01}
reference: 1
simulation: {t_end: 10}
"""


def monte_carlo(folder, spec, *options):
    common = "--jobs=1", "--format=json", "--no-plots", f"--out={folder}"
    result = invoke("sweep", "-", *options, *common, input=spec)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout), result.stderr


@pytest.mark.parametrize(("count", "runs"), [(0, 7), (3, 10), (9981, 10_000), (64, 64)])
def test_the_interval_is_exact(count, runs):
    exact = scipy.stats.binomtest(count, runs).proportion_ci()
    assert Share(count, runs).interval == pytest.approx(tuple(exact), abs=1e-9)


def test_influence_is_the_share_of_the_variance():
    a, b, c = np.random.default_rng(0).uniform(-1, 1, (3, 20_000))
    # The variances are 4/45 for a², which no correlation sees, and 1/27 for b/3.
    shares = influence({"b": b, "c": c, "a": a}, a**2 + b / 3)
    assert list(shares) == ["a", "b"]
    assert [*shares.values()] == pytest.approx([12 / 17, 5 / 17], abs=0.04)


def test_it_ends_with_the_shares_the_worst_row_and_its_cause(tmp_path):
    required = "--set=requirements.u=[-1, 1.25]"
    rows, text = monte_carlo(tmp_path / "a b", LAG, "--samples=64", required)
    gains = np.array([row["uncertainty.omega"] for row in rows])
    assert list(rows[0])[-3:] == ["row", "message", "behaviour"]
    assert "64 of 64 runs settle: 94% to 100% of all draws" in text  # 0.025^(1/64) = 0.944
    assert f"{(gains >= 0.8).sum()} of 64 runs keep the requirements" in text
    assert f"row {gains.argmin() + 1}, which settles and breaks requirements.u" in text
    assert re.search(r"explains: uncertainty.omega \(9\d%\)\.\n$", text)
    words = shlex.split(re.search(r"l1ctl (simulate .*)", text)[1])
    replay = invoke(*words, "--json", "--no-plots", f"--out={tmp_path}")
    assert json.loads(replay.stdout)["u_peak"] == pytest.approx(1 / gains.min(), rel=1e-2)


def test_a_grid_is_summed_up_at_its_worst_point(tmp_path):
    options = "--samples=4", "--vary=effects.input_delay=0,0.8,0.02", "--set=effects.input_delay=0"
    _, text = monte_carlo(tmp_path, DELAYED, *options)
    assert "effects.input_delay = 0.8:\n0 of 4 runs settle: 0% to 61%" in text
    assert "keep the requirements" not in text


@pytest.mark.parametrize("name", ["delayed", "ball-and-beam"])
def test_rows_are_those_of_single_runs(name):
    spec = parse_spec(DELAYED) if name == "delayed" else load_spec(BALL_AND_BEAM)
    study = plan_study(spec, {}, samples=64)
    rows = [row for block in run_study(study, jobs=1) for row in block.rows][::9]
    for row in rows:
        run = simulate(design(with_overrides(study.spec, study.settings(row["row"] - 1))))
        alone = run.status, run.behaviour, run.design.certified, run.dt
        assert (row["status"], row["behaviour"], row["certified"], row["dt"]) == alone
        ours, theirs = (np.array([one[k] for k in METRICS], float) for one in (row, run.metrics))
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert len({row["behaviour"] for row in rows}) > (name == "delayed")
