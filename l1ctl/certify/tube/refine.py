"""Cut the box of cases into cells, until each cell's tube holds and is tight enough.

Cells go through the run in stages that double in length. After each, those that need it are cut,
and their parts catch up from t = 0, so that an early failure costs little.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.advance import FINE, UNDEFINED
from l1ctl.certify.tube.cells import Cells
from l1ctl.certify.tube.loop import TubeLoop
from l1ctl.certify.tube.ranges import NotCovered

# Work is counted in steps of a single cell, so that the result is the same on every machine.
_WORK, _WORK_FOR_TIGHTNESS, _MOST_CELLS = 150_000, 30_000, 1024
_STAGES, _STRETCH = 6, 400
_PROGRESS = 0.8  # cutting goes on while it takes a cell's excess below this share of what it was
_SHRINKS = (1, 2, 4, 8)

Carry = Callable[[TubeLoop, Cells, int, int], Cells]


@dataclass(frozen=True)
class Goal:
    """Each has a value for every column of a record; the first two a low and a high one."""

    must: Array
    wish: Array
    scale: Array

    def excess(self, cells: Cells) -> Array:
        """cells × (must, wish) × columns: how far the tube lies beyond, in units of `scale`."""
        low, high = cells.record[:, :, 0].min(axis=1), cells.record[:, :, 1].max(axis=1)
        with np.errstate(invalid="ignore"):
            both = [np.fmax(ends[0] - low, high - ends[1]) for ends in (self.must, self.wish)]
        found = np.nan_to_num(np.stack(both, axis=1) / self.scale, nan=-1.0, neginf=-1.0)
        return np.where((cells.fault == FINE)[:, None, None], found, np.inf)


@dataclass(frozen=True)
class Refined:
    loop: TubeLoop
    cells: Cells  # they cover every case
    failed: Cells | None  # a single case that has no tube, so that no cutting can help
    out_of_work: bool


class Refinement:
    """`loops` gives the loop with steps that many times shorter. `effort` scales the work."""

    def __init__(
        self,
        loops: Callable[[int], TubeLoop],
        carry: Carry,
        goal: Goal,
        effort: float,
        progress: Callable[[float], None],
    ) -> None:
        self.loops, self._carry, self.progress, self.effort = loops, carry, progress, effort
        self.goal, self.loop = Goal(goal.must.copy(), goal.wish, goal.scale), loops(1)
        self.spent = self.ahead = self._shown = 0.0
        self.failed: Cells | None = None
        self.out_of_work = False

    def run(self) -> Refined:
        cells, parents = self.loop.begin(self.loop.ranges.box[None]), np.full((1, 2), np.inf)
        done = 0
        for part in 0.5 ** np.arange(_STAGES)[::-1]:
            cells = self.carried(self.loop, cells, done, part)
            while not self.failed:
                excess = self.goal.excess(cells).max(axis=2)
                chosen = self.chosen(cells, excess, parents, part)
                if excess[:, 0].max() == np.inf and self.out_of_work:
                    return Refined(self.loop, cells, None, True)
                if not len(chosen):
                    break
                boxes = _cut(cells[chosen], self.loop)
                # The middle of the worst cell, alone, shows whether cutting can succeed at all.
                worst = np.lexsort([cells.reached, -excess[:, 0]])[0]
                middle = np.tile(cells.boxes[worst].mean(axis=0), (int(excess[worst, 0] > 0), 2, 1))
                self.ahead = self.cost(len(cells) - len(chosen) + len(boxes), 1 - part)
                new = self.carried(self.loop, self.loop.begin(np.vstack([boxes, middle])), 0, part)
                kept = np.setdiff1d(np.arange(len(cells)), chosen)
                cells = cells[kept].plus(new[np.arange(len(boxes))])
                inherited = excess[chosen].repeat(len(boxes) // len(chosen), axis=0)
                parents = np.vstack([parents[kept], inherited])
                if len(middle) and self.needs_shorter_steps(new[np.array([-1])], part):
                    cells = self.carried(self.loop, self.loop.begin(cells.boxes), 0, part)
                    parents[:] = np.inf
            if self.failed:
                break
            done = _steps(self.loop, part)
        return Refined(self.loop, cells, self.failed, self.out_of_work)

    def chosen(self, cells: Cells, excess: Array, parents: Array, part: float) -> np.ndarray:
        """The cells to cut: all that break what they must keep, and loose ones as work allows."""
        must, wish, before = excess[:, 0], excess[:, 1], parents[:, 1]
        # A later stage can bring a looseness that no cut has been tried on.
        is_loose = (wish > 0) & ((wish < _PROGRESS * before) | (wish > before / _PROGRESS + 0.02))
        is_loose &= bool(len(self.loop.axes))

        def affordable(count: int, work: float) -> bool:
            total = len(cells) + 3 * count
            needed = self.cost(4 * count, part) + self.cost(total, 1 - part)
            return self.spent + needed <= work * self.effort and total <= _MOST_CELLS * self.effort

        count = int((must > 0).sum())
        if count and not affordable(count, _WORK):
            self.out_of_work, count = True, 0
            self.goal.must[:] = [[-np.inf], [np.inf]]
        order = np.lexsort([np.where(is_loose, -wish, 0), must <= 0])
        most = 0 if self.out_of_work else int((is_loose | (must > 0)).sum())
        while count < most and affordable(count + 1, _WORK_FOR_TIGHTNESS):
            count += 1
        return order[:count]

    def needs_shorter_steps(self, single: Cells, part: float) -> bool:
        """Whether the loop has changed, for the sake of this case. What is hopeless is given up."""
        excess, shorter = self.goal.excess(single)[0, 0], self.loop
        if excess.max() <= 0:
            return False
        for shrink in (k for k in _SHRINKS if k > self.loop.shrink):
            try:
                shorter = self.loops(shrink)
            except NotCovered:
                break
            whole = self.cost(1, 1 + part) * shrink / self.loop.shrink
            if (
                single.fault[0] == UNDEFINED and shrink > 2
            ) or self.spent + whole > _WORK * self.effort:
                break
            again = self.carried(shorter, shorter.begin(single.boxes), 0, part)
            left = self.goal.excess(again)[0, 0]
            if left.max() <= 0 or left.max() < excess.max() == np.inf:
                self.loop = shorter
                return True
            # The step's share of an excess at least halves with it.
            gained = left.max() < 0.55 * excess.max() or again.reached[0] > 1.2 * single.reached[0]
            is_stuck = single.reached[0] == again.reached[0] == 0
            single, excess = again, left
            if not (gained or is_stuck):
                break
        if single.fault[0] != FINE:
            self.failed = single
        self.goal.must[:, excess > 0] = [[-np.inf], [np.inf]]
        return False

    def carried(self, loop: TubeLoop, cells: Cells, first: int, part: float) -> Cells:
        last = _steps(loop, part)
        for begin in range(first, last, _STRETCH):
            if not (live := int((cells.fault == FINE).sum())):
                break
            end, each = min(begin + _STRETCH, last), self.cost(live, 1) / len(self.loop.steps)
            cells = self._carry(loop, cells, begin, end)
            self.spent += each * (end - begin)
            left = max(
                each * (len(loop.steps) - end), each * (last - end) + self.ahead * (not first)
            )
            self._shown = max(self._shown, min(self.spent / (self.spent + left + 1), part + 0.2))
            self.progress(self._shown)
        return cells

    def cost(self, cells: int, part: float) -> float:
        return part * len(self.loop.steps) * (1 + cells / 25 * max(1, self.loop.n / 14) ** 2.5)


def _steps(loop: TubeLoop, part: float) -> int:
    return max(2, round(part * len(loop.steps)))


def _cut(cells: Cells, loop: TubeLoop) -> Array:
    """Each cell in four, across the axes that add most to its error; each cell's parts together."""
    boxes, axes = cells.boxes, loop.axes
    shares = np.diff(boxes[:, :, axes], axis=1)[:, 0] / np.diff(loop.ranges.box[:, axes], axis=0)
    scores = np.maximum(cells.scores, 0)
    # With nothing to go by, and so that no axis is neglected for ever, the widest counts too.
    scores = scores / (scores.sum(axis=1, keepdims=True) + 1e-300) + 0.05 * shares
    for _ in range(2 if len(axes) else 0):
        best, every = scores.argmax(axis=1), np.arange(len(boxes))
        scores[every, best] /= 2
        halves, middle = boxes.repeat(2, axis=0), boxes[every, :, axes[best]].mean(axis=1)
        halves[2 * every, 1, axes[best]] = halves[2 * every + 1, 0, axes[best]] = middle
        boxes, scores = halves, scores.repeat(2, axis=0)
    return boxes
