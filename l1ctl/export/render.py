"""The text of the exported C files."""

import numpy as np
import scipy.linalg

from l1ctl.certify.assess import Assessed
from l1ctl.export.replay import STRETCH, replay_of
from l1ctl.export.statements import start_statements, statements
from l1ctl.export.templating import Target
from l1ctl.law.equations import rate_of
from l1ctl.law.law import ESTIMATES
from l1ctl.sim.simulate import Run
from l1ctl.sim.stiffness import RK4_LIMIT, controller_rate, controller_substeps

# The replay's tolerance, as a share of the peak of |u|.
_TOLERANCE = {"double": 1e-9, "float": 1e-3}


def controller_files(target: Target) -> dict[str, str]:
    """The header and the source, by file name."""
    design, precision = target.design, target.precision
    law, c, ode = design.law, design.controller, design.spec.plant.ode
    T = design.spec.adaptation.sample_time
    assert T is not None
    substeps = controller_substeps(design, T)
    rates = {rate_of(name): f"rate + {place.start}" for name, place in law.places.items()}
    context = {
        "law": law,
        "constants": {name: value for name, value in law.constants.items() if value.size},
        "rates": statements(law, law.rates, rates, precision),
        "output": statements(law, law.output, {law.output[-1].target.name: "u"}, precision),
        "start": start_statements(law, precision),
        "estimates": {name: law.places[name] for name in ESTIMATES},
        "substeps": substeps,
        "headroom": _headroom(design, T / substeps),
        "y_e": c.C_m @ ode.x_e if ode else None,
    }
    return {
        f"{target.prefix}.{kind}": target.render(f"controller.{kind}", **context) for kind in "hc"
    }


def program_files(target: Target, run: Run) -> dict[str, str]:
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
        "tolerance": _TOLERANCE[target.precision] * np.abs(replay.u).max(),
    }
    return {
        f"{target.prefix}_{name}": target.render(name, **context)
        for name in ("example.c", "replay.c")
    }


def _headroom(design: Assessed, step: float) -> float:
    """How many times the expected signal sizes RK4 stays stable for, to 5%; zero for none."""
    sizes = (2 ** (k / 16) for k in range(160, -161, -1))
    return next((size for size in sizes if controller_rate(design, size) * step <= RK4_LIMIT), 0.0)
