"""Each term of the loop certificate, in a whole spec where an independent run needs it.

Without the term, the run passes the bound. Each test also limits how far the bound lies above the
run, since slack from elsewhere would let it pass with the term gone.
"""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from certify.first_order_loop import FROZEN, NO_LIMITS, FirstOrderLoop
from plain_loop import PlainLoop

from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.spec.load import spec_from_mapping

CONTINUOUS = FirstOrderLoop()
SAMPLED = FirstOrderLoop(sample_time=0.02)
both = pytest.mark.parametrize("loop", [CONTINUOUS, SAMPLED], ids=["continuous", "sampled"])
# With no room for any estimate, u is D/(1 + D) times r, whatever the plant does.
FEEDFORWARD = {
    "uncertainty": {"omega_range": [1, 1]},
    "filter": {"D": "10/s"},
    "controller": {"gamma": 1, "theta_max": 0, "sigma_max": 0, "K_g": 1},
    "reference": 0,
}


def proof(document, changes=None):
    return design(spec_from_mapping({"name": "terms"}, document | (changes or {}))).loop


def bounds(document, changes=None):
    loop = proof(document, changes)
    assert loop.applies
    return loop.box | vars(loop.certificate.bounds)


def assert_needed(reached, bound, slack):
    reached, bound = float(np.abs(reached).max()), float(np.max(bound))
    assert reached <= bound, "the run passes the bound"
    assert bound <= slack * reached, "the bound is too loose for this test to guard it"


def flows(A, times):
    return scipy.linalg.expm(np.multiply.outer(times, np.array(A, float)))


# What drives the loop


@both
def test_the_reference(loop):
    run = loop.worst_run("u", "r", 0, 1, 0.04, 2)
    assert_needed(run["u"], bounds(loop.document(), {"reference": "sin(t)"})["u"], 1.1)


@both
def test_noise(loop):
    run = loop.worst_run("u", "noise", 0, 0.1, 0.02, 2)
    assert_needed(run["u"], bounds(loop.document(), {"effects.noise_bound": 0.1})["u"], 1.2)


def test_quantization():
    # The sensor reads zero until x is half a step away, however small the reference is.
    loop = replace(SAMPLED, quantization=0.2)
    run = loop.run(6, 0.02, r=0.02)
    assert_needed(run["x"], bounds(loop.document(), {"reference": 0.02})["x"], 2)


@both
def test_a_gain_that_varies(loop):
    loop = replace(loop, a=5.0, omega_range=(1.0, 1.1), sigma_max=0.0)
    run = loop.run(3, r=1, omega=lambda t: 1.05 + 0.05 * np.sin(t))
    varying = {"uncertainty.omega": "1.05 + 0.05*sin(t)", "reference": 1}
    assert_needed(run["x"], bounds(loop.document(), varying)["x"], 1.02)


# The estimates


def test_omega_hat_at_the_edge_of_its_boundary_layer():
    # Only ω̂ adapts. It cannot cancel f, and so is driven to the edge, where u is r/0.95.
    loop = replace(CONTINUOUS, gamma=(2.0, 1.0, 1.0), omega_range=(1.0, 3.0), sigma_max=0.0)
    found = bounds(loop.document(), {"reference": 1, "uncertainty.f": -5})
    assert_needed(loop.run(2, r=1, f=-5)["u"], found["u"], 1.02)


@both
def test_theta_hat_at_the_edge_of_its_boundary_layer(loop):
    # Only θ̂ moves u. It cannot cancel f either.
    loop = replace(loop, gamma=(1.0, 0.1, 1.0), theta_max=0.002, sigma_max=0.0)
    found = bounds(loop.document(), {"uncertainty.f": 1})
    assert_needed(loop.run(6, 0.02, f=1)["u"], found["u"], 1.03)


def test_theta_hat_times_the_interactors_state():
    # The plant's gain is small, so the interactor's state is the largest entry of x̂_g.
    changes = {
        "plant": {"A": [[0, 1], [-4, -4]], "B": [0, 0.1], "C": [1, 0]},
        "filter": {"D": "3/(s*(s/30 + 1))", "Z_pole": 2},
        "controller": {"K_g": 1, "gamma": 1e4, "alpha": 10, "P_y": 1, "sigma_max": 0},
        "controller.theta_max": 0.1,
        "uncertainty.f": -5,
        "reference": 1,
    }
    designed = design(spec_from_mapping(FEEDFORWARD, changes))
    plain = PlainLoop(design_data(designed)["controller"], 1, lambda x, t: -5, lambda t: [1])
    run = plain.solve(np.zeros(2), np.linspace(0, 5, 51))
    assert_needed(run["u"], designed.loop.certificate.bounds.u, 1.15)


def test_omega_hat_times_what_the_actuator_adds():
    # The actuator is five times as strong as its model, so Δ_z is 4 u.
    loop = replace(CONTINUOUS, omega_range=(1.0, 1.02), lag=0.02, measured_gain=5.0)
    run = loop.run(2, r=1, omega=1.02)
    assert_needed(run["sigma_hat"], bounds(loop.document(), {"reference": 1})["sigma_hat"], 1.4)


def test_sigma_hat_must_stay_in_its_set():
    narrow = replace(CONTINUOUS, sigma_max=0.5)
    roomy = bounds(CONTINUOUS.document(), {"uncertainty.f": 1})
    assert narrow.run(3, f=1)["x"].max() > roomy["x"].max()
    assert not proof(narrow.document(), {"uncertainty.f": 1}).applies


# The plant's terms


@both
@pytest.mark.parametrize(
    "stated",
    [
        {"uncertainty.f": "sin(t)"},
        {"uncertainty.unmatched": ["sin(t)"]},
        {"uncertainty.b_0": 1, "uncertainty.d": 0},
    ],
    ids=["f", "unmatched", "declared"],
)
def test_a_disturbance(loop, stated):
    run = loop.worst_run("u", "f", 0, 1, 0.04, 2)
    assert_needed(run["u"], bounds(loop.document(), stated)["u"], 1.1)


@pytest.mark.parametrize(
    ("rate", "g", "slack"),
    [
        ("-2", lambda x, u: -2, 1.1),
        ("-0.3*abs(x1)", lambda x, u: -0.3 * abs(x), 1.3),
        ("-0.3*x1*sign(sin(t/100))", lambda x, u: -0.3 * x, 1.2),
        ("-0.2*abs(u)", lambda x, u: -0.2 * abs(u), 1.3),
        # x is held up at a ridge that samples of the term would miss.
        ("-exp(-((x1 - 0.004)/0.001)^2)", lambda x, u: -np.exp(-(((x - 0.004) / 0.001) ** 2)), 2),
    ],
    ids=["constant", "state", "varying slope", "input", "ridge"],
)
def test_the_residual(rate, g, slack):
    plant = {"plant": {"ode": [f"-x1 + u + ({rate})"], "A_m": -1, "B": 1, "C": 1}}
    bound = bounds(CONTINUOUS.document(), plant | {"reference": 0.5})["u"]
    assert_needed(CONTINUOUS.run(1, 0.002, r=0.5, g=g)["u"], bound, slack)


def test_a_parameter_anywhere_in_its_range():
    ranged = {"parameters.k": 0.1, "uncertainty.parameter_ranges": {"k": [0, 1]}}
    bound = bounds(CONTINUOUS.document(), ranged | {"uncertainty.f": "k"})["u"]
    assert_needed(CONTINUOUS.run(2, f=1)["u"], bound, 1.2)


def test_every_part_of_a_range_that_is_cut_up():
    ranged = {"parameters.k": 0, "uncertainty.parameter_ranges": {"k": [-2, 12]}, "reference": 1}
    found = bounds(CONTINUOUS.document(), ranged | {"uncertainty.f": "-k*x1"})
    run = CONTINUOUS.run(8, 0.02, r=1, runs=2, g=lambda x, u: -np.array([-2, 12]) * x)
    assert_needed(run["u"], found["u"], 1.3)
    assert_needed(run["x"], found["x"], 1.5)


@pytest.mark.parametrize(("omega", "entry"), [(0.9, 0), (1.1, 1)], ids=["lowest", "highest"])
def test_both_ends_of_omegas_range(omega, entry):
    # The baseline is a spring. A weak one lets the position go furthest, and a stiff one the speed.
    plant = {"A": [[0, 1], [0, -0.4]], "B": [0, 1], "K": [[1, 0]], "feedback": "baseline"}
    ranges = {"plant": plant, "uncertainty": {"omega_range": [0.9, 1.1], "rho_0": 1}}
    peaks = np.abs(flows([[0, 1], [-omega, -0.4]], np.linspace(0, 2, 101))[:, entry]).sum(axis=1)
    assert_needed(peaks, bounds(FEEDFORWARD, ranges)["x"][entry], 1.03)


def test_the_worst_omega_between_the_ends_of_its_range():
    # The baseline sets one oscillator's frequency to √ω, and that drives another, of frequency 1.
    A = np.array([[0, 0.1, 0, 0], [0, -0.2, 0, 0], [0, 0, -0.1, 1], [5, 0, -1, -0.1]])
    B, K = 10 * np.eye(4)[:, 1:2], np.eye(4)[:1]
    plant = {"A": A.tolist(), "B": B.tolist(), "K": K.tolist(), "feedback": "baseline"}
    ranges = {"plant": plant, "uncertainty": {"omega_range": [0.3, 2], "rho_0": 1}}
    times = np.linspace(0, 15, 151)
    low, middle, high = (
        np.abs(flows(A - omega * B @ K, times)[:, 2]).sum(axis=1).max() for omega in (0.3, 0.9, 2)
    )
    assert middle > max(low, high)
    assert_needed(middle, bounds(FEEDFORWARD, ranges)["x"][2], 1.6)


# The start


@both
def test_the_start(loop):
    run = loop.run(1, x0=1)
    found = bounds(loop.document(), {"uncertainty.rho_0": 1})
    assert_needed(run["x"], found["x"], 1.1)


@pytest.mark.parametrize("sample_time", [None, 0.02], ids=["continuous", "sampled"])
def test_the_first_noise(sample_time):
    # The predictor starts at the first reading. It is slow, so later noise hardly moves it.
    loop = FirstOrderLoop(a=0.1, k=1.0, alpha=3.0, gamma=(1, 1, 1.0), sample_time=sample_time)
    run = loop.worst_run("sigma_hat", "noise", 0, 1, 0.02, 3, dt=0.02)
    found = bounds(loop.document(), {"effects.noise_bound": 1})
    assert_needed(run["sigma_hat"], found["sigma_hat"], 1.05)


# The actuator and its limits


@pytest.mark.parametrize("gain", [0.5, 2])
def test_the_whole_input_before_and_after_the_actuator(gain):
    changes = {"plant": {"A": -1, "B": 1}, "effects.actuator": gain, "reference": 1}
    command = 1 - np.exp(-10)  # after one second
    assert_needed([command, gain * command], bounds(FEEDFORWARD, changes)["u_applied"], 1.01)


@both
@pytest.mark.parametrize("section", ["limits", "model_limits"])
@pytest.mark.parametrize(
    "limits",
    [(-9, 0.5, np.inf), (-0.5, 9, np.inf), (-np.inf, np.inf, 2)],
    ids=["highest", "lowest", "rate"],
)
def test_a_limit_that_is_reached(loop, section, limits):
    free = replace(loop, lag=0.04, **{section: NO_LIMITS})
    limited = replace(free, **{section: limits})
    run = limited.run(0.6, runs=2, r=np.array([-1, 1]))
    assert np.abs(run["sigma_hat"]).max() > bounds(free.document(), {"reference": 1})["sigma_hat"]
    assert not proof(limited.document(), {"reference": 1}).applies


@both
def test_the_rate_that_a_limit_is_judged_by(loop):
    loop = replace(loop, lag=0.04)
    peak = np.abs(loop.worst_run("rate", "r", 0, 1, 0.02, 1)["rate"]).max()
    for share, applies in [(0.999, False), (1.3, True)]:
        changes = {"reference": 1, "effects.rate_limit": float(share * peak)}
        assert proof(loop.document(), changes).applies == applies


def test_the_rate_of_an_actuator_with_no_lag():
    # u̇ = 10 (r − u) comes to 20, when r turns after a long rest.
    for limit, applies in [(19.9, False), (20.5, True)]:
        changes = {"plant": {"A": -1, "B": 1}, "reference": 1, "effects.rate_limit": limit}
        assert proof(FEEDFORWARD, changes).applies == applies


def test_an_actuator_that_takes_time_over_each_step_of_a_sampled_command():
    # A baseline brakes a mass, and its first command is a step of 8.
    plant = {"A": [[0, 1], [0, 0]], "B": [0, 1], "K": [[4, 4]], "feedback": "baseline"}
    changes = {"plant": plant, "uncertainty.rho_0": 1, "controller.sample_time": 0.02}
    x, v, force, dt, positions = 1.0, 1.0, 0.0, 2e-5, []
    for step in range(15000):
        if step % 1000 == 0:
            command = -4 * (x + v)
        force += min(max(command - force, -600 * dt), 600 * dt)
        x, v = x + v * dt, v + force * dt
        positions.append(x)
    assert_needed(
        positions, bounds(FEEDFORWARD, changes | {"effects.rate_limit": 600})["x"][0], 1.15
    )


# Between the samples, and within the controller's step


def test_the_bow_between_samples():
    # The plant turns once in each interval, so the samples never see a corner of the box go by.
    A = [[-0.5, 20 * np.pi], [-20 * np.pi, -0.5]]
    changes = {"plant": {"A": A, "B": [0, 1]}, "uncertainty.rho_0": 1}
    bound = bounds(FEEDFORWARD, changes | {"controller.sample_time": 0.1})["x"][0]
    assert_needed(flows(A, np.linspace(0, 0.1, 101))[:, 0] @ [1, 1], bound, 3.5)


def test_a_command_that_arrives_within_the_interval():
    # x2 is a pulse after each jump of the command, and is gone by the next sample.
    changes = {
        "plant": {"A": [[0, 400], [-400, -800]], "B": [0, 400]},
        "controller.sample_time": 0.1,
        "effects.input_delay": 0.05,
        "reference": 1,
    }
    # u̇ = 10 (r − u) at rest under r = −1, which then ramps to 1 in an interval, and stays there.
    jump = 2 * (1 - np.exp(-1)) ** 2
    assert_needed(jump / np.e, bounds(FEEDFORWARD, changes)["x"][1], 1.3)


# One long Runge–Kutta step, whose stages go well beyond its result.
COARSE = FirstOrderLoop(a=0.01, k=1e-3, alpha=25.0, gamma=(FROZEN, FROZEN, 600.0), sample_time=0.1)


def test_the_stages_under_noise():
    # The predictor overshoots and settles within each interval, so the newest reading counts most.
    loop = replace(COARSE, alpha=60.0, gamma=(FROZEN, FROZEN, 1e4), substeps=8)
    run = loop.worst_run("sigma_hat", "noise", 0, 1, 0.1, 1, dt=0.1)
    found = bounds(loop.document(), {"effects.noise_bound": 1})
    assert_needed(run["sigma_hat"], found["sigma_hat"], 1.3)


def test_the_stages_under_a_disturbance():
    run = COARSE.worst_run("sigma_hat", "f", 0, 1, 0.1, 3, dt=0.1)
    found = bounds(COARSE.document(), {"uncertainty.f": "sin(t)"})
    assert_needed(run["sigma_hat"], found["sigma_hat"], 1.1)


def test_the_stages_under_an_estimate_that_differs_at_each():
    # x stays near 1, so w is θ̂, which is set from outside to do its worst.
    loop = replace(COARSE, theta_max=0.01)
    run = loop.worst_run("sigma_hat", "theta_hat", 0, 0.0105, 0.025, 3, dt=0.1, x0=1)
    found = bounds(loop.document(), {"uncertainty.rho_0": 1})
    assert_needed(run["sigma_hat"], found["sigma_hat"], 1.3)


# What a delay's rational model misses. It passes little at 200 radians for each second of delay.

RESONANCE = {"A": [[-10, 200], [-200, -10]], "B": [0, 20]}  # its gain there is about 1
FAST = {"filter.D": "1000/s", "reference": 1}


def resonant_gain():
    A, B = np.array(RESONANCE["A"]), RESONANCE["B"]
    return np.abs(np.linalg.solve(200j * np.eye(2) - A, B)[1] * 1000 / (200j + 1000))


def test_the_area_of_a_delays_error():
    found = bounds(FEEDFORWARD, FAST | {"plant": RESONANCE, "effects.input_delay": 1})
    assert_needed(resonant_gain(), found["x"][1], 2e3)


def test_the_peak_of_a_delays_error():
    # `taps` is what reaches the plant, once the delay is over.
    late = {"effects.actuator": "(20*s + 1)/(s^2 + 20*s + 40000)", "effects.input_delay": 1}
    found = bounds(FEEDFORWARD, FAST | late | {"plant": {"A": -1, "B": 1}})
    assert_needed(abs(1000 / (200j + 1000)), found["taps"], 40)


def test_a_jump_into_a_delay_at_the_start():
    # The baseline's command jumps to −1000 x1, which all but stays, and so rings the resonance.
    A = scipy.linalg.block_diag(-1e-4, RESONANCE["A"])
    plant = {"A": A.tolist(), "B": [1e-8, 0, 20], "K": [[1000, 0, 0]], "feedback": "baseline"}
    changes = {"plant": plant, "uncertainty.rho_0": 1, "effects.input_delay": 1}
    rung = flows([[-10, 200, 0], [-200, -10, 20], [0, 0, 0]], np.linspace(0, 0.03, 61))[:, 1, 2]
    assert_needed(1000 * rung, bounds(FEEDFORWARD, changes)["x"][2], 1e3)


def test_noise_that_a_baseline_passes_into_a_delay():
    # The first sensor's error is sin 200t, and the baseline sends that on, 1000 times as large.
    A = scipy.linalg.block_diag(-1e-4, RESONANCE["A"])
    plant = {"A": A.tolist(), "B": [1e-12, 0, 20], "K": [[1000, 0, 0]]}
    changes = {"plant": plant, "effects.noise_bound": [1, 1e-9, 1e-9], "effects.input_delay": 1}
    amplitude = 1000 * abs(np.linalg.solve(200j * np.eye(3) - A, plant["B"])[2])
    assert_needed(amplitude, bounds(FEEDFORWARD, changes)["x"][2], 30)
