"""What the ellipsoids are weighed by when they are joined. No bound rests on it."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.schedule import Schedule
from l1ctl.certify.tube.sets import outer
from l1ctl.law.rates import regressor_sizes
from l1ctl.lti.network import indices

_HORIZONS = 6


@np.errstate(all="ignore")
def features(parts: Parts, schedule: Schedule, scales: Mapping[str, Array]) -> Array:
    """Quadratic forms for what a state does to x and u, now and later, in the design model."""
    period, units = schedule.period, np.eye(sum(parts.sizes.values()))
    sizes = np.hstack([scales["x"], scales["x_extra"], 2 * scales["u"]])
    now = np.vstack(
        [units[indices(parts.sizes, ["x", "extra"])], period[-1].C[schedule.shown["u"]]]
    )
    now /= sizes[:, None]
    ahead = np.linalg.multi_dot([units, *(step.Phi for step in reversed(period))])
    rounds = len(schedule.steps) / len(period)
    powers = np.unique(np.geomspace(2, max(2, rounds / 8), _HORIZONS).astype(int))
    later = (now @ np.linalg.matrix_power(ahead, power) for power in powers)
    forms = outer(np.vstack([now, *(rows for rows in later if (np.abs(rows) < 1e30).all())]))
    # An error in an estimate counts as the error in σ̂ that does as much to η̂.
    if count := len(parts.estimates.start):
        sigma, *estimates = indices(parts.sizes, ["law"])[-count - 1 :]
        regressor = max(regressor_sizes(parts.c, scales["x"].max(), scales["u"].max()))
        weight = forms[:, sigma, sigma].sum() * regressor**2
        forms = np.vstack([forms, weight * outer(units[estimates])])
    # States that neither x nor u shows must not come free.
    return np.vstack([forms, [1e-12 * units / sizes.max() ** 2]])
