"""Design the filter of a `LinearLoop`, around the estimator that it already has; or judge one."""

from collections.abc import Sequence
from dataclasses import replace

from l1ctl.design.gains import linear_substeps
from l1ctl.design.interactor import Interactor, divide
from l1ctl.design.optimal_filter.cut import Case, closed_loops, cut_at_filter
from l1ctl.design.optimal_filter.demands import Demands, limits_of
from l1ctl.design.optimal_filter.design import are_stable, optimal_filter
from l1ctl.design.optimal_filter.estimator import fastest_pole
from l1ctl.design.optimal_filter.response import LoopData
from l1ctl.design.optimal_filter.result import DemandUse, OptimalFilter, PolesAndZeros
from l1ctl.law.loop import LinearLoop
from l1ctl.lti.network import Block
from l1ctl.lti.realize import realize, repeat


def filter_for_loop(
    loop: LinearLoop, cases: Sequence[Case], demands: Demands, noise_hold: float
) -> OptimalFilter:
    """The filter to take the place of the loop's own, with ω̂ held at `loop.omega_hat`.

    The nominal plant comes first. The noise is drawn anew every `noise_hold` seconds.
    """

    def close(D: PolesAndZeros) -> tuple[Block, ...]:
        return closed_loops(with_filter(loop, D, cut.interactor), cases)

    cut, fastest = cut_at_filter(loop, cases), fastest_pole(loop.controller.alpha)
    return optimal_filter(cut, close, demands, loop.effects, fastest, noise_hold)


def with_filter(loop: LinearLoop, D: PolesAndZeros, interactor: Interactor) -> LinearLoop:
    """A sampled loop with no substeps of its own gets those that it will run with."""
    assert loop.adaptation and loop.omega_hat
    G = repeat(realize(((D.rational,),)), loop.controller.B_m.shape[1])
    c = replace(loop.controller, D=G, B_f=divide(G.A, G.B, G.C, interactor).B_bar)
    T, gamma = loop.sample_time, loop.adaptation.gamma[2]
    substeps = loop.substeps or (linear_substeps(c, gamma, loop.omega_hat, T) if T else None)
    return replace(loop, controller=c, substeps=substeps)


def stated_demands_of(
    loop: LinearLoop, cases: Sequence[Case], demands: Demands, noise_hold: float
) -> tuple[DemandUse, ...]:
    """How much of each stated demand the loop's own filter uses; all and more if it is unstable."""
    cut = cut_at_filter(loop, cases[:1])
    data = LoopData(cut, fastest_pole(loop.controller.alpha))
    limits = limits_of(demands, loop.effects, noise_hold, cut, data)
    loops = closed_loops(loop, cases)
    is_stable = are_stable(loops, data)
    return tuple(
        DemandUse.of(limit, limit.measure(loops)[0] if is_stable else float("inf"))
        for limit in limits
        if limit.is_given
    )
