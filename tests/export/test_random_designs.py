"""Over random plants and features: the code compiles, passes its replay, and wrong code fails."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import l1ctl

# Stands between the replay and the controller, and spoils one input's command as MUTATION says.
MUTANT = """
#include <math.h>
#include <stdlib.h>
#include "PREFIX.h"
static PREFIX_status spoiled(PREFIX_status status, PREFIX_real *command)
{
    const int i = INPUT;
    const double rest = REST, right = (double)command[i];
    const double wrong[] = {
        right, 0, rest, rest + 1.03 * (right - rest), rest + 0.97 * (right - rest), (double)NAN
    };
    command[i] = (PREFIX_real)wrong[atoi(getenv("MUTATION"))];
    return status;
}
#define PREFIX_CALL(state, ...) spoiled(PREFIX_CALL(state, __VA_ARGS__), result)
#include "PREFIX_replay.c"
"""
MUTATIONS = ["zero", "the equilibrium", "3% more", "3% less", "not a number"]
ROOM = {
    "plant": {"ode": {"p": "-(p - 101325) + u"}, "equilibrium": {"x": 101325}, "poles": [-10]},
    "uncertainty": {"omega_range": [0.9, 1.1]},
    "hardware": {"actuator_lag": 0.01},
    "controller": {"sample_time": 0.001},
    "reference": "5*step(t - 0.1)",
}
FEATURES = [
    *("baseline", "observer", "integral", "delay", "limits"),
    *("lag", "measured", "far", "float", "long names"),
]
DESIGNS = 12


def random_design(seed):
    """A spec of one or two chains of lags, its prefix and its precision."""
    # Each feature is in half of the designs.
    halves = np.random.default_rng(0).permuted(np.tile([0, 1], (len(FEATURES), 6)), axis=1)
    has = dict(zip(FEATURES, map(bool, halves[:, seed % DESIGNS]), strict=True))
    rng = np.random.default_rng(seed)
    m = 1 + seed % 2
    orders = rng.integers(1, 6 if m == 1 else 4, m)
    n, heads, tails = orders.sum(), np.cumsum(orders) - orders, np.cumsum(orders) - 1
    speeds = rng.uniform(1, 3, n).round(2)
    A = np.diag(speeds) @ (np.eye(n, k=-1) - np.eye(n))
    A[heads[1:], tails[:-1]] = 0
    B, C = np.eye(n)[:, heads] * rng.uniform(1, 3, m).round(2), np.eye(n)[tails]
    stem = "a_long_name_" * 9 * has["long names"]
    x, u = [f"{stem}s{k}" for k in range(n)], [f"{stem}v{k}" for k in range(m)]
    x_e, u_e = rng.integers(300, 20_000, n) * has["far"], rng.integers(5, 50, m) * has["far"]
    plant = {"A": A.tolist(), "B": B.tolist(), "states": x}
    if has["far"]:
        moves = [f"({name} - {rest})" for name, rest in zip(x + u, [*x_e, *u_e], strict=True)]
        rows = [
            " + ".join(f"{gain}*{move}" for gain, move in zip(row, moves, strict=True) if gain)
            for row in np.hstack([A, B])
        ]
        plant = {
            "ode": dict(zip(x, rows, strict=True)),
            "equilibrium": {"x": x_e.tolist(), "u": u_e.tolist()},
        }
    plant |= {"C": C.tolist(), "inputs": u, "x0": (x_e + rng.uniform(-0.02, 0.02, n)).tolist()}
    if has["baseline"] or has["observer"]:
        plant["poles"] = (-1.3 * speeds - 0.01 * np.arange(n)).tolist()
        plant["feedback"] = "observer" if has["observer"] else "baseline"
    hardware = {}
    if has["delay"]:
        hardware["input_delay"] = rng.uniform(0, 0.04, m).round(3).tolist()
    if has["limits"]:
        hardware["saturation"] = {"min": ["-inf"] * m, "max": (u_e + 1.5).tolist()}
    if has["lag"]:
        hardware |= {"actuator_lag": 0.03} | ({"rate_limit": 20} if has["limits"] else {})
    if has["measured"]:
        hardware["measured"] = True
    spec = {
        "name": f"{stem}design",
        "plant": plant,
        "uncertainty": {"omega_range": [0.8, 1.2], "omega": 0.9},
        "hardware": hardware,
        "controller": {"sample_time": 0.01} | ({"integral": 0.1} if has["integral"] else {}),
        "reference": rng.uniform(0.5, 1, m).tolist(),
        "simulation": {"t_end": 1.5},
    }
    return spec, ("p" * 48 if has["long names"] else "c"), "float" if has["float"] else "double"


@pytest.fixture
def check(compile_c, tmp_path):
    """Export, build strictly and replay right and wrong code. Returns the export's warnings."""

    def run(spec, prefix, precision, spoiled_input=0, add_on=False):
        files, warnings = l1ctl.export(
            l1ctl.build_spec(spec), tmp_path, prefix=prefix, precision=precision, add_on=add_on
        )
        header, source, example, _ = files
        text = header.read_text()
        call = text.partition("(&state, ")[0].rpartition(f" {prefix}_")[2]
        rest = np.atleast_1d(spec["plant"].get("equilibrium", {}).get("u", [0, 0]))[spoiled_input]
        words = {
            "PREFIX": prefix,
            "CALL": call,
            "INPUT": spoiled_input,
            "REST": rest * (not add_on),
        }
        mutant = MUTANT
        for word, value in words.items():
            mutant = mutant.replace(word, str(value))
        (tmp_path / "mutant.c").write_text(mutant)
        for arguments, kind in [
            (("-fsyntax-only", source, example), "c++"),
            (("-fsyntax-only", example), "c"),
            (("-c", source), "c"),
        ]:
            built = compile_c(*arguments, kind=kind)
            assert built.returncode == 0, built.stderr
        controller = (tmp_path / "built").rename(tmp_path / "controller.o")
        for size in ([], [f"-D{prefix.upper()}_SMALL_REPLAY"]):
            built = compile_c(*size, controller, tmp_path / "mutant.c")
            assert built.returncode == 0, built.stderr
            for number, mutation in enumerate([None, *MUTATIONS]):
                environment = os.environ | {"MUTATION": str(number)}
                done = subprocess.run(tmp_path / "built", env=environment, capture_output=True)
                expected = (1, b"FAILED") if mutation else (0, b"passed")
                assert (done.returncode, done.stdout[:6]) == expected, (size, mutation, done.stdout)
        return " ".join(warnings)

    return run


@pytest.mark.parametrize("seed", range(DESIGNS))
def test_right_code_compiles_and_passes_and_wrong_code_fails(check, seed):
    spec, prefix, precision = random_design(seed)
    warnings = check(spec, prefix, precision, spoiled_input=len(spec["reference"]) - 1)
    assert precision == "float" or "too coarse" not in warnings


STRUCTURES = {
    "pid": (0, False),
    "pid added": (3, True),
    "discrete": (4, False),
    "gain added": (5, True),
    "own": (1, False),
    "own added": (2, True),
    "observer added": (7, True),
    "direct": (6, False),
    "unstable zero": (8, False),
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_of_the_law_compiles_and_replays(check, structure):
    seed, add_on = STRUCTURES[structure]
    spec, prefix, precision = random_design(seed)
    kind, plant = structure.removesuffix(" added"), spec["plant"]
    spec |= {"filter": {"D": "2/(s*(s/20 + 1)^4)"}}
    spec["uncertainty"]["omega"], spec["simulation"]["t_end"] = 0.8, 3
    baselines = {
        "pid": {"pid": {"kp": 0.4, "ki": 0.15, "kd": 0.05, "derivative_lag": 0.1, "b": 0.7}},
        "discrete": {"A": [[1]], "B": [[1, -1]], "C": [[0.001]], "D": [[0.3, -0.3]]}
        | {"sample_time": 0.01},
        "gain": {"K": (0.3 * np.eye(len(plant["inputs"]))).tolist()},
    }
    if kind in baselines:
        spec["baseline"] = baselines[kind]
        plant.pop("poles", None), plant.pop("feedback", None)
    if kind in ("own", "observer"):
        plant["poles"] = (-2 - 0.2 * np.arange(len(plant["x0"]))).tolist()
        plant["feedback"] = "observer" if kind == "observer" else "baseline"
        spec["controller"] |= {} if add_on else {"add_on": True}
    if kind == "direct":
        spec["controller"]["feedforward"] = "direct"
    elif kind == "unstable zero":
        spec["plant"] = {"tf": "(1 - s/4)/(s + 1)^2"}
        spec["hardware"] = {"input_delay": 0.02}
    else:
        spec["controller"].pop("integral", None)
    warnings = check(spec, prefix, precision, add_on=add_on)
    assert ("controller.add_on: true" in warnings) == (add_on and kind not in baselines)


def test_a_long_statement_is_not_broken_within_a_name(check):
    spec = {"plant": {"tf": "1/(s + 1)^8"}, "uncertainty": {"omega_range": [0.9, 1.1]}}
    check(spec | {"controller": {"sample_time": 0.05}}, "c", "double")


@pytest.mark.parametrize("precision", ["float", "double"])
def test_a_pressure_in_pascals_is_too_much_for_float(check, tmp_path, precision):
    warnings = check(ROOM, "c", precision)
    for text in (warnings, (tmp_path / "c.h").read_text()):
        assert ("too coarse" in text) == (precision == "float")


def test_an_input_in_small_units_is_checked_on_its_own_scale(check):
    plant = {"A": [[-1, 0], [0, -2]], "B": [[1, 0], [0, 5000]], "C": [[1, 0], [0, 1]]}
    spec = {"plant": plant, "uncertainty": {"omega_range": [0.9, 1.1]}, "reference": [1, 1]}
    check(spec | {"controller": {"sample_time": 0.01}}, "c", "float", spoiled_input=1)


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="avr-gcc is not installed")
@pytest.mark.parametrize("precision", ["float", "double"])
def test_an_arduino_sketch_builds_beside_all_the_files_and_keeps_its_main(tmp_path, precision):
    limits = {"hardware.saturation": {"min": "-inf", "max": 100}}
    spec = l1ctl.build_spec(ROOM).with_overrides(limits)
    l1ctl.export(spec, tmp_path, prefix="c", precision=precision)
    (tmp_path / "sketch.cpp").write_text("""
        #include "c.h"
        c_state state;
        c_real y[1], r[1], command[1], lowest[] = C_U_MIN;
        int main() { c_init(&state); return c_step_command(&state, y, r, y, command); }
        """)
    avr = ["avr-gcc", "-mmcu=atmega328p", "-Os", "-Wall", "-Wextra", "-Werror"]
    for arguments in (
        ["-DARDUINO=10819", "c.c", "c_example.c", "c_replay.c", "sketch.cpp", "-lm"],
        ["c.c", "c_example.c", "-lm"],
    ):
        built = subprocess.run(avr + arguments, cwd=tmp_path, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr
