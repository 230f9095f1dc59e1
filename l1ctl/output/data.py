"""Results as plain data: what `--json` prints, and what the files hold."""

import dataclasses
import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.certify.hardware import conditions
from l1ctl.certify.result import Certificate
from l1ctl.design.filter_summary import filter_summary
from l1ctl.output.loop_data import design_margins
from l1ctl.spec.labels import output_labels
from l1ctl.spec.load import dump_spec, with_overrides
from l1ctl.spec.model import Ode
from l1ctl.study.margin.double_counting import double_counting
from l1ctl.study.margin.zero_limit import zero_limit
from l1ctl.version import __version__

FORMAT = 1


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for every number that is not finite."""
    if isinstance(value, np.ndarray) and value.dtype == float and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def resolved_spec(design: Assessed) -> str:
    """The spec as YAML, with every default written out."""
    return dump_spec(with_overrides(design.spec, design.chosen))


def design_matrices(design: Assessed) -> dict[str, Any]:
    """The controller's matrices and numbers, by the names that every output uses."""
    c, adaptation = design.controller, design.adaptation
    names = "T_z B_bar H A_H K_v A_v P_v P_y Q K_g K K_baseline alpha epsilon_q"
    return {
        **{name: getattr(c, name) for name in ("A_m", "B_m", "C_m")},
        **{f"{name}_z": getattr(c.Z, name) for name in "ABCD"},
        **{name: getattr(c, name) for name in names.split()},
        **{name: M for name, M in (("L", c.L), ("K_i", c.K_i)) if M is not None},
        # D(s) is (A_f, B_d, C_f), and D(s)Z⁻¹(s) is (A_f, B_f, C_f).
        **{"A_f": c.D.A, "B_f": c.B_f, "C_f": c.D.C, "B_d": c.D.B},
        "dc_gain": c.dc_gain,
        "theta_max": adaptation.theta_max,
        "sigma_max": adaptation.sigma_max,
        "omega_range": adaptation.omega_range,
        "gamma": min(adaptation.gamma),
        "gammas": adaptation.gamma,
    }


def matrix_files(design: Assessed) -> dict[str, bytes]:
    """The contents of design.mat and design.npz, by name."""
    import scipy.io

    arrays: dict[str, Any] = {k: np.asarray(v, float) for k, v in design_matrices(design).items()}
    mat, npz = io.BytesIO(), io.BytesIO()
    scipy.io.savemat(mat, arrays)
    np.savez(npz, **arrays)
    return {"design.mat": mat.getvalue(), "design.npz": npz.getvalue()}


def design_data(design: Assessed, with_margins: bool = True) -> dict[str, Any]:
    """What `design --json` prints. A run's file leaves out the margins, which take a while."""
    certificate, plant, sets = design.ideal, design.spec.plant, design.adaptation
    data = {
        "format": FORMAT,
        "version": __version__,
        "name": design.spec.name,
        "certified": design.certified,
        "reason": design.why_not_certified,
        "outside": design.outside,
        "assumed": design.assumed,
        "guarantee": plain(design.guarantee) | {"conditions": conditions(design)},
        "reasons": design.reasons,
        "certificates": {name: _verdict(one) for name, one in design.certificates.items()},
        "paper": {"certified": certificate.paper, "out_of_scope": _beyond_paper(design)},
        "conditions": certificate.conditions,
        "sharp": certificate.sharp,
        "bounds": certificate.bounds,
        "norms": certificate.norms,
        "controller": design_matrices(design),
        "baseline": baseline.formula if (baseline := design.controller.baseline) else None,
        "add_on": design.controller.is_add_on,
        "zero_limit": zero_limit(design.controller),
        "projection": {"omega_hat": sets.omega, "theta_hat": sets.theta, "sigma_hat": sets.sigma},
        "names": {"states": plant.states, "inputs": plant.inputs, "outputs": plant.outputs},
        "output_labels": output_labels(design.spec),
        "tracked": design.controller.tracked,
        "equilibrium": plant.ode and _equilibrium(plant.ode),
        "absolute": design.spec.y_origin.any(),
        "saturation": design.spec.effects.saturation,
        "dead_time": plant.dead_time and plant.dead_time.seconds.max(),
        "warnings": [*(warning.text for warning in design.warnings), *double_counting(design)],
        "residuals": design.controller.residuals,
        "chosen": design.chosen,
        "filter": filter_summary(design),
    }
    return plain(data | (design_margins(design) if with_margins else {}))


def _beyond_paper(design: Assessed) -> str | None:
    """Why the paper's theorem is not about this controller at all, if it is not."""
    return None if design.controller.has_reference_system else design.plants.beyond_paper


def _equilibrium(ode: Ode) -> dict[str, Any]:
    guess = ode.guess and dict(zip("xu", ode.guess, strict=True))
    return {"x": ode.x_e, "u": ode.u_e, "guess": guess}


def _verdict(certificate: Certificate) -> dict[str, Any]:
    return {"holds": certificate.holds, "applies": certificate.applies, **plain(certificate)}
