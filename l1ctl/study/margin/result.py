"""All the margins of one design."""

from collections.abc import Mapping
from dataclasses import dataclass

from l1ctl.design.result import Design
from l1ctl.lti.margins import Margins
from l1ctl.sim.kernel import Watch
from l1ctl.study.margin.filter_loop import filter_loop, margins_over
from l1ctl.study.margin.simulated import Threshold, delay_margin, longest_sample_time
from l1ctl.study.margin.whole_loop import WholeLoop, baseline_loops, every_loop


@dataclass(frozen=True)
class AllMargins:
    design: Design
    loops: list[WholeLoop]  # the spec's own first
    baseline: list[WholeLoop]  # the same with no L1; none if there is no baseline
    filter: Margins  # of ωD(s), at the spec's ω
    filter_over_range: Mapping[float, Margins]  # by ω
    delay: Threshold | None  # None where nothing was simulated
    sample_time: Threshold | None


def all_margins(design: Design, simulated: bool = True, watch: Watch | None = None) -> AllMargins:
    D, spec = design.controller.D, design.spec
    loops = every_loop(design)
    return AllMargins(
        design,
        loops,
        baseline_loops(loops),
        filter_loop(D, spec.omega).margins(),
        margins_over(D, spec.uncertainty.omega_range),
        delay_margin(design, watch) if simulated else None,
        longest_sample_time(design, watch) if simulated else None,
    )
