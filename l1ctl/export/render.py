"""The text of the exported C files."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from l1ctl.certify.assess import Assessed
from l1ctl.design.gains import controller_rate, controller_substeps
from l1ctl.export.calls import as_measured, whole_calls
from l1ctl.export.replay import replay_context
from l1ctl.export.statements import start_statements, statements
from l1ctl.export.templating import Target
from l1ctl.law.actuator import in_samples
from l1ctl.law.equations import rate_of
from l1ctl.law.law import ESTIMATES
from l1ctl.lti.network import static
from l1ctl.sim.simulate import Run
from l1ctl.sim.stiffness import RK4_LIMIT


def controller_files(target: Target) -> dict[str, str]:
    """The header and the source, by file name."""
    design, precision = target.design, target.precision
    T = design.spec.adaptation.sample_time
    assert T is not None
    # The laws of the calls have the same states and constants. The measured one reads the most.
    laws = {call.measured: as_measured(design, call.measured).law for call in whole_calls(design)}
    law, substeps = laws[max(laws)], controller_substeps(design, T)
    places = {rate_of(name): f"rate + {place.start}" for name, place in law.places.items()}
    whole, share = in_samples(law.controller.delay, T)
    limits = design.spec.hardware.saturation.T + design.spec.plant.u_e
    context = {
        "law": law,
        "inputs": law.controller.inputs,
        "ramped": law.controller.ramped,
        "constants": {name: value for name, value in law.constants.items() if value.size},
        "rates": {
            measured: statements(each, each.rates, places, precision)
            for measured, each in sorted(laws.items())
        },
        "output": statements(law, law.output, {law.output[-1].target.name: "u"}, precision),
        "start": start_statements(law, precision),
        "estimates": {name: law.places[name] for name in ESTIMATES},
        "whole_delay": whole.tolist(),
        "delay_share": share,
        "limits": limits if np.isfinite(limits).any() else None,
        "substeps": substeps,
        "headroom": _headroom(design, T / substeps),
    }
    return {
        f"{target.prefix}.{kind}": target.render(f"controller.{kind}", **context) for kind in "hc"
    }


def program_files(target: Target, run: Run) -> dict[str, str]:
    """The example and the replay test, from a run that is recorded at every sample."""
    contexts = {
        "example.c": _example_context(run),
        "replay.c": replay_context(run, target.precision),
    }
    return {f"{target.prefix}_{k}": target.render(k, **context) for k, context in contexts.items()}


def _example_context(run: Run) -> dict[str, Any]:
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


def _headroom(design: Assessed, step: float) -> float:
    """Returns the multiple of the expected signal sizes up to which RK4 is stable, to 5%, or 0."""
    sets = design.adaptation
    if not sets.theta_max:  # then θ̂ stands still
        gamma = sets.gamma[0], 0.0, sets.gamma[2]
        design = replace(design, adaptation=replace(sets, gamma=gamma))
    sizes = (2 ** (k / 16) for k in range(160, -161, -1))
    return next((size for size in sizes if controller_rate(design, size) * step <= RK4_LIMIT), 0.0)
