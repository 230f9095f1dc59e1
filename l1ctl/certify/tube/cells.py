"""Boxes of cases, each with its tube so far."""

from dataclasses import dataclass, fields, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.enclosure import FINE

SPANS = 400  # the run is recorded in this many equal spans of time
_NONE = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class Cells:
    """Every array has the cells first."""

    boxes: Array  # × 2 × axes
    points: Array  # these two are the cells' `Sets`
    shapes: Array
    chord_errors: Array  # × past steps × delay lines
    record: Array  # × spans × 2 × columns: bounds on the shown signals, then on σ̂
    scores: Array  # × axes: how much less error there would be with that axis halved
    fault: np.ndarray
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
    """Each has a value for every column of a record; the first two a low and a high one."""

    must: Array
    wish: Array
    scale: Array

    def excess(self, cells: Cells) -> tuple[Array, Array]:
        """How far each cell goes beyond what it must keep, and the wish, in units of `scale`."""
        must, wish = (self._beyond(cells, ends).max(axis=1) for ends in (self.must, self.wish))
        return np.where(cells.fault == FINE, must, np.inf), np.where(
            cells.fault == FINE, wish, np.inf
        )

    def within_reach(self, single: Cells) -> "Goal":
        """Without what the tube of this one case already misses, as no cutting can help there."""
        size = np.abs(np.nan_to_num(single.record[0], posinf=0, neginf=0)).max(axis=(0, 1))
        wish = np.outer([-1, 1], np.maximum(self.wish[1], 1.1 * size))
        return Goal(
            np.where(self._beyond(single, self.must)[0] > 0, _NONE, self.must), wish, self.scale
        )

    def given_up(self) -> "Goal":
        """Only that there be a tube."""
        return replace(self, must=_NONE + 0 * self.scale, wish=_NONE + 0 * self.scale)

    def _beyond(self, cells: Cells, ends: Array) -> Array:
        low, high = cells.record[:, :, 0].min(axis=1), cells.record[:, :, 1].max(axis=1)
        with np.errstate(invalid="ignore"):
            beyond = np.fmax(ends[0] - low, high - ends[1]) / self.scale
        return np.nan_to_num(beyond, nan=-1.0, neginf=-1.0)
