"""A small part of scripts/falsify/user_side.py, its plant against closed forms, and its alarm."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import user_side
import user_tube
import yaml
from user_header import Promise
from user_plant import Case, TrueLoop
from user_runs import random_case
from user_share import at_share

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
# Each has the number of its headers, and whether they state an envelope.
KINDS = {
    "a PID on dead time": (2, False, """
        plant: {tf: 1*exp(-0.25*s)/(s + 1)}
        baseline: {pid: {kp: 0.8, ki: 0.6, kd: 0.1, derivative_lag: 0.2, b: 0.5, c: 0}}
        uncertainty: {omega_range: [0.9, 1.1], rho_0: 0.1}
        controller: {sample_time: 0.05}"""),
    "a discrete baseline and a designed filter, on an unstable zero": (2, False, """
        plant: {A: [[0, 1], [-2, -3]], B: [[0], [2]], C: [[1, -0.4]]}
        baseline: {tf: {num: [0.42, -0.4], den: [1, -1]}, sample_time: 0.05}
        uncertainty: {omega_range: [0.9, 1.1]}
        controller: {sample_time: 0.05}"""),
    "an envelope on a noisy angle, with a rate limit and no lag": (1, True, """
        plant: {A: [[-1]], B: [[1]], wrap: {y1: 6}}
        uncertainty: {omega_range: [0.9, 1.1], f: 3*step(t - 5), rho_0: 0.5}
        hardware: {noise: 0.001, rate_limit: 4}
        filter: {D: 2/s}
        controller: {sample_time: 0.05}
        reference: 1"""),
}  # fmt: skip
STUB_HEADER = """
enum { C_NX = 1, C_NU = 1, C_NY = 1, C_NR = 1, C_OK = 0 };
#define C_SAMPLE_TIME 0.1
typedef int c_state;
static void c_init(c_state *state) {}
"""


def stub_run(folder, plant, hardware, law):
    """A run of 1.1 s from rest, with the C expression `law` as the command."""
    (folder / "c.h").write_text(STUB_HEADER)
    (folder / "c.c").write_text("")
    promise, ones = Promise(f"(command[0] = {law}, C_OK)", np.ones(1)), np.ones((11, 1))
    loop = TrueLoop({"plant": plant, "uncertainty": {}, "hardware": hardware}, promise, folder)
    return loop.run(Case(np.zeros(0), np.zeros(1), ones, ones, 0 * ones))


def test_random_designs_keep_their_promise():
    tally = user_side.falsify(user_side.random_specs(1), 1, designs=2, runs=30)
    assert tally.runs == 60 and not tally.failures


@pytest.mark.parametrize("name", ONCE_FALSE)
def test_a_verdict_that_was_false_is_true_or_withheld(name):
    tally = user_side.falsify([yaml.safe_load(ONCE_FALSE[name])], 0, designs=1, runs=30)
    assert not tally.failures
    assert tally.runs == (0 if name in ("late state", "unstated lag") else 30)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_keeps_its_promise_and_would_break_a_smaller_one(tmp_path, name):
    headers, is_envelope, text = KINDS[name]
    loops = list(user_side.exported_loops(yaml.safe_load(text), tmp_path))
    assert [loop.promise.is_envelope for loop in loops] == [is_envelope] * headers

    def breach(loop):
        return user_side.breach(np.random.default_rng(0), loop, 40, user_side.Tally())

    for loop in loops:
        assert breach(loop) is None
        smaller = {signal: 0.7 * size for signal, size in loop.promise.bounds.items()}
        loop.promise = replace(loop.promise, bounds=smaller)
        assert " reaches " in breach(loop)

    # The baseline that is written here, beside the add-on, gives the whole controller's loop.
    case = random_case(np.random.default_rng(0), loops[0])
    np.testing.assert_allclose(loops[-1].run(case)[0], loops[0].run(case)[0], atol=1e-9)


@pytest.mark.parametrize(
    ("false_words", "finding"),
    [
        (lambda promise: {"disturbance_share": 1}, " reaches "),
        (lambda promise: {"assumed_noise": 300 * promise.assumed_noise}, " reaches "),
        (lambda promise: {"r_max": np.full(1, 2.0), "bounds": {"x": 99, "u": 99}}, "rate limit"),
    ],
)
def test_an_envelope_that_claims_too_much_is_caught(monkeypatch, false_words, finding):
    read = user_side.read_promise
    monkeypatch.setattr(
        user_side, "read_promise", lambda text: replace(read(text), **false_words(read(text)))
    )
    spec = yaml.safe_load([*KINDS.values()][-1][-1])
    (failure,) = user_side.falsify([spec], 0, designs=1, runs=30).failures
    assert finding in failure


@pytest.mark.parametrize(
    ("term", "is_load", "expected"),
    [
        ("1 + cos(t) + x1", True, 1 + 0.25 * np.cos(2) + 3),
        ("2*(x1 - cos(t))", False, 2 * (3 - (1 + 0.25 * (np.cos(2) - 1)))),
        ("cos(t)*x1", True, (1 + 0.5 * (np.cos(2) - 1)) * 3),
    ],
)
def test_the_share_of_a_term(term, is_load, expected):
    scaled = at_share(term, disturbances=0.25, changes=0.5, is_load=is_load)
    assert eval(scaled, {"cos": np.cos, "t": 2, "x1": 3}) == pytest.approx(expected)


def test_a_run_that_leaves_a_tube_is_counted():
    loop = user_tube.true_loop(user_tube.case_spec("no_lag"))

    def runs_outside(highest_x):
        bounds = {"x": np.array([[[-1], [highest_x]]]), "u_applied": np.array([[[-9], [9]]])}
        return user_tube.compare(np.random.default_rng(0), loop, {"t": [0, 4], **bounds}, 5)[0]

    assert (runs_outside(2), runs_outside(0.5)) == (0, 5)  # x follows a step to 1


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
    trace, peaks = stub_run(tmp_path, {"A": [[0]], "B": [[1]]}, hardware, law)
    assert trace[-1, 0] == pytest.approx(expected(1.0), rel=1e-6)
    assert peaks[0] == pytest.approx(expected(1.1), rel=1e-6)


def test_dead_time_against_its_closed_form(tmp_path):
    plant = {"tf": "exp(-0.325*s)/(s + 1)", "A": [[-1]], "B": [[1]], "C": [[1]]}
    trace, _ = stub_run(tmp_path, plant, {"actuator_lag": 0.5}, "1")
    assert trace[-1, 0] == pytest.approx((1 - np.exp(-(1 - 0.325))) ** 2, rel=1e-6)
