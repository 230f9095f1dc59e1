"""Search functions of t for crossings and steep flanks.

Interval arithmetic rules out the stretches where nothing happens, so no event is too short to find.
"""

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.enclosure import Enclosure
from l1ctl.expr.symbols import TIME

MAX_SWITCHES = 5_000_000
WAVES = (sympy.sin, sympy.cos, sympy.tan)
# Unequal parts, so that no periodic signal looks the same at every edge.
_PARTS = np.array([0, 0.2360679, 0.4721359, 0.7639320, 1])[:, None]
_FIRST_CELLS, _SPARE_CELLS, _MOST_HALVINGS = 256, 1 << 13, 32


def parts_of(expressions: Sequence[sympy.Basic]) -> list[sympy.Basic]:
    """Every distinct node, each after its own parts."""
    visited: dict[sympy.Basic, None] = {}

    def visit(node: sympy.Basic) -> None:
        if node not in visited:
            for part in node.args:
                visit(part)
            visited[node] = None

    for expression in expressions:
        visit(expression)
    return list(visited)


@functools.lru_cache(maxsize=1 << 12)
def _is_line(node: sympy.Basic) -> bool:
    moving = [part for part in node.args if TIME in symbols_of(part)]
    joins = node.is_Add or (node.is_Mul and len(moving) == 1)
    return not moving or bool(joins and all(map(_is_line, moving)))


def _check_count(count: float) -> None:
    if not count <= MAX_SWITCHES:
        raise ExpressionError(f"it switches more than {MAX_SWITCHES:,} times")


class Signals:
    """Evaluates and searches functions of t alone, for 0 ≤ t ≤ t_end."""

    def __init__(self, constants: Mapping[sympy.Symbol, float], t_end: float) -> None:
        self.constants, self.t_end = constants, t_end

    def is_signal(self, node: sympy.Basic) -> bool:
        return symbols_of(node).difference(self.constants) == {TIME}

    def at(self, node: sympy.Basic, t: Array) -> Array:
        """Returns the node's values at the times `t`, with every state taken as 1."""
        return evaluate(node, {s: self.constants.get(s, 1.0) for s in symbols_of(node)} | {TIME: t})

    def over(self, node: sympy.Basic, cells: Array) -> Array:
        used = symbols_of(node).intersection(self.constants)
        fixed = {s: interval.between(self.constants[s], self.constants[s]) for s in used}
        if not cells.size:
            return cells
        return np.broadcast_to(Enclosure({**fixed, TIME: cells})(node), cells.shape)

    def rate(self, phase: sympy.Expr) -> float:
        times = self.t_end * (np.arange(1024) + 0.5) / 1024
        with contextlib.suppress(ExpressionError):  # too long a product to differentiate
            slopes = np.abs(self.at(derivative(phase, TIME), times))
            return float(slopes[np.isfinite(slopes)].max(initial=0))
        return 0.0

    def first_edges(self, node: sympy.Basic) -> Array:
        """Returns the edges of cells that span at most a radian of any sine in the node."""
        rates = (self.rate(n.args[0]) for n in parts_of([node]) if n.func in WAVES)
        count = max(_FIRST_CELLS, self.t_end * max(rates, default=0))
        _check_count(count / math.pi)
        return np.linspace(0, self.t_end, int(count) + 1)

    def crossings(self, level: sympy.Expr, values: Array | None, known: Array) -> Array:
        if _is_line(level):
            start, end = self.at(level, np.array([0, self.t_end]))
            if start == end or not np.isfinite(end - start):
                return np.empty(0)
            if values is None:
                _check_count(abs(end - start))
                values = np.arange(math.floor(min(start, end)), max(start, end) + 1)
            times = (values - start) / self.at(derivative(level, TIME), np.zeros(1))
            return times[(times > 0) & (times < self.t_end)]

        def side(value: Array) -> np.ndarray:
            if values is None:
                return np.floor(value)
            return np.searchsorted(values, value) + np.searchsorted(values, value, "right")

        def is_in_doubt(t: Array) -> np.ndarray:
            """Whether rounding alone may decide the side."""
            return np.not_equal(*side(self.over(level, np.array([t, t]))))

        edges, crossed = np.union1d(self.first_edges(level), known), [np.empty(0)]
        cells = np.array([edges[:-1], edges[1:]])
        while cells.size:
            ends, bounds = self.at(level, cells), self.over(level, cells)
            undefined = np.isnan(ends).all(axis=0)
            crosses = np.not_equal(*side(ends)) & ~undefined
            might = (np.not_equal(*side(bounds)) | np.isnan(bounds).any(axis=0)) & ~undefined
            _check_count(crosses.sum())
            # Where a level only touches its value, or rests on it, intervals never decide.
            is_affordable = might.sum() <= _SPARE_CELLS + 8 * (len(edges) + crosses.sum())
            kept = crosses | (might & is_affordable)
            (low, high), crosses = cells[:, kept], crosses[kept]
            done = is_in_doubt(low)
            for t in (high, low + _PARTS[2] * (high - low)):
                done[done] = is_in_doubt(t[done])
            done |= high - low <= 2 * math.ulp(self.t_end)
            crossed.append(high[done & crosses & (high - low < 1e-9 * self.t_end)])
            low, high = low[~done], high[~done]
            finer = np.vstack([low + _PARTS[:-1] * (high - low), high])
            cells = np.array([finer[:-1].ravel(), finer[1:].ravel()])
            cells = cells[:, cells[0] < cells[1]]
        return np.concatenate(crossed)

    def flanks(self, node: sympy.Expr) -> Array:
        """Returns cuts and their widths, halving each cell that spans a quarter of the range."""
        edges = self.first_edges(node)
        width = edges[1]
        starts: np.ndarray = np.arange(len(edges) - 1)
        lowest, highest = math.inf, -math.inf
        rounds: list[tuple[float, np.ndarray, Array]] = []
        while 0 < len(starts) <= _SPARE_CELLS + 8 * len(edges) and len(rounds) < _MOST_HALVINGS:
            cells = width * np.array([starts, starts + 1])
            values, (low, high) = self.at(node, cells), self.over(node, cells)
            finite = values[np.isfinite(values)]
            lowest, highest = finite.min(initial=lowest), finite.max(initial=highest)
            spans = np.where(np.isnan(high - low), math.inf, high - low)
            spans[np.isnan(values).all(axis=0)] = 0
            rounds.append((width, starts, spans))
            quarter = max((highest - lowest) / 4, 1e-9 * abs(highest), 1e-200)
            width, starts = width / 2, (2 * starts[spans > quarter, None] + [0, 1]).ravel()
        # A steep cell's neighbours are halved too, so that the parts widen gradually.
        halves = (
            (width / 2, np.unique(2 * starts[spans > quarter, None] + np.arange(-2, 5)))
            for width, starts, spans in rounds
        )
        cuts = np.hstack([np.array([width * k, width + 0 * k]) for width, k in halves])
        return cuts[:, (cuts[0] > 0) & (cuts[0] < self.t_end)]
