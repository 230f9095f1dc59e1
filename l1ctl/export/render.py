"""The text of the exported C files."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.design.gains import controller_rate
from l1ctl.export.calls import law_of
from l1ctl.export.replay import replay_context
from l1ctl.export.simplify import held_estimates
from l1ctl.export.statements import start_statements, statements
from l1ctl.export.templating import Target
from l1ctl.law.actuator import in_samples
from l1ctl.law.baseline import CHANGE, Baseline
from l1ctl.law.engage import engagement
from l1ctl.law.equations import rate_of
from l1ctl.law.law import ESTIMATES
from l1ctl.law.wrap import state_turns
from l1ctl.lti.network import split, static
from l1ctl.sim.simulate import Run
from l1ctl.sim.stiffness import RK4_LIMIT

_READ_BY_TEMPLATE = {"lowest", "highest", "model_low", "model_high"}  # of the law's constants


def controller_files(target: Target) -> dict[str, str]:
    """The header and the source, by file name."""
    design, precision = target.design, target.precision
    T = design.spec.adaptation.sample_time
    assert T is not None
    # The laws of the calls have the same states and constants. The measured one reads the most.
    sampled = {call.measured: law_of(design, call) for call in target.calls}
    laws = {measured: each.law for measured, each in sampled.items()}
    law, substeps = laws[max(laws)], sampled[False].substeps
    places = {rate_of(name): f"rate + {place.start}" for name, place in law.places.items()}
    whole, share = in_samples(law.controller.delay, T)
    limits = design.spec.hardware.saturation.T + design.spec.plant.u_e
    command = law.output[-1].target.name
    bodies = {
        "rates": statements(law, [laws[key].rates for key in sorted(laws)], places, precision),
        "output": statements(law, [law.output], {command: "u"}, precision),
    }
    if law.change:
        bodies["change"] = statements(law, [law.change], {CHANGE: "change"}, precision)
    tabled = _READ_BY_TEMPLATE.union(*(body.tabled for body in bodies.values()))
    context = {
        "law": law,
        "inputs": law.inputs,
        "ramped": law.controller.ramped,
        "constants": {name: value for name, value in law.constants.items() if name in tabled},
        "change": [],
        **{name: body.lines for name, body in bodies.items()},
        "held": held_estimates(law.constants),
        "baseline_turns": _baseline_turns(design),
        "engagement": engagement(law, design.controller.baseline),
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


def _baseline_turns(design: Assessed) -> Array | None:
    """The change of −K x for each unit by which a wrapped output moves, as columns."""
    c, wrap = design.controller, design.spec.wrap
    return c.state_gain @ state_turns(wrap, c) if wrap and c.state_gain is not None else None


def program_files(target: Target, run: Run) -> dict[str, str]:
    """The example and the replay test, from a run that is recorded at every sample."""
    contexts = {
        "example.c": _example_context(run) | _own_controller(target),
        "replay.c": replay_context(run, target.precision, target.add_on),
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
        "r": run.signals["r"][-1] + spec.r_origin,
        "steps": len(run.signals["t"]),
    }


def _own_controller(target: Target) -> dict[str, Any]:
    """The spec's baseline, which the example runs beside an add-on, with no anti-windup.

    `own` takes its state, y, r and the plant's x to its command and its next state.
    """
    design, baseline = target.design, target.design.controller.baseline
    if not target.add_on or baseline is None:
        return {}
    (p, n), k = design.controller.C_m.shape, len(baseline.A)
    sizes = {"own": k, "y": p, "r": design.spec.m_r, "x": n}
    signals = split(np.eye(sum(sizes.values())), sizes)
    if baseline.state_gain is not None:
        signals["baseline"] = baseline.state_gain @ signals["x"]
    command = baseline.C @ signals["own"] + sum(M @ signals[k] for k, M in baseline.D.items())
    signals["applied"] = command
    driven = (M @ signals[port] for port, M in baseline.B.items() if port in signals)
    rate = baseline.A @ signals["own"] + sum(driven)
    step = _held_for(baseline, design.spec.adaptation.sample_time or 0.0)
    return {"own": np.vstack([command, signals["own"] + step @ rate]), "own_states": k}


def _held_for(baseline: Baseline, T: float) -> Array:
    """From the baseline's rate at a sample to its change by the next, with its inputs held."""
    k = len(baseline.A)
    if baseline.is_sampled or not k:
        return T * np.eye(k)
    return scipy.linalg.expm(T * np.block([[baseline.A, np.eye(k)], [np.zeros((k, 2 * k))]]))[
        :k, k:
    ]


def _headroom(design: Assessed, step: float) -> float:
    """Returns the multiple of the expected signal sizes up to which RK4 is stable, to 5%, or 0."""
    sets = design.adaptation
    if not sets.theta_max:  # then θ̂ stands still
        gamma = sets.gamma[0], 0.0, sets.gamma[2]
        design = replace(design, adaptation=replace(sets, gamma=gamma))
    sizes = (2 ** (k / 16) for k in range(160, -161, -1))
    return next((size for size in sizes if controller_rate(design, size) * step <= RK4_LIMIT), 0.0)
