"""Which key to change where section 6 of docs/theory/loop-certificate.md finds no box.

A figure is given only once the certificate is known to hold with it.
"""

import math

from l1ctl.certify.loop.box import sigma_needed
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.problem import LoopProblem
from l1ctl.certify.loop.search import Failure
from l1ctl.certify.result import Reason
from l1ctl.design.numbers import two_digits
from l1ctl.law.projection import Adaptation

_TRIES = 4  # values of theta_max that are tried, each a quarter of the last


def why_no_box(problem: LoopProblem, sets: Adaptation, failure: Failure) -> Reason:
    if failure.kind == "unstable":
        text = f"the loop's linear model is not stable {_where(problem, failure)}"
        if len(problem.stated.A) > len(problem.setting.controller.A_m):
            text += ", or an extra state has a mode that never decays"
        elif failure.search.fit is not None:
            text += ", with the plant's mean slopes over its motion in place of those at rest"
        return Reason("loop.stable", f"{text}: see l1ctl margin")
    without_theta = problem.bounds(0.0, math.inf) if sets.theta_max else failure
    if not isinstance(without_theta, Failure):
        return _smaller_theta(problem, sets)
    at, search = _where(problem, without_theta), without_theta.search
    if without_theta.kind == "unstable":
        return why_no_box(problem, sets, without_theta)
    if search.box(without_theta.omega, without_theta.omega, 0.0, share=0.0, proved=False) is None:
        causes = "every way in which ω̂" + (" and ω" if search.setting.varying else "") + " may move"
        return Reason(
            "loop.gain",
            f"the loop is stable {at}, but by too little to withstand {causes}: the margins are "
            "too small for so wide an omega_range, or Γ is too low",
        )
    key = "plant.ode" if problem.stated.rates else "uncertainty.f"
    what = "the ODE's departure from a linear model" if problem.stated.rates else "f"
    return Reason(
        key,
        f"{what} grows too fast with the state to be bounded for every reference and start in "
        f"range, {at}: l1ctl verify tries to bound only the spec's own run",
    )


def sigma_remedy(sets: Adaptation, box: Signals) -> str | None:
    """Say what sigma_max must be, or return None where it is large enough for the box."""
    needed = sigma_needed(box)
    return f"controller.sigma_max to {1.01 * needed:.3g}" if needed > sets.sigma_max else None


def _where(problem: LoopProblem, failure: Failure) -> str:
    spans, values = failure.search.stated.spans, [f"ω = {failure.omega:.4g}"]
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
