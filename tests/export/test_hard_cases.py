"""Plants and sample times at which the code, or its test, could quietly be worthless."""

import math

import pytest
from shipped import invoke

OVEN = """
plant: {A: -1/600, B: 1/600}
uncertainty: {omega_range: [0.7, 1.2]}
reference: 1
simulation: {t_end: 0.01}
"""
OVEN_LOOP = r"""
#include <stdio.h>
#include "c.h"
int main(void)
{
    c_state state;
    c_real y[1], r[1] = {1}, u[1];
    double x = 0;
    c_init(&state);
    for (long k = 0; k < 30000000; ++k) {
        y[0] = (c_real)x;
        if (c_step(&state, y, r, u) != C_OK) return 1;
        x += 1e-4 * (u[0] - x) / 600;
    }
    printf("%.9f", x);
    return 0;
}
"""
MOTOR = """
plant:
  A: [0 1 0; 0 -1 10; 0 -2 -20]
  B: [0; 0; 20]
  C: [1 0 0; 0 0 1]
  poles: [-4, -5, -20]
uncertainty: {omega_range: [0.7, 1.3]}
reference: step(t - 1)
simulation: {t_end: 6}
"""


def export(spec, folder, T, *options):
    arguments = ("--sample-time", T, "--out", folder, "--prefix", "c", *options)
    return invoke("export", "-", *arguments, input=spec)


def test_float_keeps_steps_far_below_its_rounding(run_c, tmp_path):
    filter_ = ("--set", "filter.D=0.01/s")
    assert export(OVEN, tmp_path, 1e-4, "--precision", "float", *filter_).exit_code == 0
    (tmp_path / "loop.c").write_text(OVEN_LOOP)
    y = float(run_c(tmp_path / "c.c", tmp_path / "loop.c", kind="optimized").stdout)
    # With ω = 1 and f = 0, y is the step response of the filter's lag and the plant's.
    assert y == pytest.approx(1 - (600 * math.exp(-5) - 100 * math.exp(-30)) / 500, abs=1e-4)


def test_the_replay_goes_to_where_the_control_moves(run_c, tmp_path):
    assert export(MOTOR, tmp_path, 4e-4).exit_code == 0
    source, replay = tmp_path / "c.c", tmp_path / "c_replay.c"
    assert run_c(source, replay).returncode == 0
    source.write_text(source.read_text().replace("output(state->z, u);", "u[0] = 0;"))
    assert run_c(source, replay).returncode == 1


def test_a_replay_with_nothing_to_test_says_so(tmp_path):
    assert "tests nothing" in export(MOTOR, tmp_path, 4e-4, "--set", "reference=0").stderr


def test_an_unstable_loop_that_stays_bounded_is_not_exported(tmp_path):
    result = export(MOTOR, tmp_path, 0.3)
    assert result.exit_code == 4 and "Shorten the sample time" in result.stderr
    assert not any(tmp_path.iterdir())
