import numpy as np
import pytest

from l1ctl.sim.metrics import measure

T = np.linspace(0, 20, 20001)


def signals(**given):
    zero = np.zeros((len(T), 1))
    return (
        {"t": T}
        | dict.fromkeys(("y", "y_m", "y_hat", "u", "r"), zero)
        | {k: v[:, None] for k, v in given.items()}
    )


def test_control_figures_of_a_sine():
    found = measure(signals(u=3 * np.sin(np.pi * T)), diverged=False)
    figures = [found[key] for key in ("u_peak", "u_rms", "u_rate_peak")]
    assert figures == pytest.approx([3, 3 / np.sqrt(2), 3 * np.pi], rel=1e-5)


def test_errors_count_only_the_second_half():
    decay = np.exp(-T)
    assert measure(signals(y_m=decay), False)["tracking_error"] == pytest.approx(np.exp(-10))
    with_reference = signals(y_m=decay, x=2 * decay, x_ref=-decay)
    assert measure(with_reference, False)["tracking_error"] == pytest.approx(3 * np.exp(-10))


def test_settling_time():
    def settling(**given):
        return measure(signals(**given), diverged=False)["settling_time"]

    assert settling(y=1 - np.exp(-T)) == pytest.approx(np.log(50), abs=2e-3)
    moving = np.sin(T)
    assert settling(r=moving, y_m=moving, y=moving + np.exp(-2 * T)) == pytest.approx(
        np.log(50) / 2, abs=2e-3
    )
    assert settling(y=moving) is None
