"""One convex step, as a second-order cone program for Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.scaling import nonzero


@dataclass(frozen=True)
class Step:
    x: Array
    cost: float  # g·x + ‖R x‖²/2
    excess: Array  # by which each group of cones had to be widened
    prices: Array  # for each group of cones, the fall in cost for each share that it is widened by


def convex_step(
    g: Array, R: Array, groups: Sequence[Array], penalties: Array, floors: Array
) -> Step | None:
    """The x with the least g·x + ‖R x‖²/2 + penalties · excess, or None if the solver fails.

    Each K of group k demands ‖K[1:] (1, x)‖ ≤ K[0] (1, x) + excess[k], and `floors` (1, x) ≥ 0.
    """
    import clarabel
    import scipy.sparse

    n, count = len(g), len(groups)
    rows = np.vstack([np.zeros((count, n + 1)), floors, *(K.reshape(-1, n + 1) for K in groups)])
    sizes = [K.shape[1] for K in groups for _ in K]
    tops = count + len(floors) + np.cumsum([0, *sizes[:-1]])
    widened = np.eye(len(rows), count)
    widened[tops, np.repeat(np.arange(count), [len(K) for K in groups])] = 1

    # Powers of s are nearly dependent, so the solver gets a basis that is orthonormal on the data.
    stacked = np.vstack([R, rows[:, 1:]])
    scale = nonzero(np.linalg.norm(stacked, axis=0))
    triangle = np.linalg.qr(np.vstack([stacked / scale, 1e-9 * np.eye(n)]), mode="r")
    basis = scipy.linalg.solve_triangular(triangle, np.eye(n)) / scale[:, None]
    curvature = R @ basis

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.equilibrate_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-5
    solution = clarabel.DefaultSolver(
        scipy.sparse.csc_array(np.pad(np.triu(curvature.T @ curvature), (0, count))),
        np.append(g @ basis, penalties),
        scipy.sparse.csc_array(-np.column_stack([rows[:, 1:] @ basis, widened])),
        rows[:, 0],
        [clarabel.NonnegativeConeT(count + len(floors)), *map(clarabel.SecondOrderConeT, sizes)],
        settings,
    ).solve()
    # Every step is tried before it is taken, so one that stalled near the end will do.
    if str(solution.status) not in ("Solved", "AlmostSolved", "InsufficientProgress"):
        return None
    x = basis @ solution.x[:n]
    cost = float(g @ x + np.sum((R @ x) ** 2) / 2)
    return Step(x, cost, np.maximum(solution.x[n:], 0), np.array(solution.z)[tops] @ widened[tops])
