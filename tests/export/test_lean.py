"""The exported step does only the work that its design needs, and a small replay stays small."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import l1ctl
from l1ctl.export.simplify import simplified
from l1ctl.expr.c_code import c_code
from l1ctl.law.equations import Equations, clip

TWO_LAGS = {
    "plant": {"A": [[-1, 0], [0, -2]], "B": [[1, 0], [0, 3]], "C": [[1, 0], [0, 1]]},
    "uncertainty": {"omega_range": [0.7, 1.3], "omega": 0.8, "f": [0.2, "0.1*x2"]},
    "filter": {"D": "5/s"},
    "hardware": {"actuator_lag": 0.02},
    "controller": {"sample_time": 0.01, "theta_max": 0.5},
    "reference": [1, "step(t - 12)"],
    "simulation": {"t_end": 20},
}


def rates(folder, overrides):
    l1ctl.export(l1ctl.build_spec(TWO_LAGS).with_overrides(overrides), folder, prefix="c")
    return (folder / "c.c").read_text().partition("void rates(")[2].partition("\n}\n")[0]


def test_no_term_has_a_factor_of_zero_or_one_and_no_limit_is_infinite(tmp_path):
    code = rates(tmp_path, {})
    assert "x_d_rate[0] = 5.0*r[0] - 5.0*eta_hat[0];" in code
    assert not re.search(r"\b[01]\.0\*", code) and "rate_limit" not in code
    assert "omega_hat_push" in code and "x_g_norm" in code


def test_a_coupling_is_kept_however_weak(tmp_path):
    assert "1e-30*x_v_hat[1]" in rates(tmp_path, {"plant.A": [[-1, 1e-30], [0, -2]]})


@pytest.mark.parametrize("omega", [1, 0.8])
def test_an_estimate_whose_set_is_a_point_costs_nothing(tmp_path, run_c, omega):
    code = rates(
        tmp_path,
        {"uncertainty.omega_range": [omega] * 2, "uncertainty.omega": omega}
        | {"controller.theta_max": 0},
    )
    assert "sigma_hat_push" in code and "omega_hat_push" not in code and "x_g_norm" not in code
    assert run_c(tmp_path / "c.c", tmp_path / "c_replay.c").returncode == 0


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (-2, 3, "clipped(x[0], low[0], high[0])"),
        (-np.inf, 0, "clipped(x[0], low[0], high[0])"),
        (-np.inf, np.inf, "x[0]"),
        (2, 2, "low[0]"),
        (0, 0, "0"),
    ],
)
def test_a_clip_takes_the_form_that_its_limits_allow(low, high, expected):
    eq = Equations({"low": (1,), "high": (1,)})
    eq.define("kept", [clip(eq.input("x", 1)[0], eq.constant("low")[0], eq.constant("high")[0])])
    constants = {"low": np.array([low]), "high": np.array([high])}
    constants |= {"lowest": -np.ones(3), "highest": np.ones(3)}
    ((kept,),) = simplified([eq.needed_for(["kept"])], ["kept"], constants)
    assert c_code(kept.entries[0], "double") == expected


@pytest.mark.skipif(not shutil.which("size"), reason="binutils is not installed")
def test_the_small_replay_is_small_and_still_sees_a_late_reference(tmp_path, compile_c, run_c):
    rates(tmp_path, {})
    source, small = tmp_path / "c.c", ("-DC_SMALL_REPLAY", tmp_path / "c_replay.c")
    assert compile_c("-c", *small).returncode == 0
    sizes = subprocess.check_output(["size", tmp_path / "built"], text=True).splitlines()[1]
    assert int(sizes.split()[3]) < 16_000
    for kind in ("sanitized", "c++"):
        assert run_c(source, *small, kind=kind).stdout == "passed\n"
    source.write_text(source.read_text().replace("*r[1]", "*1.001*r[1]"))
    assert run_c(source, *small).stdout.startswith("FAILED in c_step")
