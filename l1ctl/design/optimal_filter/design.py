"""From a cut loop and demands to a filter that is checked on the exact loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.candidate import Candidate
from l1ctl.design.optimal_filter.cut import FilterCut
from l1ctl.design.optimal_filter.demands import Demands, limits_of
from l1ctl.design.optimal_filter.limits import Limit
from l1ctl.design.optimal_filter.response import LoopData
from l1ctl.design.optimal_filter.result import (
    Binding,
    DemandUse,
    OptimalFilter,
    PolesAndZeros,
    poles_and_zeros,
)
from l1ctl.design.optimal_filter.search import MOST_ZEROS, Point, Search, lowest_order
from l1ctl.errors import DesignError
from l1ctl.lti.frequency import spectrum
from l1ctl.lti.network import Block
from l1ctl.spec.model import Effects

Closer = Callable[[PolesAndZeros], Sequence[Block]]

_DIGITS, _ROUNDS = 5, 4
_SPARE = 0.003  # of each limit, for peaks between the grid's points and for rounding
_OUT_OF_REACH = 0.02  # an excess on the grid that a tighter limit cannot cure
# A note relaxes a demand by this share, or by less where its price is steep and cannot hold so far.
_RELAXED, _STEEP = 0.1, 3.0
DEMAND_KEYS = {
    "sensitivity": "filter.max_sensitivity",
    "complementary_sensitivity": "filter.max_sensitivity",
    "noise_gain": "filter.max_noise_gain",
    "noise": "filter.max_noise",
}


class _Checked(NamedTuple):
    point: Point
    D: PolesAndZeros
    shares: Array  # of each limit, that the exact loop uses
    figures: dict[str, float]


def optimal_filter(
    cut: FilterCut,
    close: Closer,
    demands: Demands,
    hardware: Effects,
    fastest: float,
    noise_hold: float,
) -> OptimalFilter:
    """The filter of low order with the least ∫|y| after a step of load, within the demands.

    `close` gives the exact `closed_loop` of each plant with a filter in place. No pole of C(s) is
    faster than `fastest`. The sensors' noise is drawn anew every `noise_hold` seconds. Raises a
    DesignError that names the demand to relax, where no filter is found that meets those given.
    """
    data = LoopData(cut, fastest)
    least_order = data.lags + 1
    if demands.order is not None and demands.order < least_order:
        raise DesignError(
            f"filter.order is {demands.order}, but the plant's relative degree calls for at least "
            f"{least_order} pole{'s' * (least_order > 1)}. Raise it, or leave it out."
        )
    search = Search(data, limits_of(demands, hardware, noise_hold, cut, data))
    search.targets -= _SPARE

    def is_stable(candidate: Candidate) -> bool:
        return are_stable(close(poles_and_zeros(candidate, cut.omega_hat, 12)), data)

    start = search.start(not _integrates(data), is_stable)
    if start is None:
        raise DesignError(
            "no low-pass filter is stable over all of uncertainty.omega_range and "
            "parameter_ranges, so the design has nowhere to start. Narrow those ranges, or choose "
            "a baseline that holds every plant in them."
        )
    most_order = min(least_order + MOST_ZEROS, demands.order or least_order + MOST_ZEROS)
    points = search.by_order(start, most_order)
    while points:
        point = lowest_order(points)
        if checked := _checked(search, point, close, cut.omega_hat):
            return _result(checked, search.limits, demands)
        # A pole has crossed the axis between two of the grid's points. A lower order came before.
        points = [one for one in points if one.candidate.order < point.candidate.order]
    raise DesignError(
        "every designed filter is unstable on the exact loop, which may have a resonance too "
        "narrow to follow. Give the plant's modes their damping, or give filter.D."
    )


def _result(checked: _Checked, limits: Sequence[Limit], demands: Demands) -> OptimalFilter:
    point, D, shares, figures = checked
    uses = tuple(map(DemandUse.of, limits, shares.tolist(), point.prices.tolist()))
    missed = [k for k in np.argsort(-point.prices, kind="stable") if shares[k] > 1]
    nearest = " and ".join(limits[k].describe(shares[k]) for k in missed)
    if given := [limits[k] for k in missed if limits[k].is_given and demands.is_firm]:
        more = ", raise filter.order" if demands.order == D.order else ""
        key = DEMAND_KEYS.get(given[0].name, "the demand")
        raise DesignError(
            f"no filter was found that meets the demands; the nearest has {nearest}. Relax "
            f"{key}, which asks for {given[0].describe()}{more}, or narrow the ranges under "
            "uncertainty."
        )
    binding = None if missed else _binding(limits, point.prices)
    note = "No demand binds: the filter's order and the speed of its poles set the error."
    if missed:
        wanted = " and ".join(limits[k].describe() for k in missed)
        note = f"No filter was found with {wanted}. This one has {nearest}."
    elif binding:
        note = (
            f"The demand for {uses[point.prices.argmax()].wanted} binds most. With "
            f"{binding.relaxed}, the error under a load would fall by about {binding.saving:.0%}."
        )
    return OptimalFilter(D, point.error, figures, uses, binding, note)


def _checked(search: Search, point: Point, close: Closer, omega_hat: float) -> _Checked | None:
    """Settle inside the limits, and tighten any that the exact loop exceeds. None if unstable."""
    for _ in range(_ROUNDS):
        point = search.settle(point)
        D = poles_and_zeros(point.candidate, omega_hat, _DIGITS)
        loops = close(D)
        if not are_stable(loops, search.data):
            return None
        measured = [limit.measure(loops) for limit in search.limits]
        shares = np.array([share for share, _ in measured])
        within_reach = (shares > 1) & (point.excess < _OUT_OF_REACH)
        if not within_reach.any():
            break
        on_grid = np.array([gauge.max() for gauge in point.gauges]) * search.targets
        tighter = np.minimum(search.targets, (1 - _SPARE) * on_grid / shares)
        search.targets = np.where(within_reach, tighter, search.targets)
        point = replace(search.evaluate(point.response), prices=point.prices)
    figures = {name: float(value) for _, some in measured for name, value in some.items()}
    return _Checked(point, D, shares, figures)


def are_stable(loops: Sequence[Block], data: LoopData) -> bool:
    return all(spectrum(loop.system, data.sample_time).stable for loop in loops)


def _integrates(data: LoopData) -> bool:
    """Whether the baseline by itself takes y back to zero after a step of load, on every plant."""
    if not all(form.stable for form in data.spectra):
        return False
    judged = slice(data.read.shape[2], data.read.shape[2] + data.y.stop)
    steady = max(abs(form(np.zeros(1))[0, judged, data.load]).max() for form in data.spectra)
    return bool(steady <= 1e-6 * abs(data.baseline[..., data.y, data.load]).max())


def _binding(limits: Sequence[Limit], prices: Array) -> Binding | None:
    k = int(prices.argmax())
    relaxed = 1 + _RELAXED / max(1.0, prices[k] / _STEEP)
    saving = float(1 - relaxed ** -prices[k])
    return Binding(limits[k].name, limits[k].describe(relaxed), saving) if saving >= 0.005 else None
