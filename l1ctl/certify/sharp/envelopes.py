"""Bounds that decay over time: "What follows from the box" in docs/theory/ideal-loop.md."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.families import forced_family
from l1ctl.certify.sharp.box import Budget, SharpProblem, sharp_problem
from l1ctl.certify.sharp.gains import Route, SharpGains
from l1ctl.lti.norms.measures import L1
from l1ctl.lti.stability import spectral_radius
from l1ctl.memo import memoized

_MOST_STATES = 100  # the envelopes cost as much again as the certificate


@dataclass(frozen=True)
class Envelopes:
    """Bounds on absolute values, with time first."""

    x: Array
    u: Array
    dx: Array  # x − x_ref
    du: Array
    y_tilde: Array  # ŷ − y


@np.errstate(invalid="ignore", over="ignore")  # an unproved gain is infinite, and drops out
def sharp_envelopes(design: Assessed, t: Array) -> Envelopes | None:
    """Return the envelopes at the times t ≥ 0, or None with no box or with a large plant."""
    sharp = design.ideal.sharp
    if not sharp.certified or len(design.controller.A_m) > _MOST_STATES:
        return None
    problem = sharp_problem(design.plants)
    n, reference = problem.n, problem.reference_box
    assert reference is not None
    proved = vars(sharp)
    box = np.hstack([proved["x_max"], proved["u_max"]])
    budget = problem.budget(box, design.adaptation)
    distance = np.tile(np.hstack([proved["dx_max"], proved["du_max"]]), (len(t), 1))
    whole = np.tile(box, (len(t), 1))
    slope = problem.uncertainty.jacobian(box[:n])
    for route in problem.gains.energy_routes:
        start = problem.free(partial(problem.gains.free_peaks, route.rate / 2))
        from_f, decay = _weighted(problem.gains, route.rate / 2), np.exp(-route.rate * t / 2)
        free = np.fmin(np.outer(decay, start), problem.free(route.start))
        errors = np.outer(budget.root_at(route.rate, t), route.gain)
        whole = np.fmin(whole, problem.forced(budget.F) + free + errors)
        distance = np.fmin(distance, _distance(problem, budget, route, slope, start, from_f, t))
    whole = np.minimum(whole, reference + distance)
    y_tilde = np.outer(budget.root_at(problem.gains.lyapunov_rate, t), problem.gains.y_gain)
    return Envelopes(whole[:, :n], whole[:, n:], distance[:, :n], distance[:, n:], y_tilde)


@memoized
def _weighted(gains: SharpGains, shift: float) -> Array:
    """Return the L1 norms from f, under the weight e^{shift·t}."""
    m, m_r = gains.controller.K_g.shape
    family = forced_family(gains.controller).shifted(shift)
    return gains.worst(family, L1, [[m_r + k] for k in range(m)])


def _distance(
    problem: SharpProblem,
    budget: Budget,
    route: Route,
    slope: Array,
    start: Array,
    weighted_from_f: Array,
    t: Array,
) -> Array:
    """Bound (x − x_ref, u − u_ref) by a constant part and a part that decays at μ/2."""
    final = budget.final(route.rate)
    fading = start + route.gain * np.sqrt(max(budget.start - final, 0.0))
    lasting = _closed(problem.gains.from_f, slope, route.gain * np.sqrt(final))
    fading = _closed(weighted_from_f, slope, fading)
    if lasting is None or fading is None:
        return np.full(len(start), np.inf)
    return lasting + np.outer(np.exp(-route.rate * t / 2), fading)


def _closed(from_f: Array, slope: Array, drive: Array) -> Array | None:
    """Return the least z ≥ drive + from_f · slope · z[:n], or None if that loop gain is ≥ 1."""
    m, n = slope.shape
    if not all(np.isfinite(part).all() for part in (from_f, slope, drive)):
        return None
    loop = slope @ from_f[:n]
    if spectral_radius(loop) > 1 - 1e-6:
        return None
    return drive + from_f @ np.linalg.solve(np.eye(m) - loop, slope @ drive[:n])
