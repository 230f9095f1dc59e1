"""From a spec to its controller: which filter it gets, and which of its estimates adapt.

See "The order of the defaults" in docs/reference/design.md.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from l1ctl.design.assemble import Choice, assemble, realized_filter
from l1ctl.design.conditioning import well_conditioned
from l1ctl.design.designed_filter import (
    design_filter,
    fast_estimator,
    judge_filter,
    noise_hold,
    stated_demands,
)
from l1ctl.design.factored import factored
from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.lowpass import Lowpass, is_lowpass, is_stable_at
from l1ctl.design.optimal_filter.demands import Demands
from l1ctl.design.plain_filter import (
    ideal_lowpass,
    lowpass_speeds,
    margin_share,
    most_suited,
)
from l1ctl.design.request import Request, request_of
from l1ctl.design.result import FilterOrigin
from l1ctl.design.robustness import NEARLY
from l1ctl.errors import DesignError
from l1ctl.law.controller import Controller
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class Plan:
    """A controller, with the choices that led to it."""

    controller: Controller
    choice: Choice
    origin: FilterOrigin
    chosen: Mapping[str, Any] = field(compare=False)  # the controller's defaults, and the plan's
    adapt: tuple[str, ...]  # the estimates that may adapt


def build_controller(spec: Spec, cautious: bool = True) -> Controller:
    """The controller of `preferred_plan`."""
    return preferred_plan(spec, cautious).controller


def preferred_plan(spec: Spec, cautious: bool = True) -> Plan:
    """Design the controller, or raise a DesignError that names the broken assumption.

    The ideal loop's filter is slower at a high relative degree if it is to be `cautious`.
    """
    with well_conditioned(spec):
        request = request_of(spec)
        if not is_real_loop(spec):
            lowpass = None if spec.filter.D else ideal_lowpass(request, cautious)
            choice = Choice(lowpass, holds_omega=bool(_stated_hold(spec)))
            return _plan(spec, choice, FilterOrigin("ideal" if lowpass else "given"))
        if spec.filter.D:
            return _plan(spec, _around_given_filter(spec, request), FilterOrigin("given"))
    if _stated_hold(spec) is False or spec.adaptation.sigma_max == 0:
        if spec.filter.has_demands:
            raise DesignError(
                "a filter is designed to the demands under filter only where σ̂ adapts and ω̂ is "
                "held. Leave out controller.adapt and any sigma_max of 0, or give filter.D."
            )
        return plain_plan(spec)
    try:
        return designed_plan(spec, stated_demands(spec))
    except DesignError as error:
        if spec.filter.has_demands:
            raise
        return replace(plain_plan(spec), origin=FilterOrigin("plain", failure=str(error)))


def designed_plan(spec: Spec, demands: Demands) -> Plan:
    """With the filter that is best within `demands`. Its `chosen` keys rebuild the controller."""
    with well_conditioned(spec):
        choice, result = design_filter(spec, demands)
        origin = FilterOrigin("gentle" if demands.is_gentle else "designed", result)
        return _plan(spec, choice, origin)


def plain_plan(spec: Spec) -> Plan:
    """With estimates that follow a plain filter: the user's, or the fastest that has margins."""
    with well_conditioned(spec):
        request = request_of(spec)
        filters: Sequence[Lowpass | None] = [None] if spec.filter.D else lowpass_speeds(request)
        choice = _with_hold(
            spec, request, most_suited(request, _with_estimators(spec, request, filters))
        )
        return _plan(spec, choice, FilterOrigin("given" if spec.filter.D else "plain"))


def with_other_hold(spec: Spec, plan: Plan) -> Plan | None:
    """The plan with ω̂ held if it adapts, and adapting if it is held, where the spec allows both."""
    if spec.adaptation.adapt is not None or plan.controller.needs_held_omega:
        return None
    with well_conditioned(spec):
        return _plan(
            spec, replace(plan.choice, holds_omega=not plan.choice.holds_omega), plan.origin
        )


def alternatives(spec: Spec) -> Iterator[Plan]:
    """Plain filters to suggest, the preferred first, each as stating it would give."""
    request = request_of(spec)
    with well_conditioned(spec):
        filters = lowpass_speeds(request)
    for lowpass in filters:
        with well_conditioned(spec):
            choice = most_suited(request, _with_estimators(spec, request, [lowpass]))
            plan = _plan(spec, _with_hold(spec, request, choice), FilterOrigin("plain"))
        yield plan


def as_planned(spec: Spec, plan: Plan) -> Spec:
    """`spec` with those of the plan's choices that a run reads from it."""
    if feedforward := plan.chosen.get("controller.feedforward"):
        spec = replace(spec, gains=replace(spec.gains, feedforward=feedforward))
    if hold := plan.chosen.get("hardware.noise_dt"):
        effects = replace(spec.effects, noise_dt=spec.effects.noise_dt or hold)
        spec = replace(spec, hardware=replace(spec.hardware, noise_dt=hold), effects=effects)
    return spec


def is_real_loop(spec: Spec) -> bool:
    """Whether it has imperfect hardware, unstable zeros, or a demand on its filter."""
    request = request_of(spec)
    if spec.filter.has_demands or not request.has_ideal_hardware:
        return True
    with well_conditioned(spec):
        return factored(request).all_pass is not None


def _stated_hold(spec: Spec) -> bool | None:
    adapt = spec.adaptation.adapt
    return None if adapt is None else "omega" not in adapt


def _with_estimators(
    spec: Spec, request: Request, filters: Sequence[Lowpass | None]
) -> list[Choice]:
    """Each filter with estimates that follow its crossover, damped and not.

    Damped estimates pass half the noise or less, and stand more dead time.
    """
    is_noisy, is_held = request.hardware.is_noisy, bool(_stated_hold(spec))
    is_open = request.gains.P_y is None and is_real_loop(spec)
    dampings = (is_noisy, not is_noisy) if is_open else (False,)
    return [Choice(D, is_damped, holds_omega=is_held) for D in filters for is_damped in dampings]


def _around_given_filter(spec: Spec, request: Request) -> Choice:
    """A filter that was designed, and pasted back, gets the estimator that it was designed around.

    Such a filter is known by its zeros, or by a C(s) that needs ω̂ held. Margins decide the rest.
    """
    assert spec.filter.D
    fast, is_plain = fast_estimator(spec, None), _is_plain(request)
    may_hold = _stated_hold(spec) is not False
    if may_hold and not is_plain:
        return fast
    choices = _with_estimators(spec, request, [None])
    if may_hold and spec.gains.alpha is None and spec.gains.P_y is None:
        has_zeros = any(len(entry.num) > 1 for row in spec.filter.D for entry in row)
        choices = [fast, *choices] if has_zeros else choices
    choice = most_suited(request, choices)
    return choice if choice.holds_omega else _with_hold(spec, request, choice)


@memoized
def _is_plain(request: Request) -> bool:
    """A filter that is unstable even at ω̂'s start counts too, to be refused in the usual words."""
    D = realized_filter(request, None)
    return not is_stable_at(D, request.omega_start) or is_lowpass(D, request.omega_range)


def _with_hold(spec: Spec, request: Request, choice: Choice) -> Choice:
    """ω̂ is held where some value that it could move to would cost a demand, or the margins."""
    held = replace(choice, holds_omega=True)
    if (is_held := _stated_hold(spec)) is not None or not is_real_loop(spec):
        return held if is_held else choice
    start, *ends = gain_estimates(Adaptation((1.0, 1.0, 1.0), request.omega_range, 0.0, 0.0))
    if spec.filter.has_demands:
        uses = judge_filter(spec, assemble(request, choice), ends)
        if any(use.used > 1 for use in uses):
            return held
    moving = margin_share(request, choice, ends, 0.0)
    # A stated sigma_max may leave σ̂ no room for the work of ω̂, so only instability outweighs it.
    if moving >= 1 or (moving and spec.adaptation.sigma_max is not None):
        return choice
    return held if moving < NEARLY * margin_share(request, choice, [start], 0.0) else choice


def _plan(spec: Spec, choice: Choice, origin: FilterOrigin) -> Plan:
    request, given = request_of(spec), spec.adaptation
    controller = assemble(request, choice)
    chosen = dict(controller.chosen)
    # θ̂ would speed up the estimator that a filter was designed around, and σ̂ can do its work.
    has_theta = bool(given.theta_max) or choice.speed is None
    adapt = (*["omega"] * (not choice.holds_omega), *["theta"] * has_theta, "sigma")
    if given.adapt is None and is_real_loop(spec):
        chosen["controller.adapt"] = list(adapt)
    if spec.filter.max_noise and spec.hardware.noise.any() and not spec.hardware.noise_dt:
        # A run would otherwise hold the noise for output_dt, and so miss the demand.
        chosen["hardware.noise_dt"] = noise_hold(request)
    return Plan(controller, choice, origin, chosen, adapt if given.adapt is None else given.adapt)
