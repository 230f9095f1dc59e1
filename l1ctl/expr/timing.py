"""What expressions do in time that a fixed step could miss: switches, narrow peaks and ripple."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.logic import substitute
from l1ctl.expr.nodes import negate, symbols_of
from l1ctl.expr.signals import WAVES, Signals, parts_of
from l1ctl.expr.symbols import TIME
from l1ctl.expr.table import Lookup, Table

_STEEP = (sympy.exp, sympy.tanh, sympy.atan, sympy.atan2, sympy.Pow)
_ZERO = np.zeros(1)

# An expression, and the values at which it switches something; None for every whole number.
Level = tuple[sympy.Expr, Array | None]


@dataclass(frozen=True)
class Timing:
    frequency: float  # of the fastest sine, in rad/s
    switches: Array  # the times of jumps and kinks, in order
    edges: Array  # times that cut each narrow peak or steep flank into smooth parts
    widths: Array  # of the part that each edge belongs to

    def needs_cuts(self, dt: float) -> bool:
        """Whether a switch or a narrow peak may fall within a step of this length."""
        return bool(len(self.switches) or (self.widths < dt).any())


def timing(
    expressions: Sequence[sympy.Expr], constants: Mapping[sympy.Symbol, float], t_end: float
) -> Timing:
    """Returns the timing up to t_end. A part that depends on a state gives only its frequency."""
    nodes = [node for node in parts_of(expressions) if TIME in symbols_of(node)]
    signals, switches = Signals(constants, t_end), np.empty(0)
    with np.errstate(all="ignore"):
        frequency = max((signals.rate(n.args[0]) for n in nodes if n.func in WAVES), default=0.0)
        for level, values in (pair for node in nodes for pair in levels(node)):
            if signals.is_signal(level):
                switches = np.union1d(switches, signals.crossings(level, values, switches))
        steep = (n for n in nodes if _may_be_steep(n) and signals.is_signal(n))
        edges = np.hstack([np.empty((2, 0)), *map(signals.flanks, steep)])
    return Timing(frequency, switches, *edges)


def crossings_along(
    thresholds: Sequence[Level],
    constants: Mapping[sympy.Symbol, float],
    paths: Mapping[sympy.Symbol, Table],
    knots: Array,
) -> Array:
    """The times at which any level is crossed, where each state follows a table over `knots`."""
    signals = Signals(constants, float(knots[-1]))
    moving = {symbol: Lookup(table, TIME) for symbol, table in paths.items()}
    in_time = [(substitute(level, moving), values) for level, values in thresholds]
    with np.errstate(all="ignore"):
        return np.unique(np.concatenate([signals.crossings(*level, knots) for level in in_time]))


def levels(node: sympy.Basic) -> Iterator[Level]:
    """Yields the levels at which the node itself has a jump or a kink."""
    if node.is_Relational or node.func in (sympy.Min, sympy.Max):
        for a, b in itertools.combinations(node.args, 2):
            yield sympy.Add(a, negate(b), evaluate=False), _ZERO
    elif node.func in (sympy.sign, sympy.Abs, sympy.atan2):
        yield node.args[0], _ZERO
    elif node.func is sympy.floor:
        yield node.args[0], None
    elif node.func is Lookup:
        yield from zip(node.args[1:], node.args[0].axes, strict=True)


def _may_be_steep(node: sympy.Basic) -> bool:
    return node.func in _STEEP and not (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= 8)
