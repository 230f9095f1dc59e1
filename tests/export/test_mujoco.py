"""The exported C in a simulator that shares no code with l1ctl."""

import shutil

import pytest


def test_the_exported_code_rejects_what_the_baseline_cannot():
    pytest.importorskip("mujoco", reason="mujoco is not installed; it is in the extra `simulators`")
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    import mujoco_cart_pole as example

    (baseline_rms, baseline_last), (rms, last) = example.errors().values()
    # At rest the motor cancels the push, and an LQR's gain on the cart's position is √(Q₁₁/R).
    assert baseline_last == pytest.approx(example.PUSH / example.MOTOR / 10**0.5, rel=0.05)
    assert rms < baseline_rms / 10 and last < 1e-3
