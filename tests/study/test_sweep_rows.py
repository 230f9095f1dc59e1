"""A sweep's rows compare with each other, and no row takes the others with it."""

import json

import h5py
import pytest
from shipped import invoke

LAG = "plant: {A: -1, B: 1, C: 1}\nuncertainty: {omega_range: [0.8, 1.2], f: 0}\nreference: 1\n"


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep(*arguments, spec=LAG):
    result = invoke("sweep", "-", *arguments, "--format=json", "--no-plots", "--out=.", input=spec)
    return result, json.loads(result.stdout)


@pytest.mark.parametrize(
    "plant",
    [
        "{A: -1, B: 1, C: 1, x0: 0.2}",
        "{A: -1, B: 1, C: 1, x0: 1/5}",
        "{A: [-1 0; 1 -2], B: [1; 0], x0: [0.2; 0]}",
        "{ode: {h: u - h}, equilibrium: {x: 3, u: 3}, x0: 3.2}",
    ],
)
def test_draws_of_x0_however_it_is_written(plant):
    _, rows = sweep("--samples", 3, spec=f"plant: {plant}\nuncertainty: {{omega_range: [1, 2]}}")
    assert [(row["status"], row["behaviour"]) for row in rows] == [("ok", "settles")] * 3
    centre = 3 * ("ode" in plant)
    assert len({row["plant.x0.1"] for row in rows if abs(row["plant.x0.1"] - centre) <= 0.2}) == 3


@pytest.mark.parametrize("uses_k", ["uncertainty.f=0.1*sin(k*t)", "plant.A=-k"])
def test_all_draws_have_the_horizon_of_the_specs_own_run(uses_k):
    spec = LAG + "parameters: {k: 2}"
    settings = ("--set", uses_k, "--set", "uncertainty.parameter_ranges.k=[0.05, 2]")
    own = json.loads(invoke("simulate", "-", *settings, "--json", "--no-plots", input=spec).stdout)
    for row in sweep("--samples", 3, *settings, spec=spec)[1]:
        replay = invoke("simulate", "study.h5", "--row", row["row"], "--json", "--no-plots")
        summary = json.loads(replay.stdout)
        assert summary["t_end"] == pytest.approx(own["t_end"])
        assert summary["u_rms"] == pytest.approx(row["u_rms"], rel=1e-6)


def test_a_row_whose_margin_is_out_of_reach_is_refused_alone(tmp_path):
    result, rows = sweep("--gamma", "100,1e18,200", "--delay-margin", "--set=simulation.t_end=1e-7")
    assert [row["status"] for row in rows] == ["ok", "refused", "ok"]
    assert rows[0]["delay_margin"] > 0 and "steps" in rows[1]["message"]
    assert (result.exit_code, (tmp_path / "study.h5").exists()) == (0, True)
    assert "1 of 3 runs were refused" in result.stderr


def test_a_sweep_with_every_row_refused_says_so():
    result, rows = sweep("--vary", "controller.epsilon_q=5,6", "--set", "controller.Q=1")
    assert [row["status"] for row in rows] == ["refused"] * 2
    assert result.exit_code == 2
    assert "every row was refused" in result.stderr and "epsilon_q" in result.stderr


def test_a_monte_carlo_over_horizons_keeps_the_longest_in_its_envelope():
    sweep("--samples", 2, "--vary", "simulation.t_end=1,40")
    with h5py.File("study.h5") as file:
        assert file["envelope/t"][-1] == 40
        assert file["envelope/y_max"][-1] == pytest.approx(1, abs=1e-3)


def test_draws_keep_a_gain_that_fails_during_the_run():
    failing = "--set=uncertainty.omega=1 - loss*step(t - 5)", "--set=simulation.t_end=20"
    spec = LAG + "parameters: {loss: 0.1}"
    refused = invoke("sweep", "-", "--samples=3", *failing, input=spec)
    assert refused.exit_code == 2 and "parameter_ranges" in refused.stderr
    ranged = "--set=uncertainty.parameter_ranges.loss=[0.3, 0.5]"
    _, rows = sweep("--samples=3", *failing, ranged, spec=spec)
    assert len(rows) == 3
    for row in rows:
        assert row["u_peak"] == pytest.approx(1 / (1 - row["parameters.loss"]), rel=0.02)


def test_draws_keep_the_gain_of_a_channel_that_is_varied():
    spec = "plant: {A: [-1 0; 0 -1], B: [1 0; 0 1]}\nreference: 1\n"
    spec += "uncertainty: {omega_range: [0.4, 1.2], omega: 1, rho_0: 0.01}"
    _, rows = sweep("--samples=1", "--vary=uncertainty.omega.2=0.5,0.8", spec=spec)
    assert [row["u_peak"] for row in rows] == pytest.approx([2, 1.25], rel=0.02)


@pytest.mark.parametrize("sampled", [[], ["--set=controller.sample_time=0.01"]])
@pytest.mark.parametrize(("K_g", "r"), [("[[1, 0]]", "[1, sqrt(1 - t)]"), ("0", "sqrt(1 - t)")])
def test_a_gain_of_zero_does_not_hide_a_reference_with_no_value(K_g, r, sampled):
    settings = [f"--set=controller.K_g={K_g}", f"--set=reference={r}", "--set=simulation.t_end=2"]
    _, rows = sweep("--samples", 64, "--jobs", 1, *settings, *sampled)
    assert {row["status"] for row in rows} == {"diverged"}
    assert all("has no value at t = 1" in row["message"] for row in rows)


def test_each_draw_of_a_gain_too_large_to_compute_is_refused():
    settings = ["--set=uncertainty.omega_range=[1e49, 2e50]", "--set=simulation.t_end=2"]
    _, rows = sweep("--samples", 64, "--jobs", 1, *settings)
    refused = [row["status"] == "refused" for row in rows]
    assert refused == [row["uncertainty.omega"] > 1e50 for row in rows]
    assert set(refused) == {True, False}
