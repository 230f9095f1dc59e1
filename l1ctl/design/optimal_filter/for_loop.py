"""Design the filter of a `LinearLoop`, around the estimator that it already has."""

from collections.abc import Sequence
from dataclasses import replace

from l1ctl.design.interactor import Interactor, divide
from l1ctl.design.optimal_filter.cut import closed_loop, cut_at_filter
from l1ctl.design.optimal_filter.demands import Demands
from l1ctl.design.optimal_filter.design import optimal_filter
from l1ctl.design.optimal_filter.estimator import fastest_pole
from l1ctl.design.optimal_filter.result import OptimalFilter, PolesAndZeros
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.network import Block
from l1ctl.lti.realize import realize, repeat


def filter_for_loop(
    loop: LinearLoop, plants: Sequence[LinearPlant], demands: Demands, noise_hold: float
) -> OptimalFilter:
    """The filter to take the place of the loop's own, with ω̂ held at `loop.omega_hat`.

    The nominal plant comes first. The noise is drawn anew every `noise_hold` seconds.
    """

    def close(D: PolesAndZeros) -> list[Block]:
        filtered = with_filter(loop, D, cut.interactor)
        return [closed_loop(filtered, plant) for plant in plants]

    cut, fastest = cut_at_filter(loop, plants), fastest_pole(loop.controller.alpha)
    return optimal_filter(cut, close, demands, loop.effects, fastest, noise_hold)


def with_filter(loop: LinearLoop, D: PolesAndZeros, interactor: Interactor) -> LinearLoop:
    c = loop.controller
    G = repeat(realize(((D.rational,),)), c.B_m.shape[1])
    B_f = divide(G.A, G.B, G.C, interactor).B_bar
    return replace(loop, controller=replace(c, D=G, B_f=B_f))
