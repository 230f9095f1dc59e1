"""Boxes of cases, each with its tube so far."""

from dataclasses import dataclass, fields

import numpy as np

from l1ctl.arrays import Array

SPANS = 400  # the run is recorded in this many equal spans of time


@dataclass(frozen=True)
class Cells:
    """Every array has the cells first."""

    boxes: Array  # × 2 × axes
    points: Array  # these two are the cells' `Sets`
    shapes: Array
    strays: Array  # × past steps × delay lines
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
