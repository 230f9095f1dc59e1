"""Why section 6 of docs/theory/loop-certificate.md finds no box, and which key to change.

A remedy is named only once the certificate is known to hold with it.
"""

import math
from dataclasses import replace

from l1ctl.certify.loop.box import sigma_needed
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.problem import LoopProblem
from l1ctl.certify.loop.search import Failure, OmegaSearch
from l1ctl.certify.result import Reason
from l1ctl.design.numbers import two_digits
from l1ctl.law.projection import Adaptation
from l1ctl.spec.labels import listed

_TRIES = 4  # values of theta_max that are tried, each a quarter of the last


def why_no_box(
    problem: LoopProblem, sets: Adaptation, failure: Failure, is_least: bool = False
) -> Reason:
    """Explain a failure. `is_least` says that it is one for the least reference and start."""
    at = place(problem, failure.search, failure.omega)
    if failure.kind == "unstable":
        text = f"the loop's linear model is not stable {at}"
        if len(problem.stated.A) > len(problem.setting.controller.A_m):
            text += ", or an extra state has a mode that never decays"
        elif failure.search.fit is not None:
            text += ", with the plant's mean slopes over its motion in place of those at rest"
        return Reason("loop.stable", f"{text}: see l1ctl margin")
    if sets.theta_max:
        without_theta = problem.bounds(0.0, math.inf)
        if not isinstance(without_theta, Failure):
            return _smaller_theta(problem, sets)
        if not is_least:
            return why_no_box(problem, replace(sets, theta_max=0.0), without_theta)
    search, omega = failure.search, failure.omega
    if search.box(omega, omega, sets.theta.outer, share=0.0, proved=False) is None:
        moving = ["ω̂"] * bool(sets.omega.outer) + ["θ̂"] * bool(sets.theta_max)
        moving += ["ω"] * search.setting.varying
        cause = (
            f"every way in which {listed(moving)} may move" if moving else "its delay or slewing"
        )
        return Reason(
            "loop.gain", f"the loop is stable {at}, but by too little to prove it for {cause}"
        )
    if failure.kind == "between":
        return Reason(
            "uncertainty.omega_range", f"the loop's margins are too small for a proof {at}"
        )
    return _why_residual(problem, search, at, is_least)


def _why_residual(problem: LoopProblem, search: OmegaSearch, at: str, is_least: bool) -> Reason:
    """Explain a loop that has a box only without the plant's residual."""
    key, what = ("plant.ode", "the ODE") if problem.stated.rates else ("uncertainty.f", "f")
    ranged = [name for name, (low, high) in search.stated.spans.items() if low < high]
    ranges = f"the range{'s' * (len(ranged) > 1)} of {listed(ranged)}" if ranged else ""
    if not search.plant.is_affine:
        sizes = "even the least" if is_least else "every"
        text = f"the nonlinear terms of {what}" + (f", over {ranges}," if ranged else "")
        return Reason(
            key, f"{text} are too strong to be bounded for {sizes} reference and start, {at}"
        )
    if problem.stated.declared:
        cause = "every f with the slope that is declared or derived"
    else:
        cause = ranges or f"the way in which {what} changes in time"
    return Reason(key, f"the loop is stable {at}, but by too little to prove it for {cause}")


def sigma_remedy(sets: Adaptation, box: Signals) -> str | None:
    """Say what sigma_max must be, or return None where it is large enough for the box."""
    needed = sigma_needed(box)
    return f"controller.sigma_max to {1.01 * needed:.3g}" if needed > sets.sigma_max else None


def place(problem: LoopProblem, search: OmegaSearch, omega: float) -> str:
    """Name ω, and each parameter with a range that the search holds at one value."""
    spans, values = search.stated.spans, [f"ω = {omega:.4g}"]
    values += (
        f"{k} = {a:.4g}"
        for k, (a, b) in spans.items()
        if a == b and spans[k] != problem.stated.spans[k]
    )
    return f"at {', '.join(values[:4])}"


def _smaller_theta(problem: LoopProblem, sets: Adaptation) -> Reason:
    sizes = [*(two_digits(sets.theta_max / 4**k) for k in range(1, _TRIES)), 0.0]
    works = (size for size in sizes if not isinstance(problem.bounds(size, math.inf), Failure))
    size = next(works)
    box = problem.bounds(size)
    assert not isinstance(box, Failure)
    remedy = f"lower controller.theta_max to {size:g}"
    remedy += f", and raise {raised}" if (raised := sigma_remedy(sets, box)) else ""
    return Reason("controller.theta_max", f"θ̂ has too much room for a bound to be proved: {remedy}")
