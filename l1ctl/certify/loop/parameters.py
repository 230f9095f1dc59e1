"""Boxes for the parameters' ranges, by halving: section 7 of docs/theory/loop-certificate.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy

from l1ctl.certify.loop.box import largest, least_of
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.plant import PlantEquations, split_plant
from l1ctl.certify.loop.search import Failure, OmegaSearch, search
from l1ctl.certify.loop.setting import Setting
from l1ctl.expr.lift import lift
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.symbols import parameter, plant_input, state
from l1ctl.memo import memoized

_MOST_PARTS, _MOST_FOR_TIGHTNESS = 16, 8
_LOOSER = 10  # times the tolerance over ω, since a part costs far more than a cell of ω
_MOST_PARAMETERS = 8  # only this many, with the widest ranges, are ever halved
_LEAST_EFFECT = 0.03  # the share of the residual that a first halving must remove


@dataclass(frozen=True, eq=False)
class _Subrange:
    stated: PlantEquations  # with the parameters confined to this part of their ranges
    effects: dict[str, float]  # how much of the residual a halving of each should remove
    box: Signals | None

    @property
    def size(self) -> float:
        return math.inf if self.box is None else float(self.box["x"].max())


@memoized
def prove(
    setting: Setting, stated: PlantEquations, theta: float, tolerance: float
) -> Signals | Failure:
    """Bound every signal over the whole class, where θ̂'s set has the outer radius `theta`."""
    whole = search(setting, stated)
    uncut = whole.cover(theta, tolerance)
    is_enough = tolerance == math.inf and not isinstance(uncut, Failure)
    if is_enough or not (effects := _effects(whole)):
        return uncut
    parts = [_Subrange(stated, effects, None if isinstance(uncut, Failure) else uncut)]
    least = 0.0  # the largest bound on ‖x‖ for any single values
    while True:
        part = max(parts, key=lambda part: part.size)
        if len(parts) >= (_MOST_PARTS if part.box is None else _MOST_FOR_TIGHTNESS):
            break
        spans, name = part.stated.spans, max(part.effects, key=part.effects.__getitem__)
        middles = {key: ((a + b) / 2,) * 2 for key, (a, b) in spans.items()}
        for end in spans[name]:
            alone = search(setting, replace(stated, spans={**middles, name: (end, end)}))
            if not isinstance(point := alone.at_points(alone.ends, theta), Failure):
                least = max(least, float(point["x"].max()))
            elif part.box is None:  # no cutting helps where a single value fails
                return point
        if part.box and not part.size > least * (1 + _LOOSER * tolerance):
            break
        parts.remove(part)
        for end in spans[name]:
            low, high = sorted((end, middles[name][0]))
            half = replace(stated, spans={**spans, name: (low, high)})
            box = search(setting, half).cover(theta, _LOOSER * tolerance / 2)
            effects = part.effects | {name: part.effects[name] / 2}
            parts.append(
                _Subrange(
                    half, effects, least_of(None if isinstance(box, Failure) else box, part.box)
                )
            )
    return uncut if part.box is None else largest([part.box for part in parts if part.box])


@memoized
def _effects(whole: OmegaSearch) -> dict[str, float]:
    """Return the share of the residual that goes when each range is cut to its upper half."""
    stated = whole.stated
    if not (names := ranged_parameters(stated)) or not whole.plant.is_curved:
        return {}
    box = whole.reached(0.0)
    box = np.ones(len(stated.origin)) if box is None else box + 1e-60

    def residual(name: str | None) -> float:
        half = {name: (sum(stated.spans[name]) / 2, stated.spans[name][1])} if name else {}
        plant = split_plant(replace(stated, spans={**stated.spans, **half}), whole.fit)
        sizes = plant.sizes(box, False) - plant.sizes(0 * box, False)
        return float((np.abs(plant.pushes) @ sizes / box[: len(plant.A)]).sum())

    total = residual(None)
    effects = {name: 1 - residual(name) / total for name in names} if total > 0 else {}
    return {name: effect for name, effect in effects.items() if effect > _LEAST_EFFECT}


def ranged_parameters(stated: PlantEquations) -> list[str]:
    """Return the parameters whose ranges may be halved, with the widest last."""
    spans = (item for item in stated.spans.items() if np.ptp(item[1]))
    constant = _constant_parameters(stated)
    widths = {k: (b - a) / (abs(a) + abs(b)) for k, (a, b) in spans if parameter(k) in constant}
    return sorted(widths, key=widths.__getitem__)[-_MOST_PARAMETERS:]


@memoized
def _constant_parameters(stated: PlantEquations) -> frozenset[sympy.Symbol]:
    """Return the parameters outside functions of t. Such a function counts as any signal."""
    n, m = stated.B.shape
    z = frozenset([*map(state, range(n)), *map(plant_input, range(m))])
    lifted = lift([*stated.rates, *(g for _, g in stated.pushes)], z)
    slots = {str(symbol) for g in lifted.expressions for symbol in symbols_of(g)}
    used = (part for k, part in enumerate(lifted.numbers) if f"number[{k}]" in slots)
    return frozenset().union(*map(symbols_of, used))
