"""The loop certificate against the compiled C, where the simulator cannot go.

The estimates are set from outside, and the actuator may start cold. The plant is stepped exactly.
"""

import ctypes
import shutil

import numpy as np
import pytest
import scipy.linalg
from compiled_controller import compiled

from l1ctl.certify.loop.search import search
from l1ctl.defaults.choose import design
from l1ctl.export.calls import whole_calls
from l1ctl.lti.network import indices
from l1ctl.spec.load import spec_from_mapping

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
T, LAG, LATE = 0.02, 0.04, 2
SERVO = {
    "plant": {"A": [[0, 1], [0.5, -1]], "B": [0, 2], "C": [[1, 0]], "poles": [-2, -3]},
    "uncertainty": {"omega_range": [0.9, 1.2], "omega": 1.2},
    "filter": {"D": "3/(s*(s/30 + 1))", "Z_pole": 5},
    "controller": {"gamma": [1e-12, 1e-12, 50], "alpha": 15, "theta_max": 0.05, "sigma_max": 1e4},
    "hardware": {"actuator_lag": LAG, "input_delay": LATE * T},
    "reference": 1,
}
UNSTABLE = {
    "plant.A": [[0, 1], [9, 0]],
    "plant.poles": [-4, -5],
    "uncertainty": {"omega_range": [1, 1], "omega": 1, "rho_0": 1},
    "controller.theta_max": 0,
    "reference": 0,
}


def sampled(overrides):
    timing = {"controller.sample_time": T, "controller.substeps": 2}
    return design(spec_from_mapping(SERVO, timing | overrides))


def run(found, library, samples, x0=(0.0, 0.0), r=0.0, gain=1.0, cold=False, steer=None):
    """x, the command and σ̂ at each sample, and the last z. `gain` is the actuator's."""
    c = found.controller
    rates = np.zeros((4, 4))  # of x, the lag and the command that reaches it
    rates[:2, :3] = np.hstack([c.A_m + c.B_m @ c.K, found.spec.omega * gain * c.B_m])
    rates[2, 2:] = -1 / LAG, 1 / LAG
    flow, before = scipy.linalg.expm(rates * T)[:3], 0.0 if cold else -(c.K @ x0)[0]
    state, sent, seen, memory = np.array([*x0, before]), [before] * LATE, [], library.create(1)
    z = np.ctypeslib.as_array(
        ctypes.cast(memory, ctypes.POINTER(ctypes.c_double)), [found.law.size]
    )
    names, (command, sigma) = [s.name for s in whole_calls(found)[0].inputs], np.empty((2, 1))
    for k in range(samples):
        given = {"y": state[:1], "r": [r], "x": state[:2], "actuator": gain * state[2:]}
        if steer:
            steer(k, z)
        inputs = np.concatenate([given[name] for name in names])
        assert not library.advance_all(memory, 1, inputs, command, sigma)
        sent.append(command[0])
        seen.append([*state[:2], command[0], sigma[0]])
        state = flow @ [*state, sent.pop(0)]
    last = {name: z[place] for name, place in found.law.places.items()}
    library.destroy(memory)
    return np.array(seen), last


@needs_compiler
def test_the_gains_from_the_estimates_are_the_variations_of_their_step_responses():
    # A measured actuator that is weaker than its model keeps Δ_z from zero at rest.
    found = sampled({"hardware.measured": True, "effects.actuator": "0.8"})
    library, places, k, size = compiled(found), found.law.places, found.law.constants, 1e-6

    def stepped(omega, theta):
        def steer(sample, z):
            z[places["omega_hat"]] = 1.05 + omega * (sample > 1500)
            z[places["theta_hat"]] = theta * (sample > 1500)

        return run(found, library, 3000, r=1.0, gain=0.8, steer=steer)

    rest, z = stepped(0, 0)
    u_z, delta_z = k["C_z"] @ z["x_u"], k["C_z"] @ z["x_delta"]
    x_g = np.abs([*(z["v_hat"] + k["H"] @ rest[-1, :1]), *z["x_u"]]).max()
    w = (stepped(0, size)[0] - rest) / (size * x_g)
    w_told = ((stepped(size, 0)[0] - rest) / size - u_z * w) / delta_z
    model = search(found.loop.problem.setting, found.loop.problem.stated).response(1.2)
    gains = model.gains[indices(model.signals, ["x", "command", "sigma_hat"])]
    ratios = gains[:, indices(model.inputs, ["w", "w_told"])].T
    ratios /= np.abs(np.diff([w, w_told], axis=1)).sum(axis=1)
    assert ratios.min() > 1 and ratios.max() < 1.03


@needs_compiler
def test_the_bound_is_for_a_start_from_power_up():
    # The actuator has yet to catch up with the baseline's first command, so x goes further.
    found = sampled(UNSTABLE)
    library, bound = compiled(found), found.guarantee.x_max[0]
    warm, cold = (run(found, library, 200, (1.0, 1.0), cold=c)[0][:, 0].max() for c in (0, 1))
    assert warm < 0.99 * bound < cold <= bound
