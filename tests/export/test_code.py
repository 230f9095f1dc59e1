"""The exported code, built and run."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = ["academic", "pendulum-uncertain", "two-input"]
FLOAT = ("--precision", "float")


def errors(replay):
    """The error with restarts, and without."""
    assert replay.returncode == 0, replay.stdout + replay.stderr
    assert not replay.stderr
    return [float(number) for number in re.findall(r"(?:error|restart:) ([^,\s]+)", replay.stdout)]


@pytest.mark.parametrize("kind", ["optimized", "c++", "sanitized"])
@pytest.mark.parametrize("spec", EXAMPLES)
def test_double_reproduces_the_sampled_simulation(exported, run_c, spec, kind):
    folder = exported(spec)
    restarted, unbroken = errors(run_c(folder / "ctl.c", folder / "ctl_replay.c", kind=kind))
    assert restarted < 1e-9 and unbroken < 1e-9


@pytest.mark.parametrize("spec", EXAMPLES)
def test_float_builds_with_no_promotion_and_stays_close(exported, run_c, spec):
    folder = exported(spec, *FLOAT)
    restarted, unbroken = errors(run_c(folder / "ctl.c", folder / "ctl_replay.c"))
    assert 0 < restarted < 1e-4 and unbroken < 1e-3


@pytest.mark.parametrize(
    "setting",
    [
        "controller.y0_known=false",
        "reference=[sign(t), 0.5]",
        "effects={noise: 0.01, measurement_delay: 0.013, saturation: 1.5}",
        "plant.C=[[1, 0, 0], [0, 0, 1]]",  # no state in the interactor
    ],
)
def test_variants_replay(exported, run_c, setting):
    folder = exported("two-input", "--set", setting)
    assert ("A_z" in (folder / "ctl.c").read_text()) != setting.startswith("plant.C")
    assert max(errors(run_c(folder / "ctl.c", folder / "ctl_replay.c"))) < 1e-9


def test_large_dense_products_become_loops(exported, run_c):
    A = np.diag(-np.arange(1.0, 12)) + np.random.default_rng(0).uniform(-0.2, 0.2, (11, 11))
    B, C = np.eye(11)[:, [0, 3]], np.eye(11)[[0, 3]]
    plant = f"plant={{A: {A.tolist()}, B: {B.tolist()}, C: {C.tolist()}, states: null, x0: null}}"
    folder = exported("two-input", "--set", plant, "--set", "uncertainty.f=[0.2, 0.1]")
    assert "k.A_v[i][j]" in (folder / "ctl.c").read_text()
    assert max(errors(run_c(folder / "ctl.c", folder / "ctl_replay.c", kind="sanitized"))) < 1e-9


def test_the_replay_fails_when_a_constant_is_changed(exported, run_c, tmp_path):
    folder = exported("academic")
    source = (folder / "ctl.c").read_text()
    assert source.count("{80.0}") == 1
    (tmp_path / "changed.c").write_text(source.replace("{80.0}", "{80.001}"))
    replay = run_c(f"-I{folder}", tmp_path / "changed.c", folder / "ctl_replay.c")
    assert replay.returncode == 1 and "FAILED" in replay.stdout


@pytest.mark.parametrize("options", [(), FLOAT])
def test_bad_samples_leave_the_state_unharmed(exported, run_c, options):
    # With a stated filter, every estimate adapts and r goes through the filter.
    folder = exported("two-input", "--set", "filter.D=3/(s*(s/30 + 1))", *options)
    contract = Path(__file__).with_name("contract.c")
    result = run_c(f"-I{folder}", folder / "ctl.c", contract, kind="sanitized")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_fast_math_is_refused(exported, compile_c, flag):
    built = compile_c("-c", flag, exported("two-input") / "ctl.c")
    assert built.returncode and "Build without it" in built.stderr


def test_there_is_no_heap_and_no_mutable_global(exported, compile_c, tmp_path):
    assert compile_c("-c", "-fno-stack-protector", exported("academic") / "ctl.c").returncode == 0
    listing = subprocess.check_output(["nm", tmp_path / "built"], text=True)
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    assert {name for kind, name in symbols if kind not in "tr"} == {
        "ctl_engage",
        "ctl_state_size",
        "ctl_init",
        "ctl_reset",
        "ctl_step",
    }


def test_cpp_links_to_the_c_object(exported, compile_c, run_c, tmp_path):
    folder = exported("two-input")
    assert compile_c("-c", folder / "ctl.c").returncode == 0
    built = (tmp_path / "built").rename(tmp_path / "ctl.o")
    assert run_c(folder / "ctl_example.c", "-x", "none", built, kind="c++").returncode == 0


@pytest.mark.parametrize(
    ("spec", "options", "goal"),
    [("two-input", FLOAT, [1, 0.5]), ("pendulum-uncertain", (), [0.49576, 0.00079])],
)
def test_the_example_reaches_its_reference(exported, run_c, spec, options, goal):
    """The pendulum rests at −C A_m⁻¹ B K_g r, which the rounded A_m puts short of r = 0.5."""
    folder = exported(spec, *options)
    result = run_c(folder / "ctl.c", folder / "ctl_example.c")
    assert result.returncode == 0
    rows = np.genfromtxt(result.stdout.splitlines(), delimiter=",", names=True)
    assert [rows["y1"][-1], rows["y2"][-1]] == pytest.approx(goal, abs=2e-3)
