"""The tube against the simulator, which shares only the statement of the law with it."""

from dataclasses import replace

import numpy as np
import pytest

from l1ctl.certify.tube.loop import Method, TubeLoop, check_covered
from l1ctl.certify.tube.ranges import case_ranges
from l1ctl.certify.tube.refine import Refined
from l1ctl.certify.tube.result import tube_of
from l1ctl.certify.tube.sets import Sets
from l1ctl.defaults.choose import design
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.network import indices
from l1ctl.spec.load import parse_spec
from l1ctl.study.verify.runs import first_cases, nearby_cases, simulate_cases

BASE = """
parameters: {k: 0.5, twice: 2*k}
tables: {drag: {x: [-1, 0, 0.2, 1], values: [-0.3, 0, 0.15, 0.2]}}
plant: {A: [[0, 1], [1, -1]], B: [0, 1], C: [1, 0], poles: [-2, -3], x0: [0.1, -0.05]}
uncertainty: {omega_range: [0.9, 1.1], f: 0.3*x1^2 + 0.2*sin(2*t)}
filter: {D: 10/(s*(s/40 + 1)), Z_pole: 8}
controller: {gamma: 100, alpha: 20, theta_max: 0.05, sigma_max: 50}
reference: 0.5*step(t - 0.205)
simulation: {t_end: 1.2, output_dt: 0.002}
"""
SAMPLED = {"controller.sample_time": 0.01, "controller.substeps": 2}
# One cell must be small to pass a limit.
NARROW = {
    "uncertainty.omega_range": [0.99, 1.01],
    "plant.x0": [0.002, 0],
    "controller.theta_max": 0,
}
ODE = {
    "plant": None,
    "uncertainty.f": None,
    "plant.ode": {
        "p": "v",
        "v": "-k*sin(p) - drag(v) + (1 + 0.1*cos(p))*(u - 2) + 0.2*lag + k*sin(1)",
        "lag": "3*(twice*v - lag)",
    },
    "plant.extra_states": {"lag": 0.1},
    "plant.equilibrium": {"x": [1, 0], "u": 2},
    "plant.A_m": [[0, 1], [-6, -5]],
    "plant.B": [0, 1],
    "plant.K": [5.7, 4.5],
    "plant.x0": [1.05, 0],
    "uncertainty.parameter_ranges": {"k": [0.4, 0.7]},
}
TWO_INPUTS = {
    "plant": {"A": [[-1, 0.5], [0, -2]], "B": [[1, 0.2], [0, 1]], "C": [[1, 0], [0, 1]]},
    "plant.poles": None,
    "filter": {"D": "8/s", "Z_pole": None},
    "uncertainty.f": ["0.2*x1*x2", "0.1*cos(t)"],
    "uncertainty.omega": ["1 - 0.1*step(t - 0.5)", 1.05],
}
LOOPS = {
    "ideal": {},
    "kinks and jumps": {
        "uncertainty.f": "0.1*sign(x2) + 0.3*abs(x1) + 0.2*norm(x) + 0.2*square(9*t)",
        "uncertainty.unmatched": ["0.1*tanh(5*x2)", "0.2*step(x1 - 0.1)"],
    },
    "ode": ODE,
    "limits": NARROW | {"hardware": {"saturation": 1.5, "rate_limit": 9, "actuator_lag": 0.04}},
    "unknown saturation": NARROW | {"effects.saturation": {"min": -0.5, "max": 1.5}},
    # With an observer, the command before t = 0 is zero in every case, and yet is clipped.
    "saturation to one side": SAMPLED
    | NARROW
    | {"plant.feedback": "observer", "effects.saturation": {"min": 0.2, "max": 1.5}}
    | {"effects.actuator_lag": 0.04},
    "delays": {
        "hardware": {"input_delay": 0.02, "actuator": "900/(s^2 + 45*s + 1000)"},
        "effects": {"input_delay": 0.03, "measurement_delay": 0.01},
    },
    "observer": {
        "plant.feedback": "observer",
        "controller.integral": 0.5,
        "hardware": {"input_delay": 0.02, "noise": 0.002, "noise_bound": 0.002},
    },
    "sampled": SAMPLED | {"hardware.quantization": 0.002, "controller.y0_known": False},
    "sampled ode": SAMPLED | ODE | {"hardware.saturation": {"min": 0, "max": 3.5}},
    "sampled delays": SAMPLED
    | {
        "hardware": {"input_delay": 0.023, "actuator_lag": 0.03},
        "effects": {"input_delay": 0.014, "measurement_delay": 0.016},
    },
    "sampled limits": SAMPLED
    | NARROW
    | {
        "hardware": {"saturation": {"min": -0.4, "max": 1.5}, "rate_limit": 9},
        "hardware.actuator_lag": 0.04,
        "controller.integral": 0.5,
    },
    "sampled observer": SAMPLED
    | {
        "plant.feedback": "observer",
        "hardware": {"measurement_delay": 0.02, "actuator_lag": 0.03, "measured": True},
    },
    "sampled, measured saturation": SAMPLED
    | NARROW
    | {"hardware": {"saturation": 1.5, "input_delay": 0.01, "measured": True}},
    # The command arrives, and passes straight through, at the very time of a sample.
    "measured feedthrough": SAMPLED
    | {"hardware": {"actuator": "(0.5*s + 30)/(s + 33)", "input_delay": 0.01, "measured": True}},
    "measured, with less lag than stated": SAMPLED
    | {"hardware": {"actuator_lag": 0.03, "input_delay": 0.02, "measured": True}}
    | {"effects.actuator_lag": 0},
    "two inputs": SAMPLED | TWO_INPUTS | {"hardware.input_delay": [0.005, 0.02]},
    # The true plant has more states than the design's model.
    "dead times": SAMPLED
    | TWO_INPUTS
    | {
        "plant": {
            "tf": [
                ["exp(-0.034*s)/(s + 1)", "0.2/(s + 2)"],
                ["0.3*exp(-0.02*s)/(s + 1)", "1/(s + 2)"],
            ]
        }
    }
    | dict.fromkeys(["plant.A", "plant.B", "plant.C", "plant.x0"])
    | {"uncertainty.f": [0.1, "0.1*cos(t)"], "hardware.actuator": "30/(s + 30)"},
}
# With the estimates as states. The small sets put θ̂ on its projection bound.
SLOWER = {"controller.gamma": [20, 20, 100], "controller.theta_max": 0.01, "simulation.t_end": 0.8}
FOLLOWED = {
    "ideal": SLOWER,
    "limits": SLOWER,
    "sampled delays": SLOWER
    | {"uncertainty.omega_range": [0.99, 1.01], "plant.x0": [0.01, 0], "simulation.t_end": 0.4},
    "two inputs": SLOWER | {"uncertainty.omega_range": [0.99, 1.01]},
}


def loop_of(changes, follows=False):
    found = design(parse_spec(BASE, changes))
    check_covered(found)
    n, m = found.controller.B_m.shape
    extra = found.spec.plant.ode.extra_x0 if found.spec.plant.ode else []
    scales = {"x": np.ones(n), "u": np.ones(m), "x_extra": np.ones(len(extra))}
    return found, TubeLoop(found, case_ranges(found.spec), scales, Method(1, follows))


def holds(tube, run):
    return tube.escape(run.signals) <= 2 * run.error + 1e-9


def tube_over(loop, cells):
    return tube_of(Refined(loop, cells, None, False))


@pytest.mark.parametrize(
    ("name", "follows"), [*((name, False) for name in LOOPS), *((name, True) for name in FOLLOWED)]
)
def test_runs_stay_in_the_tube_and_leave_a_shrunken_one(name, follows):
    found, loop = loop_of(LOOPS[name] | (FOLLOWED[name] if follows else {}), follows)
    cases = np.vstack([first_cases(loop.ranges), nearby_cases(loop.ranges, loop.ranges.own, 1, 0)])
    runs = simulate_cases(found, loop.ranges, cases)
    # Beside the whole box, single cases: their tubes are thin, and so a sharper test.
    boxes = np.array([loop.ranges.box, *([case, case] for case in cases[:4])])
    cells = loop.carry(loop.begin(boxes), 0, len(loop.steps))
    whole, *singles = (tube_over(loop, cells[np.array([k])]) for k in range(len(boxes)))
    assert whole.why_short is None
    for tube, run in [*((whole, run) for run in runs), *zip(singles, runs, strict=False)]:
        assert holds(tube, run)

    low, high = whole.bounds["x"].swapaxes(0, 1)
    narrower = np.stack([low + 0.1 * (high - low), high - 0.1 * (high - low)], axis=1)
    shrunken = replace(whole, bounds={"x": narrower})
    assert not all(holds(shrunken, run) for run in runs)


@pytest.mark.parametrize("name", [name for name in LOOPS if "jumps" not in name])
def test_with_nothing_uncertain_the_tube_closes_on_the_run(name):
    """So the tube's loop is the simulator's, with every delay, register and start in its place."""
    certain = {"uncertainty.omega_range": [0.9, 0.9], "controller.theta_max": 0}
    changes = LOOPS[name] | certain | {"reference": "0.5*sin(4*t)", "simulation.t_end": 0.6}
    if name == "observer":
        changes["hardware"] = {"input_delay": 0.02}
    found, loop = loop_of(changes | {"hardware.quantization": 0, "uncertainty.omega": 0.9})
    own = loop.ranges.own
    # The last step that ends on one of the run's samples.
    ends = np.array([timed.end if timed.step.length else np.nan for timed in loop.steps])
    last = np.nanargmin(np.abs(ends - 0.5))
    settings = replace(found.spec.simulation, t_end=ends[last], output_dt=ends[last] / 250)
    (run,) = simulate_cases(
        replace(found, spec=replace(found.spec, simulation=settings)), loop.ranges, own[None]
    )
    cells = loop.carry(loop.begin(np.array([[own, own]])), 0, last + 1)
    rows = np.eye(loop.n)[indices(loop.parts.sizes, ["x"])]
    images, spread = Sets(cells.points, cells.shapes).project(rows[None])
    assert run.signals["t"][-1] == pytest.approx(ends[last])
    assert (np.abs(images[0, 0] - run.signals["x"][-1]) <= spread[0] + 2 * run.error).all()
    assert spread.max() < 2e-3 * np.abs(run.signals["x"]).max()


def test_a_sampled_tube_ends_with_the_run():
    _, loop = loop_of({"controller.sample_time": 0.05, "controller.substeps": 8})
    assert 1.2 <= loop.steps[-1].end <= 1.2 * 1.01


def test_noise_spreads_the_tube_as_far_as_the_worst_noise_would():
    quiet = {"uncertainty": {"omega_range": [1, 1], "f": 0}, "plant.x0": [0, 0], "reference": 0}
    noisy = {"controller.theta_max": 0, "effects.noise_bound": 0.01, "simulation.t_end": 2}
    found, loop = loop_of(SAMPLED | quiet | noisy)
    plant = LinearPlant(found.spec.plant.A, found.controller.B_m, found.controller.C_m, 1.0)
    linear = LinearLoop(found.controller, found.adaptation, found.spec.effects, 0.01, 2)
    G = linear.closed(plant).part(["noise"], ["x"])
    pulses = [G.C @ np.linalg.matrix_power(G.A, k) @ G.B for k in range(199)]
    worst = 0.01 * np.abs(pulses).sum(axis=0)[:, 0]
    cells = loop.carry(loop.begin(loop.ranges.box[None]), 0, len(loop.steps))
    ratios = tube_over(loop, cells).peak("x") / worst
    assert ((ratios >= 1) & (ratios < 2.5)).all()
