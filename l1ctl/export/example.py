"""The stand-in for the plant and its actuators in the exported example."""

from typing import Any

import numpy as np
import scipy.linalg

from l1ctl.lti.network import static
from l1ctl.sim.simulate import Run


def example_context(run: Run) -> dict[str, Any]:
    """The design model behind the stated hardware, sampled, with the delays rounded to samples.

    Its state is the plant's, and then that of the actuator's transfer function.
    """
    spec, c, T = run.design.spec, run.design.controller, run.grid.output_dt
    (n, m), hardware = c.B_m.shape, spec.hardware
    G = hardware.actuator or static(np.eye(m))
    k, B = len(G.A), spec.omega * c.B_m
    rates = np.zeros((n + k + m, n + k + m))
    rates[:n] = np.hstack([c.A_open, B @ G.C, B @ G.D])
    rates[n : n + k, n:] = np.hstack([G.A, G.B])
    lags = np.divide(
        T, hardware.actuator_lag, out=np.full(m, np.inf), where=hardware.actuator_lag > 0
    )
    return {
        "flow": scipy.linalg.expm(rates * T)[: n + k],
        "readout": np.hstack([np.zeros((m, n)), G.C, G.D]),
        "delay": np.rint(hardware.input_delay / T).astype(int).tolist(),
        "limits": hardware.saturation.T,
        "pull": -np.expm1(-lags),
        "stride": hardware.rate_limit * T,
        "r": run.signals["r"][-1],
        "steps": len(run.signals["t"]),
    }
