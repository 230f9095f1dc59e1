"""The tightest certified bound on the state that keeps the delay margin and the cost of Γ."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.certify.assess import Assessed
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.defaults.choose import design
from l1ctl.design.numbers import rounded_down
from l1ctl.errors import SpecError
from l1ctl.spec.load import with_overrides
from l1ctl.spec.model import Spec
from l1ctl.study.margin.filter_loop import bandwidth
from l1ctl.study.tune.bound.delay import linear_margin, simulated_margin
from l1ctl.study.tune.bound.result import TradePoint, TuneResult
from l1ctl.study.tune.bound.scale import certifiable
from l1ctl.study.tune.bound.search import Progress, Search, best_bound, is_tighter, part_of, score
from l1ctl.study.tune.bound.space import Knobs
from l1ctl.study.tune.keys import pinned_keys

_SWEEPS = (9, 2, 2, 2)  # of the first search, and of those after a margin fell short
_MARGIN_ROOM = 1.01  # for rounding, and for the resolution of the simulated margin
# A pinned filter cannot be slowed to make that room, so the default demand gives way by this much.
_PINNED_ROOM = 1.001
_TRADE = np.geomspace(0.25, 4, 13)

Demands = dict[str, Any]  # by the names of `tune_for_bound`'s arguments


def tune_for_bound(
    spec: Spec,
    *,
    min_delay_margin: float | None = None,
    max_gamma: float | None = None,
    pinned: Iterable[str] = (),
    progress: Progress | None = None,
) -> TuneResult:
    """Search the filter, Z's poles, α, K_v, Q, P_y and the projection sets.

    The whole loop's worst delay margins, linear and simulated, stay at or above `min_delay_margin`,
    or by default the spec's own. Γ is the spec's, or `max_gamma`. `pinned` lists dotted keys, or
    sections, that stay as they are. `progress` is called with the fraction done.
    """
    if min_delay_margin is not None and not 0 <= min_delay_margin < math.inf:
        raise SpecError(
            f"the least delay margin must be finite and at least 0, not {min_delay_margin:g}"
        )
    if max_gamma is not None and not 0 < max_gamma < math.inf:
        raise SpecError(f"the greatest Γ must be finite and positive, not {max_gamma:g}")
    report = progress or (lambda _: None)
    result = _Tuning(design(spec), min_delay_margin, max_gamma, pinned_keys(pinned), report).run()
    report(1.0)
    return result


class _Tuning:
    def __init__(
        self,
        before: Assessed,
        min_delay_margin: float | None,
        max_gamma: float | None,
        pinned: frozenset[str],
        progress: Progress,
    ) -> None:
        self.demand, self.pinned, self.progress = min_delay_margin, pinned, progress
        self.demands: Demands = {"min_delay_margin": min_delay_margin, "max_gamma": max_gamma}
        self.demands["pinned"] = pinned
        self.written = start = design(with_overrides(before.spec, before.chosen))
        if max_gamma is not None and "controller.gamma" not in pinned:
            start = design(with_overrides(start.spec, {"controller.gamma": max_gamma}))
        self.start, self.max_gamma = start, max_gamma or math.inf
        own = linear_margin(before)
        self.kept = TuneResult(False, None, before, self.written, own, own)
        is_pinned = "filter.D" in pinned
        by_default = (
            own.linear / (_PINNED_ROOM**2 if is_pinned else 1) if own.linear < math.inf else 0
        )
        self.least_linear = by_default if self.demand is None else self.demand
        self.target = self.least_linear * (_PINNED_ROOM if is_pinned else _MARGIN_ROOM)

    def run(self) -> TuneResult:
        refusal = self._refusal()
        if refusal:
            return replace(self.kept, reason=refusal)
        search = Search(self.start, self.pinned)
        result, knobs = self._attempt(search)
        if result.met:
            return result
        if relaxed := self._relaxed():
            return replace(result, reason=f"{result.reason}; one is with {relaxed}")
        return self._with_scales(result, search, knobs)

    def _attempt(self, search: Search) -> tuple[TuneResult, Knobs]:
        knobs: Knobs = {}
        margin, shortfall = self.target, ""
        for attempt, sweeps in enumerate(_SWEEPS):
            span = (0.0, 0.4) if attempt == 0 else (0.5 + 0.05 * attempt, 0.53 + 0.05 * attempt)
            knobs = search.improve(
                knobs, search.whole, margin, sweeps, part_of(self.progress, *span)
            )
            after = search.verified(search.space.candidate(knobs), {})
            if after is None:
                break
            if self._input_serves() and not is_tighter(after, self.written):
                break
            self.progress(span[1] + (0.0 if attempt else 0.1))
            margins = linear_margin(after)
            kind, reached, least = "linear", margins.linear, self.least_linear
            if reached >= least:
                kind, reached = "simulated", simulated_margin(after, margins.worst.condition)
                least = self._own_simulated() if self.demand is None else self.demand
            if reached >= least:
                self._own_simulated()
                margins, trade = replace(margins, simulated=reached), _trade(search, knobs)
                met = replace(self.kept, met=True, after=after, margins_after=margins, trade=trade)
                return met, knobs
            shortfall = f": one has a {kind} delay margin of {reached:.4g} s, below {least:.4g} s"
            if "filter.D" in self.pinned:
                break
            margin = max(margin, margins.linear) * 1.02 * least / max(reached, least / 2)
        if self._input_serves():
            self._own_simulated()
            reason = "tune cannot help: nothing tighter than its own design keeps to the demands"
            trade = _trade(search, {})
            return replace(self.kept, met=True, reason=reason, trade=trade), knobs
        reason = f"no design was found that is certified within the demands{shortfall}"
        return replace(self.kept, reason=reason), knobs

    def _relaxed(self) -> str | None:
        """The least change to the demands with which this same search succeeds."""
        gamma = max(self.start.adaptation.gamma)
        margins = [rounded_down(self.least_linear / k) for k in (2, 8) if self.least_linear]
        changes: list[Demands] = [{"pinned": frozenset()}] if self.pinned else []
        if "filter.D" not in self.pinned:
            changes += ({"min_delay_margin": margin} for margin in margins)
        if "controller.gamma" not in self.pinned:
            changes += ({"max_gamma": rounded_down(gamma * k)} for k in (10, 100))
        every: Demands = {"pinned": frozenset()} if self.pinned else {}
        every |= {
            "min_delay_margin": min(margins, default=0.0),
            "max_gamma": rounded_down(100 * gamma),
        }
        if not self._succeeds(every):
            return None
        change = next(filter(self._succeeds, changes), every)
        flags = (
            f"--{key.replace('_', '-')} {value:g}"
            for key, value in change.items()
            if key != "pinned"
        )
        return " and ".join([*flags, *(["no --pin"] if "pinned" in change else [])])

    def _succeeds(self, change: Demands) -> bool:
        other = _Tuning(self.kept.before, **(self.demands | change), progress=lambda _: None)
        if other._refusal():
            return False
        return other._attempt(Search(other.start, other.pinned))[0].met

    def _refusal(self) -> str | None:
        obstacle = self.start.loop.problem.obstacle
        if obstacle and (self.start.plants.uncertainty.unknown or beyond_ideal(self.start)):
            return f"nothing can be certified: {obstacle.text}"
        if max(self.start.adaptation.gamma) > self.max_gamma:
            return f"controller.gamma is pinned above the greatest Γ, {self.max_gamma:g}"
        linear = self.kept.margins_before.linear
        if "filter.D" in self.pinned and linear < self.least_linear:
            return f"filter.D is pinned, and the worst linear delay margin is only {linear:.4g} s"
        return None

    def _input_serves(self) -> bool:
        """Whether the input is certified and meets the demands itself."""
        return (
            best_bound(self.written) < math.inf
            and max(self.written.adaptation.gamma) <= self.max_gamma
            and self.kept.margins_before.linear >= self.least_linear
            and (self.demand is None or self._own_simulated() >= self.demand)
        )

    def _own_simulated(self) -> float:
        """The input's simulated margin, found once and kept for the result."""
        own = self.kept.margins_before
        if own.simulated is not None:
            return own.simulated
        simulated = simulated_margin(self.kept.before, own.worst.condition)
        own = replace(own, simulated=simulated)
        self.kept = replace(self.kept, margins_before=own, margins_after=own)
        return simulated

    def _with_scales(self, failed: TuneResult, search: Search, knobs: Knobs) -> TuneResult:
        f = rho_0 = None
        margins = self.target, self.least_linear
        if not self.start.spec.plant.ode or search.whole.name == "sharp":
            f = certifiable(search, "f", knobs, *margins, part_of(self.progress, 0.7, 0.85))
        if self.start.plants.rho_0:
            rho_0 = certifiable(search, "rho_0", knobs, *margins, part_of(self.progress, 0.85, 1.0))
        reason = f"{failed.reason}, nor with less delay margin and a higher Γ"
        if parts := [f"{c.scale:g} times {name}" for name, c in (("f", f), ("ρ_0", rho_0)) if c]:
            reason += f"; one is for {', and one for '.join(parts)}"
        elif self.written.reasons:
            reason += f". As it stands, {self.written.reasons[0].text}"
        return replace(failed, reason=reason, f_scale=f, rho_0_scale=rho_0)


def _trade(search: Search, knobs: Knobs) -> tuple[TradePoint, ...]:
    rows, start = [], search.start
    for speed in _TRADE:
        if (candidate := search.space.candidate(knobs, speed)) is not None:
            rank, bound = score(candidate, search.whole)
            crossover = bandwidth(candidate.controller.D, start.spec.omega)
            delay = linear_margin(candidate).linear
            rows.append(TradePoint(crossover, delay, None if rank else bound))
    return tuple(rows)
