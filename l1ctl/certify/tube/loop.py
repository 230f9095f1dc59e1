"""A design's whole loop, ready to carry cells of cases through time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.coverage import BASIC, named, uncovered
from l1ctl.certify.hardware import unbounded_noise
from l1ctl.certify.tube.cells import SPANS, Cells
from l1ctl.certify.tube.continuous import continuous_schedule
from l1ctl.certify.tube.enclosure import FINE, GROWS, Enclosed, Hint, enclose
from l1ctl.certify.tube.joining import features
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered, Ranges
from l1ctl.certify.tube.sampled import sampled_schedule
from l1ctl.certify.tube.sets import Sets, roots
from l1ctl.certify.tube.steps import Step
from l1ctl.design.result import Design

COVERS = BASIC | named(
    spec="varying_omega actuator_measured",
    plant="ode feedback=observer observer",
    uncertainty="unmatched",
    gains="integral",
    adaptation="sample_time",
    effects="input_delay measurement_delay noise noise_bound quantization actuator_lag actuator "
    "saturation rate_limit",
    law="L K_i actuator measured",
)
_ELLIPSOIDS, _JOIN_EVERY, _SCORE_EVERY = 8, 4, 16
# A cell is given up where a state's bound is this many times its size in simulated runs.
_HOPELESS = 100.0


class Method(NamedTuple):
    shrink: int = 1  # how many times shorter the steps are than the loop's modes suggest
    follows: bool = False  # whether ω̂ and θ̂ are followed as states, or only bounded by their sets


class TubeLoop:
    """`scales` has the usual size of each entry of x, x_extra and u. No bound rests on them."""

    def __init__(
        self, design: Design, ranges: Ranges, scales: Mapping[str, Array], method: Method
    ) -> None:
        spec, self.ranges, self.method = design.spec, ranges, method
        self.parts = Parts(design, ranges, method.follows)
        self.t_end, T = spec.simulation.t_end or 0.0, spec.adaptation.sample_time
        if T:
            self.schedule = sampled_schedule(self.parts, self.t_end, method.shrink, T)
        else:
            self.schedule = continuous_schedule(self.parts, self.t_end, method.shrink)
        self.steps, shown = self.schedule.steps, self.schedule.shown
        self.places = np.hstack(list(shown.values())).astype(int)
        ends = np.cumsum([len(places) for places in shown.values()])
        self.columns = {
            k: slice(end - len(shown[k]), end) for k, end in zip(shown, ends, strict=True)
        }
        self.axes = np.flatnonzero(ranges.box[0] < ranges.box[1])
        self.n, self._limit = len(self.steps[0].step.Phi), _HOPELESS * scales["x"]
        self._features = features(self.parts, self.schedule, scales)
        self._metric = self._features.sum(axis=0)
        self._kinds = sorted({kind for step in self.schedule.period for kind in step.terms.kinds})

    def cost(self, cells: int) -> float:
        """Of the whole run, in units of a millisecond or two."""
        sizes = np.array([step.D.shape for step in self.schedule.period]).T
        (signals, terms), n = sizes, self.n
        each = np.mean(n**2 * (n + signals) + terms**2 * (terms + n + signals) / 8) / 160_000
        return len(self.steps) * (1.2 + self.method.follows + cells * float(each))

    def begin(self, boxes: Array) -> Cells:
        count, lines = len(boxes), self.schedule.lines
        points = np.zeros((count, 1 + len(self.axes), self.n))
        points[:, 0, 0], points[:, 0, 1 : 1 + boxes.shape[2]] = 1.0, boxes.mean(axis=1)
        radii = (boxes[:, 1] - boxes[:, 0]) / 2
        points[:, 1 + np.arange(len(self.axes)), 1 + self.axes] = radii[:, self.axes]
        record = np.empty((count, SPANS, 2, len(self.places) + 1))
        record[:, :, 0], record[:, :, 1] = np.inf, -np.inf
        return Cells(
            boxes,
            points,
            np.zeros((count, _ELLIPSOIDS + len(self._kinds), self.n, self.n)),
            np.zeros((count, max(lines.steps), len(lines.steps)) if lines else (count, 0, 0)),
            record,
            np.zeros((count, len(self.axes))),
            np.full(count, FINE),
            np.zeros(count),
        )

    @np.errstate(all="ignore")
    def carry(self, given: Cells, first: int, last: int) -> Cells:
        """Take the steps from `first` up to `last`. A cell that fails stays where it failed."""
        cells = given[np.arange(len(given))]
        live = np.flatnonzero(cells.fault == FINE)
        sets, lines = Sets(cells.points, cells.shapes)[live], self.schedule.lines
        hints: dict[object, Hint] = {}
        for index in range(first, last):
            if not len(live):
                break
            (step, *times), offsets = (
                self.steps[index],
                np.zeros(len(self.steps[index].step.ellipsoids)),
            )
            if lines and index:
                offsets = np.tile(offsets, (len(live), 1))
                past = cells.chord_errors[live]
                offsets[:, lines.terms] = past[:, np.subtract(lines.steps, 1), range(past.shape[2])]
            start, end = times
            found, hints[step.terms] = enclose(
                step, sets, (start, end), hints.get(step.terms), offsets
            )
            if step.length:
                is_large = np.abs(found.box[:, :, self.schedule.shown["x"]]) > self._limit
                found.fault[is_large.any(axis=(1, 2)) & (found.fault == FINE)] = GROWS
            if not (kept := found.fault == FINE).all():
                cells.fault[live] = found.fault
                live, sets, found = live[kept], sets[kept], found[kept]
                hints = {key: Hint(*(part[kept] for part in hint)) for key, hint in hints.items()}
                if not len(live):
                    break
            self._note(cells, live, index, found)
            sets = sets.linear_map(found.maps)
            for slot, kind in enumerate(self._kinds):
                if (terms := step.terms.of_kind[kind]).size:
                    sets.minkowski_sum(
                        slot, found.errors[:, terms], step.ellipsoids[terms], self._metric
                    )
            if index % _JOIN_EVERY == 0:
                sets.reduce_order(len(self._kinds), self._features)
        cells.points[live], cells.shapes[live] = sets.points, sets.shapes
        return cells

    def _note(self, cells: Cells, live: np.ndarray, index: int, found: Enclosed) -> None:
        (step, start, end), lines = self.steps[index], self.schedule.lines
        size = np.abs(found.box[:, :, self.parts.sigma[step.terms]]).max(axis=(1, 2), initial=0)
        box = np.empty((len(live), 2, len(self.places) + 1))
        box[:, 0], box[:, 1], box[:, 0, -1], box[:, 1, -1] = np.inf, -np.inf, -size, size
        if step.length:
            box[:, :, :-1], cells.reached[live] = found.box[:, :, self.places], end
            if not self.parts.actuator.dynamics:  # its output cannot pass its limits
                applied = box[:, :, self.columns["u_applied"]]
                np.clip(applied, *self.parts.actuator.limits.T, out=applied)
        for span in range(self.span(start * (1 - 1e-12)), self.span(end * (1 + 1e-12)) + 1):
            cells.record[live, span, 0] = np.minimum(cells.record[live, span, 0], box[:, 0])
            cells.record[live, span, 1] = np.maximum(cells.record[live, span, 1], box[:, 1])
        if lines and index:
            newest = found.chord_errors[:, lines.sources]
            cells.chord_errors[live] = np.hstack([newest[:, None], cells.chord_errors[live, :-1]])
        if index and index // len(self.schedule.period) % _SCORE_EVERY == 1:
            self._score(cells, live, step, (start, end), found)

    def _score(
        self,
        cells: Cells,
        live: np.ndarray,
        step: Step,
        times: tuple[float, float],
        found: Enclosed,
    ) -> None:
        weights = roots(step.ellipsoids, self._metric[None])[:, 0]
        less = np.pad(found.shares / 2, ((0, 0), (1, 0), (0, 0)))
        boxes = np.array([found.box[:, :1] + less, found.box[:, 1:] - less])
        errors = (
            step.terms.relation(boxes.reshape(2, len(live) * less.shape[1], -1), times).error
            @ weights
        )
        errors = np.nan_to_num(errors).reshape(less.shape[:2])
        # The root keeps the last steps of a cell that fails from deciding alone.
        cells.scores[live] += (errors[:, :1] - errors[:, 1:]) / np.sqrt(errors[:, :1] + 1e-300)

    def span(self, t: float) -> int:
        return min(int(t / self.t_end * SPANS), SPANS - 1)


def check_covered(design: Design) -> None:
    """Raises NotCovered unless a tube can follow all that the loop has."""
    for reason in (*uncovered(design, COVERS, "a tube does"), *unbounded_noise(design.spec)):
        raise NotCovered(reason.key, reason.text)
