"""A run that leaves an expression's domain stops, and names the expression and the time."""

import json
import math
import re

import numpy as np
import pytest
from lag import lag_run
from shipped import invoke

HIDDEN = """
plant: {ode: ["-x1 + u + sat(sqrt(x1 + 0.5) - sqrt(0.5))"], C: 1, poles: [-1]}
uncertainty: {omega_range: [0.8, 1.2]}
reference: -2
simulation: {t_end: 10}
"""


def time_in(text):
    return float(re.search(r"at t = (\S+) s", text)[1])


def test_the_command_stops_at_the_edge_and_its_advice_works(tmp_path):
    options = ("--no-plots", "--json", "--out", tmp_path)
    result = invoke("simulate", "-", *options, input=HIDDEN)
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["status"], summary["cause"]) == (4, "diverged", "domain")
    assert summary["x_peak"] == pytest.approx([0.5], abs=0.01)
    assert re.match(
        r"plant.ode has no value .* sqrt\(0.5 \+ x1\) .*max\(…, 0\)", summary["diagnosis"]
    )
    assert time_in(summary["diagnosis"]) == pytest.approx(summary["t_end"], abs=0.006)
    extended = HIDDEN.replace("sqrt(x1 + 0.5)", "sqrt(max(x1 + 0.5, 0))")
    assert invoke("simulate", "-", *options, input=extended).exit_code == 0

    rows = json.loads(
        invoke(
            "sweep",
            "-",
            "--gamma",
            100,
            "--format",
            "json",
            "--no-plots",
            "--out",
            tmp_path,
            input=HIDDEN,
        ).stdout
    )
    assert "plant.ode has no value" in json.dumps(rows)


# Under r = 1 alone, x = 1 − e^−t passes ½ at t = ln 2.
@pytest.mark.parametrize("dt", ["auto", 0.001])
@pytest.mark.parametrize(
    ("key", "text", "named", "time"),
    [
        ("uncertainty.f", "min(0, sqrt(0.5 - x1))", "sqrt(0.5 - x1)", math.log(2)),
        ("uncertainty.f", "step(asin(2*x1) - 2)", "asin(2*x1)", math.log(2)),
        ("uncertainty.unmatched", ["piecewise(log(1.2 - t) > 9, 1, 0)"], "log(1.2 - t)", 1.2),
        ("reference", "sat(1 + (1.2 - t)^1.5)", "(1.2 - t)^1.5", 1.2),
        ("reference", "sat(t/sin(t))", "1/sin(t)", 0),
    ],
)
def test_the_expression_and_the_time_are_named(key, text, named, time, dt):
    run = lag_run({"reference": 1, key: text, "simulation.dt": dt})
    assert run.failure == "domain"
    assert run.diagnosis.startswith(f"{key} has no value") and named in run.diagnosis
    assert time_in(run.diagnosis) == pytest.approx(time, abs=2e-3)


def test_a_case_that_does_not_apply_may_have_no_value():
    run = lag_run({"uncertainty.f": "piecewise(t > 1 and log(t - 1) > 0, sqrt(t - 2), 0)"})
    assert run.status == "ok" and np.isfinite(run.signals["x"]).all()


def test_an_overflow_is_an_unstable_loop():
    run = lag_run({"uncertainty.f": "exp(x1) + sqrt(1 + x1^2)", "reference": 1})
    assert run.failure == "unstable"
