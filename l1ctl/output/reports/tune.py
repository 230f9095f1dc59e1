"""A tuning's before and after, for a person to read."""

from typing import Any

from l1ctl.certify.assess import Assessed
from l1ctl.output.data import design_data, plain
from l1ctl.output.loop_data import condition_data
from l1ctl.output.reports.design_summary import assumptions, caveat
from l1ctl.output.reports.margin import condition_text
from l1ctl.output.reports.text import (
    Section,
    paragraph,
    sections,
    sentence,
    short_report,
    show,
    table,
    upward,
)
from l1ctl.study.tune.bound.delay import DelayMargins
from l1ctl.study.tune.bound.result import TuneResult
from l1ctl.study.tune.bound.search import best_bound, held_bounds


def tune_report(result: TuneResult) -> str:
    name, reason = (
        show(result.spec.name),
        paragraph(sentence(result.reason)) if result.reason else [],
    )
    if not result.met:
        parts = [
            (f"{label} × {scaled.scale:g}", f"‖x‖ ≤ {upward(best_bound(scaled.design))}")
            for label, scaled in (("f", result.f_scale), ("ρ_0", result.rho_0_scale))
            if scaled
        ]
        partly = ["The most that can be certified", *table(parts)] if parts else []
        return sections([f"{name}: NOT CERTIFIED, so the spec is unchanged", *reason], partly)
    before = _figures(result.before, result.margins_before, result.bandwidths[0])
    after = _figures(result.after, result.margins_after, result.bandwidths[1])
    # A result that is met has a reason only where the input was kept.
    outcome = "unchanged" if result.reason else "tuned"
    head = f"{name}: {outcome} and CERTIFIED"
    if result.after.outside:
        head = f"{name}: {outcome}, but its own run is NOT CERTIFIED"
        reason += paragraph(sentence("; ".join(result.after.outside)))
    else:
        conditions = assumptions(design_data(result.after, with_margins=False)["guarantee"])
        reason += Section(notes=[*conditions, *caveat(result.after.assumed)]).body()
    if (ode := result.spec.plant.ode) and (ode.x_e.any() or ode.u_e.any()):
        reason += paragraph("The bounds are measured from the equilibrium.")
    rows = [("", "before", "after"), *((key, before[key], after[key]) for key in after)]
    lines, plant = table(plain(rows)), result.spec.plant
    bounds = 1 + len(plant.states) + len(plant.inputs)
    where = condition_text(plain(condition_data(result.margins_after.worst)))
    note = paragraph(
        f"The margins are the whole loop's at the worst, which after tuning is {where}."
    )
    figures = [*lines[bounds:], *note]
    return short_report([head, *reason], lines[:bounds], figures, rest="design --json")


def _figures(design: Assessed, margins: DelayMargins, bandwidth: float) -> dict[str, Any]:
    held, plant = held_bounds(design), design.spec.plant
    names = [*plant.states, *plant.inputs]
    bounds = [None] * len(names) if held is None else [*held.x, *held.u_applied]
    return {
        **{f"|{name}| ≤": upward(bound) for name, bound in zip(names, bounds, strict=True)},
        "linear delay margin, s": margins.linear,
        "simulated delay margin, s": margins.simulated,
        "filter bandwidth, rad/s": bandwidth,
        "Γ": min(design.adaptation.gamma),
        "α": design.controller.alpha,
        "theta_max": design.adaptation.theta_max,
        "sigma_max": design.adaptation.sigma_max,
    }
