"""The text of the exported C files."""

from dataclasses import replace

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.design.gains import controller_rate, controller_substeps
from l1ctl.export.calls import as_measured, whole_calls
from l1ctl.export.example import example_context
from l1ctl.export.replay import replay_context
from l1ctl.export.statements import start_statements, statements
from l1ctl.export.templating import Target
from l1ctl.law.actuator import in_samples
from l1ctl.law.equations import rate_of
from l1ctl.law.law import ESTIMATES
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
        "example.c": example_context(run),
        "replay.c": replay_context(run, target.precision),
    }
    return {f"{target.prefix}_{k}": target.render(k, **context) for k, context in contexts.items()}


def _headroom(design: Assessed, step: float) -> float:
    """How many times the expected signal sizes RK4 stays stable for, to 5%; zero for none."""
    sets = design.adaptation
    if not sets.theta_max:  # then θ̂ stands still
        gamma = sets.gamma[0], 0.0, sets.gamma[2]
        design = replace(design, adaptation=replace(sets, gamma=gamma))
    sizes = (2 ** (k / 16) for k in range(160, -161, -1))
    return next((size for size in sizes if controller_rate(design, size) * step <= RK4_LIMIT), 0.0)
