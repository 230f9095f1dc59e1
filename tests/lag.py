"""ẋ = −x + u + f from rest, on which most of what a simulator does has a closed form."""

import numpy as np

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

LAG = {
    "plant": {"A": -1, "B": 1, "C": 1},
    "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
    "reference": 0,
    "simulation": {"t_end": 3, "output_dt": 0.01},
}


def lag_design(overrides):
    """A `plant` among the overrides stands in place of the lag."""
    rest = {key: value for key, value in overrides.items() if key != "plant"}
    return design(spec_from_mapping(LAG | {"plant": overrides.get("plant", LAG["plant"])}, rest))


def lag_run(overrides, adaptive=False):
    return simulate(lag_design(overrides), adaptive)


def step_response(t, start=0.0):
    return -np.expm1(-np.maximum(t - start, 0))


def true_error(run, exact):
    """Of the first state, relative to its peak."""
    expected = exact(run.signals["t"])
    return np.abs(run.signals["x"][:, 0] - expected).max() / np.abs(expected).max()
