"""Cut the box of cases into cells, until each cell's tube holds and is tight enough.

Cells go through the run in stages that double in length. After each, those that need it are cut,
and their parts catch up from t = 0, so that an early failure costs little.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.cells import Cells, Goal
from l1ctl.certify.tube.enclosure import FINE
from l1ctl.certify.tube.loop import Method, TubeLoop
from l1ctl.certify.tube.ranges import NotCovered

# In the units of `TubeLoop.cost`, and not in seconds, so that every machine gives the same result.
_WORK, _WORK_FOR_TIGHTNESS, _MOST_CELLS = 150_000, 40_000, 1024
_STAGES, _STRETCH = 6, 400
_PROGRESS = 0.8  # cutting goes on while it takes a cell's excess below this share of what it was
_TOO_LOOSE = 0.5  # a single case that misses the wish by more than this asks for another method
METHODS = [Method(shrink, follows) for shrink in (1, 2, 4, 8) for follows in (False, True)]

Carry = Callable[[TubeLoop, Cells, int, int], Cells]


@dataclass(frozen=True)
class Refined:
    loop: TubeLoop
    cells: Cells  # they cover every case
    failed: Cells | None  # a single case that has no tube, so that no cutting can help
    out_of_work: bool  # whether something was left untried for the work that it would take


class Refinement:
    """`effort` scales the work that is allowed."""

    def __init__(
        self,
        loops: Callable[[Method], TubeLoop],
        carry: Carry,
        goal: Goal,
        effort: float,
        progress: Callable[[float], None],
    ) -> None:
        self.loops, self.carry, self.progress, self.effort = loops, carry, progress, effort
        self.goal, self.loop = goal, loops(METHODS[0])
        self.spent = self.ahead = self.shown = 0.0
        self.failed: Cells | None = None
        self.fallback: tuple[TubeLoop, Goal] | None = None
        self.out_of_work = self.is_settled = False

    def run(self) -> Refined:
        first = self.attempt()
        if (first.cells.fault == FINE).all() or not self.fallback:
            return first
        # The dearer method was only to tighten the tube, and has lost it. So ask for less.
        (self.loop, self.goal), self.failed, self.is_settled = self.fallback, None, True
        self.spent = min(self.spent, self.effort * _WORK / 2)
        return max(self.attempt(), first, key=lambda found: found.cells.reached.min())

    def attempt(self) -> Refined:
        whole = self.loop.ranges.box[None]
        cells, parents, done = self.loop.begin(whole), np.full(1, np.inf), 0.0
        for part in 0.5 ** np.arange(_STAGES)[::-1]:
            cells, done = self.carried(self.loop, cells, done, part), part
            while not self.failed:
                must, wish = self.goal.excess(cells)
                if not len(chosen := self.chosen(must, wish, parents, part)):
                    break
                boxes, kept = (
                    _cut(cells[chosen], self.loop),
                    np.delete(np.arange(len(cells)), chosen),
                )
                # Single cases of the worst cell show what cutting can reach at best.
                singles = _singles(cells.boxes[_worst(self.goal, cells)], whole[0])
                self.ahead = (1 - part) * self.loop.cost(len(kept) + len(boxes))
                new = self.carried(self.loop, self.loop.begin(np.vstack([boxes, singles])), 0, part)
                new, tried = new[np.arange(len(boxes))], new[np.arange(len(boxes), len(new))]
                cells = cells[kept].plus(new)
                parents = np.hstack([parents[kept], wish[chosen].repeat(len(boxes) // len(chosen))])
                if self.changes_method(tried[np.array([_worst(self.goal, tried)])], part):
                    cells = self.carried(self.loop, self.loop.begin(whole), 0.0, part)
                    parents = np.full(1, np.inf)
            if (cells.fault != FINE).any():
                break
        return Refined(self.loop, cells, self.failed, self.out_of_work)

    def chosen(self, must: Array, wish: Array, parents: Array, part: float) -> np.ndarray:
        """The cells to cut: all that break what they must keep, and loose ones as work allows."""
        pieces, cost = 2 ** _cuts(self.loop), self.loop.cost

        def is_affordable(count: int, work: float) -> bool:
            total = len(must) + (pieces - 1) * count
            needed = part * cost(pieces * count) + (1 - part) * cost(total)
            return self.spent + needed <= work * self.effort and total <= _MOST_CELLS * self.effort

        count = int((must > 0).sum())
        if count and not is_affordable(count, _WORK):
            self.out_of_work, self.goal = True, self.goal.given_up()
            return np.zeros(0, int)
        # A later stage can bring a looseness that no cut has been tried on.
        is_new = (wish < _PROGRESS * parents) | (wish > parents / _PROGRESS + 0.02)
        is_wanted = (must > 0) | ((wish > 0) & is_new)
        while count < is_wanted.sum() and is_affordable(count + 1, _WORK_FOR_TIGHTNESS):
            count += 1
        return np.lexsort([np.where(is_wanted, -wish, 0), must <= 0])[:count]

    def changes_method(self, single: Cells, part: float) -> bool:
        """Whether a dearer method does better for this case. What none can do is given up."""
        before, best = self.loop, self._miss(single)
        results, reachable = {before.method: best}, self._within_reach(single)
        for method in METHODS[METHODS.index(before.method) + 1 :]:
            is_good = best.must <= 0 and best.wish <= _TOO_LOOSE
            if is_good or (self.is_settled and best.must < np.inf):
                break
            # Shorter steps are tried for as long as they help.
            last, first = (results.get(Method(method.shrink // k, method.follows)) for k in (2, 4))
            if (first and not (last and last.beats(first))) or not (loop := self._loop(method)):
                continue
            work = _WORK if best.must > 0 else _WORK_FOR_TIGHTNESS
            if self.spent + (1 + part) * loop.cost(4) > self.effort * work:
                self.out_of_work |= best.must > 0
                continue
            again = self.carried(loop, loop.begin(single.boxes), 0.0, part)
            results[method] = self._miss(again)
            if results[method].beats(best):
                self.loop, single, best = loop, again, results[method]
        if single.fault[0] != FINE:
            self.failed, self.loop = single, before
            return False
        if self.loop is not before and results[before.method].must < np.inf:
            self.fallback = self.fallback or (before, reachable)
        self.goal = self._within_reach(single)
        return self.loop is not before

    def _within_reach(self, single: Cells) -> Goal:
        goal = self.goal.within_reach(single)
        # With σ̂ outside its set nothing is proved, and the tube only shows how much room it needs.
        is_lost = goal.must[1, -1] == np.inf and self.loop.parts.design.adaptation.sigma_max
        return goal.given_up() if is_lost else goal

    def _miss(self, single: Cells) -> "_Miss":
        must, wish = self.goal.excess(single)
        return _Miss(must.item(), wish.item(), single.reached.item())

    def _loop(self, method: Method) -> TubeLoop | None:
        with contextlib.suppress(NotCovered):  # it would be too large
            return self.loops(method)
        return None

    def carried(self, loop: TubeLoop, cells: Cells, start: float, end: float) -> Cells:
        """From one part of the run to another."""
        first, last = (round(part * len(loop.steps)) for part in (start, end))
        for begin in range(first, last, _STRETCH):
            if not (live := int((cells.fault == FINE).sum())):
                break
            stop, each = min(begin + _STRETCH, last), loop.cost(live) / len(loop.steps)
            cells = self.carry(loop, cells, begin, stop)
            self.spent += each * (stop - begin)
            left = max(
                each * (len(loop.steps) - stop), each * (last - stop) + self.ahead * (not start)
            )
            self.shown = max(self.shown, min(self.spent / (self.spent + left), end + 0.2))
            self.progress(self.shown)
        return cells


class _Miss(NamedTuple):
    """How far a single case's tube goes beyond the goal, and how long it lasts."""

    must: float
    wish: float
    reached: float

    def beats(self, other: "_Miss") -> bool:
        """Clearly so."""
        if other.must == np.inf:
            return self.must < np.inf or self.reached >= 1.2 * other.reached
        if other.must > 0:
            return self.must < 0.6 * other.must
        return self.must <= 0 and self.wish < 0.6 * other.wish


def _worst(goal: Goal, cells: Cells) -> int:
    must, wish = goal.excess(cells)
    return int(np.lexsort([-wish, cells.reached, -np.maximum(must, 0)])[0])


def _singles(box: Array, whole: Array) -> Array:
    """The middle of a cell and its outermost corner, each as a cell."""
    middle = box.mean(axis=0)
    return np.array([[middle] * 2, [np.where(middle > whole.mean(axis=0), box[1], box[0])] * 2])


def _cuts(loop: TubeLoop) -> int:
    return min(2, len(loop.axes))


def _cut(cells: Cells, loop: TubeLoop) -> Array:
    """Across the axes that add most to each cell's error. A cell's parts stay together."""
    boxes, axes = cells.boxes, loop.axes
    shares = np.diff(boxes[:, :, axes], axis=1)[:, 0] / np.diff(loop.ranges.box[:, axes], axis=0)
    scores = np.maximum(cells.scores, 0)
    # With nothing to go by, and so that no axis is neglected for ever, the widest counts too.
    scores = scores / (scores.sum(axis=1, keepdims=True) + 1e-300) + 0.05 * shares
    for _ in range(_cuts(loop)):
        best, every = scores.argmax(axis=1), np.arange(len(boxes))
        scores[every, best] /= 2
        halves, middle = boxes.repeat(2, axis=0), boxes[every, :, axes[best]].mean(axis=1)
        halves[2 * every, 1, axes[best]] = halves[2 * every + 1, 0, axes[best]] = middle
        boxes, scores = halves, scores.repeat(2, axis=0)
    return boxes
