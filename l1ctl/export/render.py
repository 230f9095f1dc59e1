"""The text of the exported files."""

import functools
from typing import Any

import jinja2
import numpy as np
import scipy.linalg

from l1ctl.certify.assess import Assessed
from l1ctl.certify.assess import design as build
from l1ctl.export.names import comment
from l1ctl.export.replay import STRETCH, replay_of
from l1ctl.export.statements import initializer, start_statements, statements
from l1ctl.expr.c_code import Precision
from l1ctl.law.equations import rate_of
from l1ctl.law.law import ESTIMATES
from l1ctl.sim.simulate import Run
from l1ctl.sim.stiffness import RK4_LIMIT, controller_rate, controller_substeps
from l1ctl.spec.load import with_overrides
from l1ctl.version import __version__

# The replay's tolerance, as a share of the peak of |u|.
_TOLERANCE = {"double": 1e-9, "float": 1e-3}


def controller_files(design: Assessed, prefix: str, precision: Precision) -> dict[str, str]:
    """The header and the source of a design that has a sample time, by file name."""
    law, c, ode = design.law, design.controller, design.spec.plant.ode
    T = design.spec.adaptation.sample_time
    assert T is not None
    substeps = controller_substeps(design, T)
    unsampled = dict.fromkeys(("controller.sample_time", "controller.substeps"))
    continuous = build(with_overrides(design.spec, unsampled))
    rates = {rate_of(name): f"rate + {place.start}" for name, place in law.places.items()}
    context = {
        "law": law,
        "constants": {name: value for name, value in law.constants.items() if value.size},
        "rates": statements(law, law.rates, rates, precision),
        "output": statements(law, law.output, {law.output[-1].target.name: "u"}, precision),
        "start": start_statements(law, precision),
        "estimates": {name: law.places[name] for name in ESTIMATES},
        "T": T,
        "substeps": substeps,
        "headroom": _headroom(design, T / substeps),
        "certified": continuous.certified,
        "assumed": continuous.assumed,
        "reason": continuous.why_not_certified,
        "y_e": c.C_m @ ode.x_e if ode else None,
    }
    return {
        f"{prefix}.{kind}": _render(f"controller.{kind}", design, prefix, precision, context)
        for kind in "hc"
    }


def program_files(run: Run, prefix: str, precision: Precision) -> dict[str, str]:
    """The example and the replay test, from a run that is recorded at every sample."""
    design, c, signals = run.design, run.design.controller, run.signals
    n, m = c.B_m.shape
    plant = np.block([[c.A_m + c.B_m @ c.K, design.spec.omega * c.B_m], [np.zeros((m, n + m))]])
    sampled = scipy.linalg.expm(plant * run.grid.output_dt)[:n]
    replay = replay_of(run)
    context = {
        "A": sampled[:, :n],
        "B": sampled[:, n:],
        "r": signals["r"][-1],
        "steps": len(signals["t"]),
        "replay": replay,
        "stretch": STRETCH,
        "tolerance": _TOLERANCE[precision] * np.abs(replay.u).max(),
    }
    return {
        f"{prefix}_{name}": _render(name, design, prefix, precision, context)
        for name in ("example.c", "replay.c")
    }


def _headroom(design: Assessed, step: float) -> float:
    """How many times the expected signal sizes RK4 stays stable for, to 5%; zero for none."""
    sizes = (2 ** (k / 16) for k in range(160, -161, -1))
    return next((size for size in sizes if controller_rate(design, size) * step <= RK4_LIMIT), 0.0)


def _render(
    template: str, design: Assessed, prefix: str, precision: Precision, context: dict[str, Any]
) -> str:
    return (
        _environment()
        .get_template(f"{template}.jinja")
        .render(
            context,
            design=design,
            plant=design.spec.plant,
            c=design.controller,
            p=prefix,
            P=prefix.upper(),
            precision=precision,
            numbers=functools.partial(initializer, precision=precision),
            version=__version__,
        )
    )


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment
