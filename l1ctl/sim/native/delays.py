"""The code that keeps the past of delayed signals, and reads it back."""

import functools
import operator
from types import SimpleNamespace

from l1ctl.sim.native.ir import Function
from l1ctl.sim.native.values import Memory, Value


class DelayLines:
    """Each line carries `width` numbers side by side: one, or all the lanes of an entry."""

    def __init__(self, code: Function, given: SimpleNamespace, width: int) -> None:
        self.code, self.given = code, given  # the kernel's arguments
        self.workspace, self.history, self.means, self.late = (
            getattr(given, name).in_rows_of(width)
            for name in ("workspace", "history", "means", "late")
        )

    def read(self, step: Value) -> None:
        """Add the present to each line, and read it for the start, middle and end of the step."""
        given, mask = self.given, self.given.depth - 1

        def tap(past: Memory, line: Value, index: int) -> Value:
            newest = step - given.back[4 * line + index]
            weights = given.weights.after(16 * line + 4 * index)
            points = (past[((newest - k) & mask) * given.lines + line] for k in range(4))
            return functools.reduce(operator.add, (weights[k] * p for k, p in enumerate(points)))

        for line in self.code.range(given.lines):
            now, late = (step & mask) * given.lines + line, self.late.after(3 * line)
            self.history[now] = self.workspace[given.source[line]]
            for place in range(3):
                late[place] = tap(self.history, line, place)
            self.workspace[given.target[line]] = late[0]
            with self.code.when(given.is_averaged[line] > 0):
                self.means[now] = 0
                late[0] = late[1] = late[2] = tap(self.means, line, 3)

    def add_to_means(self, step: Value, share: Value) -> None:
        """Add the sources as they are at a stage, with its share of the step."""
        given = self.given
        means = self.means.after((step & (given.depth - 1)) * given.lines)
        for line in self.code.range(given.lines):
            means[line] += share * self.workspace[given.source[line]]

    def set_late(self, part: Value) -> None:
        """The delayed signals at any part of the step, on the parabola through those three."""
        given, twice = self.given, 2 * part - 1
        start, middle, end = twice * (part - 1), 1 - twice * twice, twice * part
        for line in self.code.range(given.lines):
            late = self.late.after(3 * line)
            self.workspace[given.target[line]] = start * late[0] + middle * late[1] + end * late[2]
