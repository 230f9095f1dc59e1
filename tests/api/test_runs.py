"""Specs, designs, runs and sweeps agree with the commands."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from locations import SPECS

import l1ctl
from l1ctl.cli.main import cli

PATH = SPECS / "two-input.yaml"


@pytest.fixture(scope="module")
def spec():
    return l1ctl.load_spec(PATH)


def printed(command, *options):
    return CliRunner().invoke(cli, [command, str(PATH), *map(str, options)]).stdout


def test_a_spec_is_a_value(spec, tmp_path):
    (tmp_path / "copy.yaml").write_text(spec.to_yaml(), "utf-8")
    changed = spec.with_overrides({"controller.gamma": np.float64(7)})
    assert len({spec, l1ctl.load_spec(tmp_path / "copy.yaml"), changed}) == 2
    assert changed == l1ctl.load_spec(PATH, {"controller.gamma": 7})
    assert spec.name == "two-input"


def test_a_design_is_what_the_command_prints(spec):
    design = l1ctl.design_controller(spec)
    assert design.certified is True and design.spec == spec
    assert design.to_dict() == json.loads(printed("design", "--json"))
    assert design.report() + "\n" == printed("design")


def test_a_run_is_what_the_command_saves(spec, tmp_path):
    printed("simulate", "--gamma", 100, "--no-plots", "--out", tmp_path)
    run = l1ctl.simulate(l1ctl.design_controller(spec), gamma=100)
    for path in (tmp_path / "run.h5", run.save(str(tmp_path / "own.h5"))):
        loaded = l1ctl.load_run(path)
        assert (loaded.summary, loaded.spec) == (run.summary, run.spec)
        np.testing.assert_equal(loaded.signals, run.signals)
    assert run.summary["gamma"] == 100
    with pytest.raises(ValueError, match="read-only"):
        run.signals["x"][0] = 0


def test_a_run_is_a_time_response(spec):
    run = l1ctl.simulate(spec, adaptation=False)
    response = run.to_time_response()
    assert response.output_labels == ["level", "temperature", "pump", "heater"]
    assert response.success and not run.signals["sigma_hat"].any()
    np.testing.assert_equal(response.time, run.signals["t"])
    np.testing.assert_equal(response.outputs["heater"], run.signals["u"][:, 1])
    np.testing.assert_equal(response.states["jacket"], run.signals["x"][:, 2])
    np.testing.assert_equal(response.inputs, run.signals["r"].T)


def test_a_diverged_run_is_returned(spec):
    run = l1ctl.simulate(spec.with_overrides({"simulation.dt": 1}), gamma=1e5)
    assert run.summary["status"] == "diverged" and not run.to_time_response().success


def test_a_sweep_gives_the_rows_of_the_command(spec, tmp_path):
    rows = l1ctl.sweep(spec, gamma=np.array([50, 100]), vary={"uncertainty.omega": [0.9]}, jobs=1)
    options = "--gamma 50,100 --vary uncertainty.omega=0.9 --format json --no-plots"
    assert rows == json.loads(printed("sweep", *options.split(), "--out", tmp_path))
    draws = [l1ctl.sweep(spec, samples=1, seed=seed)[0]["uncertainty.omega"] for seed in (1, 2, 1)]
    assert draws[0] == draws[2] != draws[1]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"gamma": []},
        {"gamma": [np.nan]},
        {"gamma": [-1]},
        {"gamma": "1,2"},
        {"gamma": [1], "vary": {"controller.gamma": [2]}},
        {"vary": {"controller.gama": [2]}},
        {"samples": 1.5},
        {"samples": 1, "seed": -1},
        {"samples": 1, "jobs": 0},
    ],
)
def test_a_bad_sweep_is_refused(spec, arguments):
    with pytest.raises(l1ctl.SpecError):
        l1ctl.sweep(spec, **arguments)


def test_each_fault_has_its_class(tmp_path):
    with pytest.raises(l1ctl.SpecError, match="load_spec"):
        l1ctl.simulate(str(PATH))
    with pytest.raises(l1ctl.FileError):
        l1ctl.load_run(tmp_path / "absent.h5")
    data = {"plant": {"tf": "s/(s + 2)^2"}, "uncertainty": {"omega_range": [0.5, 2]}}
    with pytest.raises(l1ctl.DesignError, match="zero"):
        l1ctl.design_controller(l1ctl.build_spec(data))
