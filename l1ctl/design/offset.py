"""Whether a load that the spec states would leave an offset, which only integral action removes.

The adaptive law cancels what enters with the input. With no more sensors than tracked outputs,
any steady load looks like that. With more sensors, one that enters elsewhere does not.
"""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.family import variants
from l1ctl.design.true_plant import rates_at_rest, true_plant
from l1ctl.law.controller import Controller
from l1ctl.lti.scaling import state_units
from l1ctl.spec.model import Spec

_LATE = 1e9  # seconds: after every step of load, and every failure
_ROUNDING = 1e-7


def leaves_offset(spec: Spec, c: Controller) -> bool:
    """On the nominal plant, or at any corner of the parameters' ranges."""
    has_sources = spec.plant.ode or spec.uncertainty.unmatched or spec.uncertainty.parameter_ranges
    can_integrate = np.linalg.matrix_rank(c.dc_gain[list(c.tracked)]) == spec.m_r
    if len(c.C_m) <= len(c.tracked) or not (has_sources and can_integrate):
        return False
    steady = -np.linalg.solve(c.A_m, c.B_m @ c.K_g).astype(float)
    units = state_units(c.A_m, c.B_m, c.C_m)[:, None]
    return any(_is_unmatched(one.spec, steady, units) for one in variants(spec) if one.is_corner)


def _is_unmatched(spec: Spec, steady: Array, units: Array) -> bool:
    """Whether no input holds this plant at rest, or at one of the model's `steady` states."""
    plant = true_plant(spec, _LATE)
    if len(plant.A) != len(steady):  # The model has no values for the extra states.
        return False
    drift = np.column_stack([rates_at_rest(spec, _LATE), plant.A @ steady]) / units
    B, states = plant.B / units, np.column_stack([spec.plant.x_e, steady]) / units
    left = drift - B @ np.linalg.lstsq(B, drift)[0]
    terms = np.linalg.norm(plant.A * units.T / units) * np.linalg.norm(states)
    return bool(np.linalg.norm(left) > _ROUNDING * (terms + np.linalg.norm(drift)))
