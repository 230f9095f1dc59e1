"""L1 added to SE3Control on rotorpy's Hummingbird, which shares no code with l1ctl."""

import pytest

import l1ctl

pytest.importorskip("rotorpy", reason="rotorpy is not installed; it is in the extra `simulators`")

import quadrotor_pid as rival
import rotorpy_quadrotor as example
from add_on import add_on


# One test, so that a parallel run designs and compiles only once.
def test_the_margin_is_true_and_the_error_is_below_a_retuned_pids(tmp_path):
    design = l1ctl.design_controller(l1ctl.load_spec(example.SPEC))
    margins, l1 = l1ctl.margin(design, simulate=False).to_dict(), add_on(design, tmp_path)

    delay_margin = margins["input"]["delay_margin"]
    assert not example.oscillates(l1, 0.75 * delay_margin, t_end=3)
    assert example.oscillates(l1, 1.25 * delay_margin, t_end=3)

    # The search's own model gives l1ctl's margins for SE3Control, so the two count alike.
    axes = rival.HORIZONTAL.margins((6.5, 4, 0.01)), rival.VERTICAL.margins((15, 9, 0.01))
    for name in ("gain_margin", "phase_margin", "delay_margin"):
        least = min(axis[name] for axis in axes)
        assert least == pytest.approx(margins["baseline"]["worst"][name], rel=0.005)

    kp, kd, ki = rival.retuned_pid({key: margins["input"]["worst"][key] for key in rival.MARGINS})
    with_l1, _ = example.fly(l1)
    with_pid, _ = example.fly(example.Integral(ki), pd=(kp, kd))
    predicted = rival.HORIZONTAL.error((kp[0], kd[0], ki[0]))
    assert example.rms(with_pid[:, :1]) == pytest.approx(predicted, rel=0.1)
    assert example.rms(with_l1) < example.rms(with_pid)
