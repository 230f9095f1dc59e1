"""The law's Runge–Kutta stages in one interval: section 4 of docs/theory/loop-certificate.md.

The code clamps the estimates at every stage, and forms η̂ from that stage's own point. So w is a
separate input at each stage, and the signals that bound it are needed at each stage's point.
"""

from collections.abc import Collection

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop.linear_model import unknowns
from l1ctl.lti.network import Block, indices

_WEIGHTS = np.array([1.0, 2.0, 2.0, 1.0]) / 6
_TIMES = (0.0, 0.5, 0.5, 1.0)


class Stages:
    """Within ±1, entry j of w moves any c·z at the interval's end by at most ‖pushes[j] c‖₂, and
    the signals at the stages by at most column j of `direct`. w_told counts as part of w."""

    def __init__(self, law: Block, held: Collection[str], T: float, substeps: int) -> None:
        """The outputs named in `held` are read only at the samples, so no stage shows them."""
        G, columns = (
            law.system,
            indices(law.inputs, [k for k in ("w", "w_told") if k in law.inputs]),
        )
        self.signals = {k: size for k, size in law.outputs.items() if k not in held}
        rows = indices(law.outputs, list(self.signals))
        C, D, self.width = G.C[rows], G.D[rows], len(rows)
        (n, count), h = G.B.shape, T / substeps

        # One substep, over z, the inputs at its start, their change in it, and w at each stage.
        v = unknowns({"z": n, "level": count, "rise": count, "w": 4 * len(columns)})
        slope, result, seen = 0 * v["z"], v["z"], []
        for time, weight, w in zip(_TIMES, _WEIGHTS, np.split(v["w"], 4), strict=True):
            point, inputs = v["z"] + time * h * slope, v["level"] + time * v["rise"]
            seen.append(C @ point + D @ inputs)
            slope = G.A @ point + G.B @ inputs + G.B[:, columns] @ w
            result = result + weight * h * slope
        # The substep's result is clamped too, so its signals are needed as well.
        seen.append(C @ result + D @ (v["level"] + v["rise"]))
        known = n + 2 * count
        substep = np.vstack([result, v["level"] + v["rise"], v["rise"]])
        flow, pushed = np.hsplit(substep, [known])
        shown, passed = np.hsplit(np.vstack(seen), [known])

        # By Cauchy–Schwarz, these scales bound the sum over all the stages by one 2-norm.
        scales = np.sqrt(substeps / _WEIGHTS)[:, None, None]

        def summed(effects: Array) -> Array:
            return np.abs(effects).reshape(len(effects), 4, -1).sum(axis=1)

        # Chain the substeps. `pushed` is what one substep's w has done, k substeps later.
        whole, total, points, direct, pushes = np.eye(known), summed(passed), [], [], []
        for k in range(substeps):
            kept = len(shown) if k == substeps - 1 else 4 * self.width
            points.append(shown[:kept] @ whole)
            direct.append(total[:kept])
            pushes.append(pushed[:n].T.reshape(4, -1, n) * scales)
            whole, total, pushed = flow @ whole, total + summed(shown @ pushed), flow @ pushed
        self._result, self._points, self._substeps = whole[:n], np.vstack(points), substeps
        self.direct, self.pushes = np.vstack(direct), np.concatenate(pushes).swapaxes(0, 1)

    def run(self, z: Array, first: Array, last: Array) -> tuple[Array, Array]:
        """Return the next z and the stages' signals, as the inputs ramp from `first` to `last`."""
        known = np.vstack([z, first, (last - first) / self._substeps])
        return self._result @ known, self._points @ known
