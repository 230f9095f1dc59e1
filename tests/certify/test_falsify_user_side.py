"""A small part of scripts/falsify/user_side.py, its plant against closed forms, and its alarm."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import user_side
import yaml
from user_header import Promise
from user_plant import Case, TrueLoop

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

# Each of these has once been certified with bounds that the exported C exceeds.
ONCE_FALSE = {
    "late state": """
        plant: {A: [[0, 1], [0, 0]], B: [[0], [1]], K: [[6.5, 4]]}
        uncertainty: {omega_range: [0.9, 1.1], f: 0.5*step(t - 1)}
        hardware: {measurement_delay: 0.35}
        controller: {sample_time: 0.01}
        reference: 0""",
    "cold start": """
        plant: {A: [[5]], B: [[1]], poles: [-3]}
        uncertainty: {omega_range: [0.95, 1.05], rho_0: 0.1}
        hardware: {input_delay: 0.04, actuator_lag: 0.04}
        controller: {sample_time: 0.01}
        reference: 0""",
    "unstated lag": """
        plant: {A: [[-50]], B: [[50]], poles: [-120]}
        uncertainty: {omega_range: [0.95, 1.05], rho_0: 1}
        hardware: {rate_limit: 1e6}
        controller: {sample_time: 0.04}
        reference: 0.1""",
    "a gain each": """
        parameters: {a: 1, b: 1}
        plant: {A: [[-1/75, 0], [0, -1/75]], B: [[1.171, -1.152], [1.443, -1.461]]}
        uncertainty:
          omega_range: [0.8, 1.2]
          omega: [a, b]
          parameter_ranges: {a: [0.8, 1.2], b: [0.8, 1.2]}
        controller: {sample_time: 1}
        reference: [1, 0]""",
}
STUB_HEADER = """
enum { C_NX = 1, C_NU = 1, C_NY = 1, C_NR = 1, C_OK = 0 };
#define C_SAMPLE_TIME 0.1
typedef int c_state;
static void c_init(c_state *state) {}
"""


def test_random_designs_keep_their_promise():
    tally = user_side.falsify(user_side.random_specs(1), 1, designs=2, runs=30)
    assert tally.runs == 60 and not tally.failures


@pytest.mark.parametrize("name", ONCE_FALSE)
def test_a_verdict_that_was_false_is_true_or_withheld(name):
    tally = user_side.falsify([yaml.safe_load(ONCE_FALSE[name])], 0, designs=1, runs=30)
    assert not tally.failures
    assert tally.runs == (0 if name in ("late state", "unstated lag") else 30)


def test_a_header_that_hides_the_shared_gain_is_caught(monkeypatch):
    spec = yaml.safe_load(ONCE_FALSE["a gain each"])
    spec["uncertainty"] = {"omega_range": [0.8, 1.2]}
    assert not user_side.falsify([spec], 0, designs=1, runs=30).failures
    read = user_side.read_promise
    monkeypatch.setattr(user_side, "read_promise", lambda h: replace(read(h), shares_gain=False))
    (failure,) = user_side.falsify([spec], 0, designs=1, runs=30).failures
    assert re.match(r"# \|x\d\| reaches", failure)


@pytest.mark.parametrize(
    ("hardware", "law", "expected"),
    [
        ({"input_delay": 0.125}, "1", lambda t: t - 0.125),
        ({"actuator_lag": 0.2}, "1", lambda t: t - 0.2 * (1 - np.exp(-t / 0.2))),
        ({"rate_limit": 3, "saturation": 0.5}, "1", lambda t: 0.5 * (t - 1 / 12)),
        (
            {"actuator": {"num": [25], "den": [1, 10, 25]}},
            "1",
            lambda t: t - 0.4 + (t + 0.4) * np.exp(-5 * t),
        ),
        # The sensor shows nothing for 0.5 s, and rounds the first 0.25 of x away.
        ({"measurement_delay": 0.5, "quantization": 0.5}, "x[0] == 0", lambda t: 0.8),
    ],
)
def test_the_true_loop_against_closed_forms(tmp_path, hardware, law, expected):
    (tmp_path / "c.h").write_text(STUB_HEADER)
    (tmp_path / "c.c").write_text("")
    call = f"(command[0] = {law}, C_OK)"
    promise = Promise(call, {}, np.ones(1), 0, False, False, False, True)
    spec = {"plant": {"A": [[0]], "B": [[1]]}, "uncertainty": {}, "hardware": hardware}
    ones = np.ones((11, 1))
    case = Case(np.zeros(0), np.zeros(1), ones, ones, 0 * ones)
    trace, peaks = TrueLoop(spec, promise, tmp_path).run(case)
    assert trace[-1, 0] == pytest.approx(expected(1.0), rel=1e-6)
    assert peaks[0] == pytest.approx(expected(1.1), rel=1e-6)
