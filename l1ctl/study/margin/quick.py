"""As much of the margins as a design's report can afford."""

from typing import Literal

from l1ctl.design.gain_estimates import extreme_estimates
from l1ctl.design.result import Design
from l1ctl.study.margin.conditions import own_conditions, range_conditions
from l1ctl.study.margin.whole_loop import WholeLoop, every_loop, own_loop, whole_loops

# Where the margins are taken: at every condition, at the ends of the ranges of ω and ω̂, or nowhere.
Extent = Literal["all", "ends", "none"]

# Of the loop's states times its inputs, and of its states. Margins cost ten times the poles.
_SMALL, _LARGE = 100, 120


def quick_loops(design: Design) -> tuple[list[WholeLoop], Extent]:
    """The spec's own loop and those over the ranges; or fewer of them, if all are stable."""
    order = len(own_loop(design).loop.poles)
    if order * len(design.spec.plant.inputs) <= _SMALL:
        return every_loop(design), "all"
    loops = whole_loops(design, own_conditions(design))
    ranged = whole_loops(design, range_conditions(design))
    if not all(one.loop.stable for one in (*loops, *ranged)):
        return loops + ranged, "all"
    if order > _LARGE:
        return loops, "none"
    ends = design.spec.uncertainty.omega_range
    plain = (one for one in ranged if not one.condition.parameters)
    extremes = extreme_estimates(design.adaptation)
    at_ends = (one for one in plain if one.condition.plant.omega in ends)
    return [loops[0], *(one for one in at_ends if one.model.omega_hat in extremes)], "ends"
