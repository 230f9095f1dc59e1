"""Boxes of cases with their tubes so far, and the goal for them: "Cells" in docs/theory/tube.md."""

from dataclasses import dataclass, fields

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.enclosure import FINE

SPANS = 400  # the run is recorded in this many equal spans of time
_NO_LIMITS = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class Cells:
    """A batch of cells. The first axis of every array is the cell."""

    boxes: Array  # × 2 × axes
    points: Array  # with `shapes`, the `Sets` of the state at the time `reached`
    shapes: Array
    chord_errors: Array  # × past steps × delay lines
    record: Array  # × spans × 2 × columns: bounds on the shown signals, then on σ̂
    scores: Array  # × axes: how much less error there would be with that axis halved
    fault: np.ndarray  # FINE, or why the tube ended
    reached: Array  # the time up to which there is a bound

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def plus(self, *others: "Cells") -> "Cells":
        names = (field.name for field in fields(self))
        return Cells(*(np.concatenate([getattr(c, k) for c in (self, *others)]) for k in names))


@dataclass(frozen=True)
class Goal:
    """Limits on each column of a record, which decide whether a cell is cut."""

    required: Array  # 2 × columns: the spec's requirements, and σ̂'s set
    desired: Array  # 2 × columns: a tube within these is tight enough
    scale: Array  # the typical size of each column

    def excess(self, cells: Cells) -> tuple[Array, Array]:
        """Return how far each cell exceeds `required`, and `desired`, in units of `scale`."""
        worst = [self._beyond(cells, ends).max(axis=1) for ends in (self.required, self.desired)]
        violation, looseness = np.where(cells.fault == FINE, worst, np.inf)
        return violation, looseness

    def attainable(self, single: Cells) -> "Goal":
        """Return the goal, relaxed where even this single case misses it: no cut can help there."""
        size = np.abs(np.nan_to_num(single.record[0], posinf=0, neginf=0)).max(axis=(0, 1))
        desired = np.outer([-1, 1], np.maximum(self.desired[1], 1.1 * size))
        required = np.where(self._beyond(single, self.required)[0] > 0, _NO_LIMITS, self.required)
        return Goal(required, desired, self.scale)

    def unconstrained(self) -> "Goal":
        """Return the goal that requires only a finite enclosure."""
        return Goal(_NO_LIMITS + 0 * self.scale, _NO_LIMITS + 0 * self.scale, self.scale)

    def _beyond(self, cells: Cells, ends: Array) -> Array:
        low, high = cells.record[:, :, 0].min(axis=1), cells.record[:, :, 1].max(axis=1)
        with np.errstate(invalid="ignore"):
            beyond = np.fmax(ends[0] - low, high - ends[1]) / self.scale
        return np.nan_to_num(beyond, nan=-1.0, neginf=-1.0)
