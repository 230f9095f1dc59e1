"""The exported code of a controller that knows its hardware, trims, or observes."""

import functools
import re

import numpy as np
import pytest

import l1ctl

# Unstable, and at rest away from zero, so that every offset and the baseline matter.
SPEC = {
    "plant": {
        "ode": {"a": "0.5*(a - 2) + (b + 1) + p - 3", "b": "-(b + 1) + c", "c": "-2*c + 2*(q + 1)"},
        "inputs": ["p", "q"],
        "C": [[1, 0, 0], [0, 1, 0]],
        "equilibrium": {"x": [2, -1, 0], "u": [3, -1]},
        "x0": [2.3, -1, 0.1],
        "poles": [-2, -2.5, -3],
    },
    "uncertainty": {"omega_range": [0.7, 1.3], "omega": 0.9, "unmatched": [0, 0.1, 0]},
    "filter": {"D": "3/(s*(s/30 + 1))"},
    "controller": {"sample_time": 0.01, "gamma": 200, "integral": 0.3},
    "reference": [0.5, 1],
    "simulation": {"t_end": 12},
}
LIMITS = {"min": [1.0, "-inf"], "max": [3.5, 0.3]}
LAGGING = {
    "input_delay": [0.024, 0.01],
    "saturation": LIMITS,
    "actuator_lag": [0.02, 0],
    "actuator": ["1", "0.9*(s/90 + 1)/(s/40 + 1)"],
    "noise": 0.001,
    "quantization": 0.002,
}
CASES = {
    "state": {"hardware": LAGGING},
    "observer": {
        "hardware": {"actuator_lag": 0.02, "rate_limit": 2, "measured": True},
        "plant.feedback": "observer",
    },
    "no lag": {
        "hardware": {"input_delay": [0, 0.035], "saturation": LIMITS},
        "simulation.t_end": 3,
    },
}


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    @functools.cache
    def export(case, precision="double"):
        folder, spec = tmp_path_factory.mktemp("c"), l1ctl.build_spec(SPEC)
        l1ctl.export(spec.with_overrides(CASES[case]), folder, prefix="c", precision=precision)
        return folder

    return export


@pytest.mark.parametrize("case", CASES)
def test_every_step_function_replays(folder_of, run_c, case):
    folder = folder_of(case)
    offered = set(re.findall(r"^c_status (c_step\w*)", (folder / "c.h").read_text(), re.M))
    assert offered == {"c_step_command", "c_step_measured", *["c_step"] * (case == "observer")}
    assert offered == set(re.findall(r'{"(\w+)", pass', (folder / "c_replay.c").read_text()))
    done = run_c(folder / "c.c", folder / "c_replay.c", kind="sanitized")
    assert (done.returncode, done.stderr) == (0, "")
    assert float(done.stdout.split()[-1]) < 1e-9  # with no restart


@pytest.mark.parametrize("kind", ["c", "c++"])
def test_float_replays_with_strict_warnings(folder_of, run_c, kind):
    folder = folder_of("state", "float")
    assert run_c(folder / "c.c", folder / "c_replay.c", kind=kind).returncode == 0


@pytest.mark.parametrize(
    ("case", "old", "new"),
    [
        ("state", "whole[NU] = {2, 1}", "whole[NU] = {2, 0}"),
        ("state", "newer + share[i]", "newer + 0 * share[i]"),
        ("state", "{0.5, 1.3}", "{0.5, 1.31}"),  # the upper limits
        ("state", "sent[slot][i] = 0", "sent[slot][i] = 1"),
        ("state", "in.measured = 1", "in.measured = 0"),
        ("observer", "{2.0, 2.0}", "{2.0, 2.1}"),  # the rate limits
        ("no lag", "actuator[i] - urest[i]", "actuator[i]"),
    ],
)
def test_the_replay_catches_a_fault_in_each_part(folder_of, run_c, tmp_path, case, old, new):
    folder = folder_of(case)
    source = (folder / "c.c").read_text()
    assert source.count(old) == 1
    (tmp_path / "changed.c").write_text(source.replace(old, new))
    for size in ([], ["-DC_SMALL_REPLAY"]):
        replay = run_c(*size, f"-I{folder}", tmp_path / "changed.c", folder / "c_replay.c")
        assert "FAILED" in replay.stdout, size


@pytest.mark.parametrize("case", ["state", "observer"])
def test_the_example_reaches_its_goal_in_the_units_of_the_plant(folder_of, run_c, case):
    folder = folder_of(case)
    rows = np.loadtxt(
        run_c(folder / "c.c", folder / "c_example.c").stdout.splitlines()[1:], delimiter=","
    )
    assert rows[-1, 1:3] == pytest.approx([2 + 0.5, -1 + 1], abs=0.02)


@pytest.mark.parametrize(
    ("case", "body", "message"),
    [
        ("state", "c_state s; c_real v[2] = {0}; c_step(&s, v, v, v);", "needs_x"),
        ("state", "c_real K[2][3] = C_BASELINE_K; (void)K;", "C_BASELINE_K"),
        ("observer", "c_real K[2][3] = C_BASELINE_K; (void)K;", "C_BASELINE_K"),
    ],
)
def test_code_that_would_miss_or_double_the_baseline_does_not_compile(
    folder_of, compile_c, tmp_path, case, body, message
):
    (tmp_path / "old.c").write_text(f'#include "c.h"\nint main(void) {{ {body} return 0; }}\n')
    built = compile_c("-w", "-fsyntax-only", f"-I{folder_of(case)}", tmp_path / "old.c")
    assert built.returncode and message in built.stderr


def test_the_header_gives_the_hardware_in_its_own_units(folder_of):
    header = (folder_of("state") / "c.h").read_text()
    for fact in (
        "c_step_command(&state, y, r, x, command);",
        '"p": a delay of 0.024 s, limits of 1 to 3.5, a lag of 0.02 s',
        "#define C_U_MIN {1.0, -(double)INFINITY}",
        'the goal for "a", less its rest at 2',
        'y[1] "y2", the state "b"',
    ):
        assert fact in header
    assert "(&state, y, r, actuator, command);" in (folder_of("observer") / "c.h").read_text()


def test_a_failed_actuator_sensor_is_refused_and_the_model_takes_over(folder_of, run_c, tmp_path):
    (tmp_path / "main.c").write_text(r"""
        #include <assert.h>
        #include <string.h>
        #include "c.h"
        int main(void)
        {
            const c_real y[] = {2.1, -1}, r[] = {0, 0}, x[] = {2.1, -1, 0}, bad[] = {0, NAN, 0};
            const c_real actuator[] = C_U_E;
            c_real command[2], held[2];
            c_state state, before;
            memset(&state, 0xff, sizeof state);
            c_init(&state);
            assert(c_step_command(&state, y, r, bad, held) == C_BAD_INPUT);
            assert(held[0] == 3 && held[1] == -1);
            for (int k = 0; k < 30; ++k) {
                assert(c_step_measured(&state, y, r, x, actuator, command) == C_OK);
                memcpy(&before, &state, sizeof state);
                assert(c_step_measured(&state, y, r, x, bad, held) == C_BAD_INPUT);
                assert(!memcmp(&before, &state, sizeof state));
                assert(!memcmp(command, held, sizeof held));
                assert(c_step_command(&state, y, r, x, command) == C_OK);
            }
            return 0;
        }
        """)
    folder = folder_of("state")
    done = run_c(f"-I{folder}", folder / "c.c", tmp_path / "main.c", kind="sanitized")
    assert (done.returncode, done.stderr) == (0, "")


def test_the_replay_goes_to_where_a_limit_is_met(run_c, tmp_path):
    late = {"reference": [0.5, "0.2 + 0.8*step(t - 22)"], "simulation.t_end": 26}
    spec = l1ctl.build_spec(SPEC).with_overrides(CASES["no lag"] | late)
    l1ctl.export(spec, tmp_path, prefix="c")
    source = tmp_path / "c.c"
    assert run_c(source, tmp_path / "c_replay.c").returncode == 0
    source.write_text(source.read_text().replace("{0.5, 1.3}", "{0.5, 1.31}"))
    assert run_c(source, tmp_path / "c_replay.c").returncode == 1
    assert run_c("-DC_SMALL_REPLAY", source, tmp_path / "c_replay.c").returncode == 1


@pytest.mark.parametrize(
    ("overrides", "functions"),
    [
        ({"plant.feedback": "observer"}, {"c_step"}),
        ({"plant.feedback": "adaptive", "hardware.measured": True}, {"c_step", "c_step_measured"}),
    ],
)
def test_a_linear_plant_keeps_the_plain_step(run_c, tmp_path, overrides, functions):
    plant = {"A": [[0, 1], [-1, -1]], "B": [0, 1], "C": [1, 0], "poles": [-2, -3], "x0": [0.3, 0]}
    spec = l1ctl.build_spec({"plant": plant, "uncertainty": {"omega_range": [0.8, 1.2]}})
    l1ctl.export(spec.with_overrides(overrides), tmp_path, sample_time=0.01, prefix="c")
    header = (tmp_path / "c.h").read_text()
    assert set(re.findall(r"^c_status (c_step\w*)", header, re.M)) == functions
    for program in ("c_replay.c", "c_example.c"):
        assert run_c(tmp_path / "c.c", tmp_path / program).returncode == 0


@pytest.mark.parametrize("case", ["state", "observer"])
def test_python_switches_on_as_the_simulation_does_in_the_units_of_the_plant(case):
    run = {"simulation": {"t_end": 1, "output_dt": 0.01, "engage_at": 0.3}}
    design = l1ctl.design_controller(l1ctl.build_spec(SPEC | run).with_overrides(CASES[case]))
    signals, controller = l1ctl.simulate(design).signals, design.sampled_controller()
    x_e, u_e, r = np.array([2, -1, 0]), np.array([3, -1]), SPEC["reference"]
    y, x, command = signals["y_measured"] + x_e[:2], signals["x"] + x_e, signals["command"] + u_e
    actuator = signals["u_applied"] + u_e if case == "observer" else [None] * len(y)
    controller.engage(y[29], r, command[29])
    stepped = [controller.step(y[k], r, x[k], actuator=actuator[k]) for k in range(30, len(y))]
    assert stepped == pytest.approx(command[30:], abs=1e-7)
