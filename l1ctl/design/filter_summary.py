"""What a report needs to know of the filter: its demands, the one that binds, and what to paste."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1ctl.design.designed_filter import judge_filter
from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.gains import controller_substeps
from l1ctl.design.optimal_filter.demands import SHARE_OF_RANGE, SHARE_OF_RATE, Demands
from l1ctl.design.optimal_filter.result import Binding, DemandUse
from l1ctl.design.result import Design
from l1ctl.law.controller import Controller

_PASTED = (
    "filter.D",
    *(f"controller.{key}" for key in ("alpha", "P_y", "adapt", "feedforward", "integral")),
)


@dataclass(frozen=True)
class FilterSummary:
    origin: str  # see `FilterOrigin`
    order: int  # the filter's poles for each input
    paste: Mapping[str, Any]  # the chosen keys that give this same linear loop without a design
    adapts: tuple[str, ...]  # the estimates that can move
    demands: tuple[DemandUse, ...]
    # What a default lets the RMS noise take of the actuator's `range` and of its `rate`.
    noise_share: Mapping[str, float]
    figures: Mapping[str, float]  # of a designed filter, at the worst plant
    binding: Binding | None
    note: str | None
    unstable_zeros: tuple[tuple[float, float], ...]  # real and imaginary parts, the slowest first


def filter_summary(design: Design) -> FilterSummary:
    c, sets, origin = design.controller, design.adaptation, design.origin
    designed, demands = origin.designed, demands_in_force(design)
    moving = {"omega": sets.omega, "theta": sets.theta, "sigma": sets.sigma}
    scale = Demands(is_gentle=origin.kind == "gentle").noise_scale
    shares = {"noise": ("range", SHARE_OF_RANGE), "noise_rate": ("rate", SHARE_OF_RATE)}
    defaults = (shares[use.name] for use in demands if use.name in shares and not use.is_stated)
    # The all-pass has its poles at the mirror images of the zeros.
    zeros = sorted(-np.linalg.eigvals(c.all_pass.A), key=abs) if c.all_pass else []
    return FilterSummary(
        origin=origin.kind,
        order=filter_order(c),
        paste={key: design.chosen[key] for key in _PASTED if key in design.chosen},
        adapts=tuple(name for name, allowed in moving.items() if allowed.radius),
        demands=demands,
        noise_share={name: scale * share for name, share in defaults},
        figures=designed.figures if designed else {},
        binding=designed.binding if designed else None,
        note=designed.note if designed else None,
        unstable_zeros=tuple((float(zero.real), float(zero.imag) + 0.0) for zero in zeros),
    )


def filter_order(c: Controller) -> int:
    return math.ceil(len(c.D.A) / len(c.K))


def demands_in_force(design: Design) -> tuple[DemandUse, ...]:
    """All that a designed filter was held to. Any other is judged by those that the spec states."""
    spec, T = design.spec, design.spec.adaptation.sample_time
    if design.origin.designed:
        return design.origin.designed.demands
    if not spec.filter.has_demands:
        return ()
    substeps = controller_substeps(design, T) if T else None
    return judge_filter(spec, design.controller, gain_estimates(design.adaptation), substeps)
