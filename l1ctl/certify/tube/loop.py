"""Propagate cells through a loop's steps: "The algorithm" in docs/theory/tube.md."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.coverage import REAL_LAW, named, uncovered
from l1ctl.certify.tube.cells import SPANS, Cells
from l1ctl.certify.tube.continuous import continuous_schedule
from l1ctl.certify.tube.enclosure import FINE, GROWS, SLEWS, Enclosure, Hint, enclose
from l1ctl.certify.tube.parts import Parts
from l1ctl.certify.tube.ranges import NotCovered, Ranges
from l1ctl.certify.tube.sampled import sampled_schedule
from l1ctl.certify.tube.schedule import Method, Schedule
from l1ctl.certify.tube.sets import Sets, outer, root_traces
from l1ctl.design.result import Design
from l1ctl.law.rates import regressor_sizes
from l1ctl.lti.network import indices

COVERS = REAL_LAW | named(
    spec="varying_omega actuator_measured",
    plant="ode dead_time feedback=observer observer",
    uncertainty="unmatched",
    gains="integral",
    adaptation="sample_time",
    effects="input_delay measurement_delay noise noise_bound quantization actuator_lag actuator "
    "saturation rate_limit",
    law="L K_i actuator measured",
)
_ELLIPSOIDS, _REDUCE_EVERY, _SCORE_EVERY, _HORIZONS = 8, 4, 16, 6
# A cell is given up where a state's bound is this many times its size in simulated runs.
_HOPELESS = 100.0


class TubeLoop:
    """A loop's steps. `scales`, the typical sizes of x, x_extra and u, affect only tightness."""

    def __init__(
        self, design: Design, ranges: Ranges, scales: Mapping[str, Array], method: Method
    ) -> None:
        spec, self.ranges, self.method = design.spec, ranges, method
        self.parts = Parts(design, ranges, method.follows, method.projects)
        self.t_end, T = spec.simulation.t_end or 0.0, spec.adaptation.sample_time
        if T:
            self.schedule = sampled_schedule(self.parts, self.t_end, method, T)
        else:
            self.schedule = continuous_schedule(self.parts, self.t_end, method.shrink)
        self.steps, shown = self.schedule.steps, self.schedule.shown
        self.places = np.hstack(list(shown.values())).astype(int)
        sizes = {name: len(places) for name, places in shown.items()}
        ends = zip(sizes, np.cumsum(list(sizes.values())), strict=True)
        self.columns = {name: slice(end - sizes[name], end) for name, end in ends}
        self.axes = np.flatnonzero(ranges.box[0] < ranges.box[1])
        self.n, self._limit = len(self.steps[0].step.Phi), _HOPELESS * scales["x"]
        self._weights = _reduction_weights(self.parts, self.schedule, scales)
        self._metrics = self._weights.sum(axis=1)
        self._kinds = sorted({kind for step in self.schedule.period for kind in step.terms.kinds})

    def cost(self, cells: int) -> float:
        """Return the work of the whole run for so many cells, in units of a millisecond or two."""
        sizes = np.array([step.D.shape for step in self.schedule.period]).T
        (signals, terms), n = sizes, self.n
        each = np.mean(n**2 * (n + signals) + terms**2 * (terms + n + signals) / 8) / 400_000
        return len(self.steps) * (
            1.2 + self.method.follows + 12 * self.method.projects + cells * float(each)
        )

    def begin(self, boxes: Array) -> Cells:
        """Return a cell for each box of cases, with the box as its zonotope and no ellipsoids."""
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
        sets = Sets(cells.points, cells.shapes)[live]
        hints: dict[object, Hint] = {}  # one for each kind of step
        for index in range(first, last):
            if not len(live):
                break
            step = self.steps[index].step
            enclosure = self._enclosure(index, sets, cells.chord_errors[live], hints)
            if not (kept := enclosure.fault == FINE).all():
                cells.fault[live] = enclosure.fault
                live, sets, enclosure = live[kept], sets[kept], enclosure[kept]
                hints = {key: Hint(*(part[kept] for part in hint)) for key, hint in hints.items()}
                if not len(live):
                    break
            self._record(cells, live, index, enclosure)
            phase = index % len(self._weights)
            sets = enclosure.image(step, sets, self._metrics[phase])
            # Each kind of term has its own ellipsoid, as they spread in different directions.
            for slot, kind in enumerate(self._kinds):
                if (terms := step.terms.of_kind[kind]).size:
                    enclosure.add_errors(step, terms, sets, slot, self._metrics[phase])
            if index % _REDUCE_EVERY == 0:
                sets.reduce_order(len(self._kinds), self._weights[phase])
        cells.points[live], cells.shapes[live] = sets.points, sets.shapes
        return cells

    def _enclosure(self, index: int, sets: Sets, past: Array, hints: dict) -> Enclosure:
        """Enclose one step, and update `hints`. The `past` chord errors bound the delays' terms."""
        (step, start, end), lines = self.steps[index], self.schedule.lines
        offsets = np.zeros((len(past), len(step.ellipsoids)))
        if lines and index:
            offsets[:, lines.terms] = past[:, np.subtract(lines.steps, 1), range(past.shape[2])]
        hint = hints.get(step.terms)
        result, hints[step.terms] = enclose(step, sets, (start, end), hint, offsets)
        if step.length:
            is_large = np.abs(result.box[:, :, self.schedule.shown["x"]]) > self._limit
            result.fault[is_large.any(axis=(1, 2)) & (result.fault == FINE)] = GROWS
            for place, limit in self.schedule.slopes.items():
                is_steep = np.abs(result.box[:, :, place]).max(axis=1) > limit
                result.fault[is_steep & (result.fault == FINE)] = SLEWS
        return result

    def _record(self, cells: Cells, live: np.ndarray, index: int, enclosure: Enclosure) -> None:
        """Enter a step's box in the record of each span of time that the step touches."""
        (step, start, end), lines = self.steps[index], self.schedule.lines
        size = np.abs(enclosure.box[:, :, self.parts.sigma[step.terms]]).max(axis=(1, 2), initial=0)
        box = np.empty((len(live), 2, len(self.places) + 1))
        box[:, 0], box[:, 1], box[:, 0, -1], box[:, 1, -1] = np.inf, -np.inf, -size, size
        if step.length:
            box[:, :, :-1], cells.reached[live] = enclosure.box[:, :, self.places], end
            if not self.parts.actuator.dynamics:  # its output cannot pass its limits
                applied = box[:, :, self.columns["u_applied"]]
                np.clip(applied, *self.parts.diagram.actuator.limits.T, out=applied)
        for span in range(self.span(start * (1 - 1e-12)), self.span(end * (1 + 1e-12)) + 1):
            cells.record[live, span, 0] = np.minimum(cells.record[live, span, 0], box[:, 0])
            cells.record[live, span, 1] = np.maximum(cells.record[live, span, 1], box[:, 1])
        if lines and index:
            newest = enclosure.chord_errors[:, lines.sources]
            cells.chord_errors[live] = np.hstack([newest[:, None], cells.chord_errors[live, :-1]])
        if index and index // len(self.schedule.period) % _SCORE_EVERY == 1:
            cells.scores[live] += self._split_scores(index, enclosure)

    def _split_scores(self, index: int, enclosure: Enclosure) -> Array:
        """Return how much halving each axis of a cell would reduce this step's error."""
        (step, start, end), box = self.steps[index], enclosure.box
        weights = root_traces(step.ellipsoids, self._metrics[index % len(self._metrics), None])[
            :, 0
        ]
        less = np.pad(enclosure.shares / 2, ((0, 0), (1, 0), (0, 0)))
        boxes = np.array([box[:, :1] + less, box[:, 1:] - less])  # whole, then each axis halved
        boxes = boxes.reshape(2, len(box) * less.shape[1], -1)
        errors = step.terms.linearize(boxes, (start, end)).error @ weights
        errors = np.nan_to_num(errors).reshape(less.shape[:2])
        # The square root keeps the last steps of a diverging cell from dominating its score.
        return (errors[:, :1] - errors[:, 1:]) / np.sqrt(errors[:, :1] + 1e-300)

    def span(self, t: float) -> int:
        return min(int(t / self.t_end * SPANS), SPANS - 1)


def check_covered(design: Design) -> None:
    """Raise NotCovered if the loop has a feature that a tube cannot follow."""
    for reason in uncovered(design, COVERS, "a tube does"):
        raise NotCovered(reason.key, reason.text)


@np.errstate(all="ignore")
def _reduction_weights(parts: Parts, schedule: Schedule, scales: Mapping[str, Array]) -> Array:
    """Return weights for order reduction after each step of the period.

    They are forms in z for its effect on x, u and any rate limit's travel, now and later.
    """
    period, units = schedule.period, np.eye(sum(parts.sizes.values()))
    sizes = np.hstack([scales["x"], scales["x_extra"], 2 * scales["u"], 2 * scales["u"]])
    x_rows = units[indices(parts.sizes, ["x", "extra"])]
    u_rows = period[-1].C[[*schedule.shown["u"], *schedule.shown["u_applied"]]]
    now = np.vstack([x_rows, u_rows]) / sizes[:, None]
    for step in period:
        for _, signal, travel in step.terms.travels:
            lags = units[indices(parts.sizes, ["drive"])][: len(parts.actuator.lagging)]
            now = np.vstack([now, step.C[signal] / travel.reach, lags / travel.reach])
    ahead = np.linalg.multi_dot([units, *(step.Phi for step in reversed(period))])
    rounds = len(schedule.steps) / len(period)
    powers = np.unique(np.geomspace(2, max(2, rounds / 8), _HORIZONS).astype(int))
    later = (now @ np.linalg.matrix_power(ahead, power) for power in powers)
    forms = outer(np.vstack([now, *(rows for rows in later if (np.abs(rows) < 1e30).all())]))
    # An error in an estimate counts as the error in σ̂ that changes η̂ as much.
    if count := len(parts.estimates.start):
        sigma, *estimates = indices(parts.sizes, ["law"])[-count - 1 :]
        regressor = max(regressor_sizes(parts.c, scales["x"].max(), scales["u"].max()))
        weight = forms[:, sigma, sigma].sum() * regressor**2
        forms = np.vstack([forms, weight * outer(units[estimates])])
    # Within a sample, a state counts by what it has become at the sample's end.
    phases = [forms]
    for step in period[:0:-1]:
        phases.insert(0, step.Phi.T @ phases[0] @ step.Phi)
    # A small weight on every state keeps those that affect neither x nor u bounded.
    return np.array([[*forms, 1e-12 * units / sizes.max() ** 2] for forms in phases])
