"""All the margins of one design."""

from collections.abc import Mapping
from dataclasses import dataclass

from l1ctl.design.result import Design
from l1ctl.lti.margins import Margins
from l1ctl.sim.kernel import Watch
from l1ctl.study.margin.filter_loop import filter_loop, margins_over
from l1ctl.study.margin.simulated import Threshold, delay_margin, longest_sample_time


@dataclass(frozen=True)
class AllMargins:
    filter: Margins  # of ωD(s), at the spec's ω
    filter_over_range: Mapping[float, Margins]  # by ω
    delay: Threshold
    sample_time: Threshold


def all_margins(design: Design, watch: Watch | None = None) -> AllMargins:
    D, spec = design.controller.D, design.spec
    return AllMargins(
        filter_loop(D, spec.omega).margins(),
        margins_over(D, spec.uncertainty.omega_range),
        delay_margin(design, watch),
        longest_sample_time(design, watch),
    )
