"""Cut the box of cases into cells, until each cell's tube holds and is tight enough.

Cells go through the run in stages that double in length. After each, those that need it are cut,
and their parts catch up from t = 0, so that an early failure costs little. No choice made here
affects soundness, as the cells always cover the box. See "Cells" in docs/theory/tube.md.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.cells import Cells, Goal
from l1ctl.certify.tube.enclosure import FINE
from l1ctl.certify.tube.loop import Method, TubeLoop
from l1ctl.certify.tube.ranges import NotCovered
from l1ctl.design.result import Design

# In the units of `TubeLoop.cost`, and not in seconds, so that every machine gives the same result.
_WORK, _WORK_FOR_TIGHTNESS, _MOST_CELLS = 150_000, 40_000, 1024
_STAGES, _STRETCH = 6, 400
_PROGRESS = 0.8  # cutting goes on while it takes a cell's excess below this share of what it was
# A cell that is looser than this is worth all the work allowed, and a single case another method.
_TOO_LOOSE = 0.35
_NEAR_LIMIT = 0.25

Carry = Callable[[TubeLoop, Cells, int, int], Cells]


@dataclass(frozen=True)
class Refined:
    loop: TubeLoop
    cells: Cells  # they cover every case
    failed: Cells | None  # a single case that has no tube, so that no cutting can help
    out_of_work: bool  # whether something was left untried for the work that it would take


def methods_for(design: Design, rates: Array) -> list[Method]:
    """Return the methods in the order to try, for inputs that reach these simulated `rates`."""
    actuator, travels = design.diagram.actuator, [False]
    limits = np.where(actuator.speed > 0, actuator.rate_limit, np.inf)
    if design.spec.adaptation.sample_time and np.isfinite(limits).any():
        # Solving a whole sample has errors in proportion to the limit, so it suits a near one.
        travels = [True, False] if (rates > _NEAR_LIMIT * limits).any() else [False, True]
    return [Method(*ways) for ways in itertools.product((1, 2, 4, 8), (False, True), travels)]


class Refinement:
    """The search for cells and a `Method` that meet the goal. `effort` scales the work allowed."""

    def __init__(
        self,
        loops: Callable[[Method], TubeLoop],
        carry: Carry,
        methods: Sequence[Method],
        goal: Goal,
        effort: float,
        progress: Callable[[float], None],
    ) -> None:
        self.loops, self.carry, self.progress, self.effort = loops, carry, progress, effort
        self.methods, self.goal, self.loop = methods, goal, loops(methods[0])
        self.spent = self.ahead = self.shown = 0.0  # work done, work foreseen, progress shown
        self.failed: Cells | None = None
        self.fallback: tuple[TubeLoop, Goal] | None = None
        self.out_of_work = self.keeps_method = False

    def run(self) -> Refined:
        first = self.attempt()
        if (first.cells.fault == FINE).all() or not self.fallback:
            return first
        # A costlier method, chosen only to tighten the tube, failed later on. Return to the first.
        (self.loop, self.goal), self.failed, self.keeps_method = self.fallback, None, True
        self.spent = min(self.spent, self.effort * _WORK / 2)
        return max(self.attempt(), first, key=lambda refined: refined.cells.reached.min())

    def attempt(self) -> Refined:
        """Take the cells through the stages, each of which ends at the share `part` of the run."""
        whole = self.loop.ranges.box[None]
        # `parents` holds, for each cell, the looseness of the cell that it was cut from.
        cells, parents, done = self.loop.begin(whole), np.full(1, np.inf), 0.0
        for part in 0.5 ** np.arange(_STAGES)[::-1]:
            cells, done = self.carried(self.loop, cells, done, part), part
            while not self.failed and len(chosen := self._select(cells, parents, part)):
                kept = np.delete(np.arange(len(cells)), chosen)
                new, single = self._split(cells, chosen, part)
                inherited = self.goal.excess(cells)[1][chosen].repeat(len(new) // len(chosen))
                cells, parents = cells[kept].plus(new), np.hstack([parents[kept], inherited])
                if self.changes_method(single, part):
                    cells = self.carried(self.loop, self.loop.begin(whole), 0.0, part)
                    parents = np.full(1, np.inf)
            if (cells.fault != FINE).any():
                break
        return Refined(self.loop, cells, self.failed, self.out_of_work)

    def _split(self, cells: Cells, chosen: np.ndarray, part: float) -> tuple[Cells, Cells]:
        """Return the chosen cells' parts, and one hard case that shows the best that cuts give."""
        boxes = _cut(cells[chosen], self.loop)
        singles = hardest_cases(self.goal, cells, self.loop)
        self.ahead = (1 - part) * self.loop.cost(len(cells) - len(chosen) + len(boxes))
        new = self.carried(self.loop, self.loop.begin(np.vstack([boxes, singles])), 0, part)
        tried = new[np.arange(len(boxes), len(new))]
        return new[np.arange(len(boxes))], tried[np.array([_worst(self.goal, tried)])]

    def _select(self, cells: Cells, parents: Array, part: float) -> np.ndarray:
        """Return the cells to cut: all that break a requirement, and loose ones as work allows."""
        pieces, cost = 2 ** _cuts(self.loop), self.loop.cost
        violation, looseness = self.goal.excess(cells)

        def is_affordable(count: int, work: float) -> bool:
            total = len(violation) + (pieces - 1) * count
            needed = part * cost(pieces * count) + (1 - part) * cost(total)
            return self.spent + needed <= work * self.effort and total <= _MOST_CELLS * self.effort

        count = int((violation > 0).sum())
        if count and not is_affordable(count, _WORK):
            self.out_of_work, self.goal = True, self.goal.unconstrained()
            return np.zeros(0, int)
        # A loose cell is cut again if the last cut helped, or if a later stage has made it looser.
        may_help = (looseness < _PROGRESS * parents) | (looseness > parents / _PROGRESS + 0.02)
        is_wanted = (violation > 0) | ((looseness > 0) & may_help)
        very_loose = (is_wanted & (looseness > _TOO_LOOSE)).sum()
        while count < is_wanted.sum() and is_affordable(
            count + 1, _WORK if count < very_loose else _WORK_FOR_TIGHTNESS
        ):
            count += 1
        return np.lexsort([np.where(is_wanted, -looseness, 0), violation <= 0])[:count]

    def changes_method(self, single: Cells, part: float) -> bool:
        """Try costlier methods on a single case, and return whether one was adopted.

        The goal is relaxed to what that case attains. If it has no tube at all, `failed` is set.
        """
        before, best = self.loop, self._excess(single)
        results, reachable = {before.method: best}, self._attainable(single)
        for method in self.methods[self.methods.index(before.method) + 1 :]:
            is_good = best.violation <= 0 and best.looseness <= _TOO_LOOSE
            if is_good or (self.keeps_method and best.violation < np.inf):
                break
            # Shorter steps are tried for as long as they help.
            last, first = (results.get(method._replace(shrink=method.shrink // k)) for k in (2, 4))
            if first and not (last and last.improves_on(first)):
                continue
            try:
                loop = self.loops(method)
            except NotCovered:  # the loop would be too large
                continue
            work = _WORK if best.violation > 0 else _WORK_FOR_TIGHTNESS
            if self.spent + (1 + part) * loop.cost(4) > self.effort * work:
                self.out_of_work |= best.violation > 0
                continue
            again = self.carried(loop, loop.begin(single.boxes), 0.0, part)
            results[method] = self._excess(again)
            if results[method].improves_on(best):
                self.loop, single, best = loop, again, results[method]
        if single.fault[0] != FINE:
            self.failed, self.loop = single, before
            return False
        if self.loop is not before and results[before.method].violation < np.inf:
            self.fallback = self.fallback or (before, reachable)
        self.goal = self._attainable(single)
        return self.loop is not before

    def _attainable(self, single: Cells) -> Goal:
        goal = self.goal.attainable(single)
        # With σ̂ outside its set nothing is proved, and the tube only shows how much room it needs.
        is_lost = goal.required[1, -1] == np.inf and self.loop.parts.design.adaptation.sigma_max
        return goal.unconstrained() if is_lost else goal

    def _excess(self, single: Cells) -> "_Excess":
        violation, looseness = self.goal.excess(single)
        return _Excess(violation.item(), looseness.item(), single.reached.item())

    def carried(self, loop: TubeLoop, cells: Cells, start: float, end: float) -> Cells:
        """Return the cells taken from the share `start` of the run to `end`, reporting progress."""
        first, last = (round(part * len(loop.steps)) for part in (start, end))
        for begin in range(first, last, _STRETCH):
            if not (live := int((cells.fault == FINE).sum())):
                break
            stop, each = min(begin + _STRETCH, last), loop.cost(live) / len(loop.steps)
            cells = self.carry(loop, cells, begin, stop)
            self.spent += each * (stop - begin)
            in_stage = each * (last - stop) + self.ahead * (not start)
            left = max(each * (len(loop.steps) - stop), in_stage)
            self.shown = max(self.shown, min(self.spent / (self.spent + left), end + 0.2))
            self.progress(self.shown)
        return cells


class _Excess(NamedTuple):
    """How far a single case's tube goes beyond the goal, and how long it lasts."""

    violation: float
    looseness: float
    reached: float

    def improves_on(self, other: "_Excess") -> bool:
        """Return whether the excess fell by 40%, or the tube lasts 20% longer."""
        if other.violation == np.inf:
            return self.violation < np.inf or self.reached >= 1.2 * other.reached
        if other.violation > 0:
            return self.violation < 0.6 * other.violation
        return self.violation <= 0 and self.looseness < 0.6 * other.looseness


def _worst(goal: Goal, cells: Cells) -> int:
    violation, looseness = goal.excess(cells)
    return int(np.lexsort([-looseness, cells.reached, -np.maximum(violation, 0)])[0])


def hardest_cases(goal: Goal, cells: Cells, loop: TubeLoop) -> Array:
    """Return the middle of the worst cell and its outermost corner, each as a cell of no width."""
    box, whole = cells.boxes[_worst(goal, cells)], loop.ranges.box
    middle = box.mean(axis=0)
    return np.array([[middle] * 2, [np.where(middle > whole.mean(axis=0), box[1], box[0])] * 2])


def _cuts(loop: TubeLoop) -> int:
    return min(2, len(loop.axes))


def _cut(cells: Cells, loop: TubeLoop) -> Array:
    """Return the boxes bisected across the axes that add most error, each cell's parts in a row."""
    boxes, axes = cells.boxes, loop.axes
    shares = np.diff(boxes[:, :, axes], axis=1)[:, 0] / np.diff(loop.ranges.box[:, axes], axis=0)
    scores = np.maximum(cells.scores, 0)
    # An axis's relative width counts too, so that none is neglected where scores are zero.
    scores = scores / (scores.sum(axis=1, keepdims=True) + 1e-300) + 0.05 * shares
    for _ in range(_cuts(loop)):
        best, every = scores.argmax(axis=1), np.arange(len(boxes))
        scores[every, best] /= 2
        halves, middle = boxes.repeat(2, axis=0), boxes[every, :, axes[best]].mean(axis=1)
        halves[2 * every, 1, axes[best]] = halves[2 * every + 1, 0, axes[best]] = middle
        boxes, scores = halves, scores.repeat(2, axis=0)
    return boxes
