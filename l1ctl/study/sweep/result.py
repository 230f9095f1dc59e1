"""A finished sweep as plain data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import FileError
from l1ctl.spec.labels import output_labels

if TYPE_CHECKING:  # reading a study back needs no compiler
    from l1ctl.study.sweep.plan import Study

Row = dict[str, Any]
SUBSTEPS = "controller.substeps"

# Beside its columns, a row has these for the summary. They are neither printed nor saved.
NOTES = EXCESS, NEAREST = "requirement_excess", "nearest_requirement"

_TYPES: dict[str, type] = {"status": object, "message": object, "behaviour": object}
_TYPES |= {"certified": bool, "row": np.int64, NEAREST: object}


@dataclass(frozen=True)
class BlockResult:
    """The finished rows of one block."""

    rows: list[Row]
    # Of a Monte Carlo's runs that did not diverge: t, y_min, y_max, u_min, u_max.
    envelope: Mapping[str, Array]
    # The defaults of the first row, and of each row whose defaults differ from the one before.
    chosen: Mapping[int, Mapping[str, Any]]


def widened(one: Mapping[str, Array], other: Mapping[str, Array]) -> Mapping[str, Array]:
    """The envelope that holds both, either of which may be empty."""
    if not one or not other:
        return one or other
    return {
        key: (np.fmin if key.endswith("_min") else np.fmax)(one[key], other[key]) for key in one
    }


@dataclass(frozen=True)
class SavedStudy:
    """All that study.h5 holds."""

    spec: str
    name: str
    axes: Mapping[str, list[float]]
    samples: int
    seed: int
    keys: Mapping[str, str]  # the column that holds each spec key that a row sets
    channels: list[str]  # the outputs, then the inputs
    columns: Mapping[str, Any]  # one array a column, with NaN for a missing number
    envelope: Mapping[str, Array]
    # The defaults that were filled in, from each row at which they change. 0.1.0 stored none.
    chosen: Mapping[int, Mapping[str, Any]]

    @property
    def runs(self) -> int:
        return len(self.columns["row"])

    def settings(self, row: int) -> dict[str, float]:
        """The overrides that turn `spec` into the run of `row`, from one."""
        if not 1 <= row <= self.runs:
            raise FileError(f"--row {row}: the study has the rows 1 to {self.runs}.")
        return {key: float(self.columns[column][row - 1]) for key, column in self.keys.items()}

    def chosen_for(self, row: int) -> dict[str, Any]:
        """The defaults with which `row` ran, by dotted key, as far as they are known."""
        if not self.chosen:
            return {"controller.gamma": float(self.columns["gamma"][row - 1])}
        return dict(self.chosen[max(first for first in self.chosen if first <= row)])


def _missing(column: str) -> str | float:
    return "" if _TYPES.get(column) is object else np.nan


def without_notes(row: Row) -> Row:
    return {name: value for name, value in row.items() if name not in NOTES}


def collect_study(study: "Study", blocks: Iterable["BlockResult"]) -> tuple[SavedStudy, Row]:
    """Gather all of a study's blocks, keeping only their numbers. Also returns the `NOTES`."""
    columns: dict[str, Any] = {
        name: np.empty(study.runs, _TYPES.get(name, float)) for name in (*study.columns, *NOTES)
    }
    envelope: Mapping[str, Array] = {}
    chosen: dict[int, Mapping[str, Any]] = {}
    for block in blocks:
        for first, values in block.chosen.items():
            if values != next(reversed(chosen.values()), None):
                chosen[first] = values
        envelope = widened(envelope, block.envelope)
        first = block.rows[0]["row"] - 1
        for name, column in columns.items():
            cells, missing = (row.get(name) for row in block.rows), _missing(name)
            column[first : first + len(block.rows)] = [missing if v is None else v for v in cells]
    notes = {name: columns.pop(name) for name in NOTES}
    spec = study.spec
    axes = {key: list(values) for key, values in study.axes}
    keys = {key: key if key in columns else "gamma" for key in study.keys}
    channels = [*output_labels(spec), *spec.plant.inputs]
    saved = SavedStudy(
        study.text,
        spec.name,
        axes,
        study.samples,
        study.seed,
        keys,
        channels,
        columns,
        envelope,
        chosen,
    )
    return saved, notes
