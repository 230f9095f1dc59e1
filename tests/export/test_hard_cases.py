"""Plants and sample times at which the code, or its test, could quietly be worthless."""

import math
import re

import pytest
from locations import SPECS
from shipped import invoke

from l1ctl.export import replay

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
    source, program = tmp_path / "c.c", tmp_path / "c_replay.c"
    assert run_c(source, program).returncode == 0
    source.write_text(source.read_text().replace("latest(state, u);", "u[0] = 0;"))
    assert run_c(source, program).returncode == 1


def test_a_replay_with_nothing_to_test_says_so(tmp_path):
    assert "tests nothing" in export(MOTOR, tmp_path, 4e-4, "--set", "reference=0").stderr


def test_an_unstable_loop_that_stays_bounded_is_not_exported(tmp_path):
    fast = (
        "--set",
        "filter.D=14/s",
        "--set",
        "controller={gamma: 500, P_y: 0.0324, theta_max: 0.95}",
    )
    result = export(MOTOR, tmp_path, 0.3, *fast)
    assert result.exit_code == 4 and not any(tmp_path.iterdir())
    advised = re.search(r"Shorten the sample time to (\S+) s", result.stderr)[1]
    assert export(MOTOR, tmp_path, advised, *fast, "--strict").exit_code == 0


# Saturation bounds the swing of a loop that its delay makes unstable.
SWINGING = """
plant: {A: -1, B: 1}
uncertainty: {omega_range: [0.8, 1.2]}
filter: {D: 20/s}
effects: {input_delay: 0.2, saturation: 2}
reference: 1
simulation: {t_end: 10}
"""


def test_a_loop_that_oscillates_is_refused_or_marked(tmp_path):
    refused = export(SWINGING, tmp_path, 0.01, "--strict")
    assert refused.exit_code == 4 and "oscillates" in refused.stderr and not any(tmp_path.iterdir())
    warned = export(SWINGING, tmp_path, 0.01)
    assert warned.exit_code == 0 and "does not settle" in warned.stderr
    top = (tmp_path / "c.h").read_text()[:400]
    assert "WARNING: the sampled loop does not settle" in top and "Likely cause: the" in top
    calm = export(SWINGING, tmp_path, 0.01, "--strict", "--set", "filter.D=2/s")
    assert calm.exit_code == 0 and "not settle" not in calm.stderr + (tmp_path / "c.h").read_text()


def test_strict_judges_the_whole_of_a_long_run(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_SIMULATED", 300)
    late = ("--set", "reference=step(t - 4)")
    assert "only the first 3 s" in export(SWINGING, tmp_path, 0.01, *late).stderr
    assert export(SWINGING, tmp_path, 0.01, *late, "--strict").exit_code == 4


@pytest.mark.parametrize(
    ("gamma", "warned"), [("[500, 1e6, 500]", False), ("[3e5, 500, 500]", True)]
)
def test_a_loop_that_settles_is_exported_and_only_live_estimates_need_substeps(
    tmp_path, gamma, warned
):
    kicked = (SPECS / "two-carts.yaml").read_text()
    result = export(
        kicked, tmp_path, 0.01, "--set", f"controller={{substeps: 1, theta_max: 0, gamma: {gamma}}}"
    )
    assert result.exit_code == 0 and ("too few" in (tmp_path / "c.h").read_text()) == warned
