"""Convex–concave steps from a stable start, at one order after another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.candidate import Candidate, lowpass
from l1ctl.design.optimal_filter.limits import Limit
from l1ctl.design.optimal_filter.load_error import LoadError
from l1ctl.design.optimal_filter.program import Step, convex_step
from l1ctl.design.optimal_filter.response import LoopData, Response

NEARLY = 0.03  # an order is enough if its error is within this share of the least
MOST_ZEROS = 8
_STEPS, _SETTLED = 10, 0.004  # at each order, and the gain below which a step is the last
# Caution weighs the change that a step makes in the closed loop's denominator.
_CAUTION, _LITTLE_CAUTION = 0.1, 0.002
_START_PRICE, _LEAST_PRICE, _NEGLIGIBLE = 4.0, 2.0, 5e-4  # of an excess over a limit
_POLE_FLOOR = 0.3  # the least that a step may leave of Re Y at the edge of the poles' region
_NEW_RATES = np.array([0.4, 1.5, 6.0])  # for a new pole, as multiples of the slowest
_NEAR = 0.7  # the share of a limit from which a peak gets cones of its own
_MOST_PEAKS, _MOST_SPREADS = 16, 3
# The cost of exceeding a default, and a given demand, against that of the same share of error.
_PENALTIES = (100.0, 1000.0)


@dataclass(frozen=True)
class Point:
    """A filter with its figures on the grid."""

    response: Response
    error: float
    gauges: tuple[Array, ...]
    prices: Array  # for each limit, the share of error saved for each share that it is relaxed by

    @property
    def candidate(self) -> Candidate:
        return self.response.candidate

    @property
    def excess(self) -> Array:
        """The share by which each limit is exceeded."""
        return np.maximum([gauge.max() - 1 for gauge in self.gauges], 0)

    @property
    def discount(self) -> Array:
        """On the price of a large excess, so that it does not outweigh every other limit."""
        return 1 / np.maximum(self.excess, 1)

    def merit(self, prices: Array | float) -> float:
        return math.log(self.error) + float(np.sum(prices * self.excess))


class Search:
    def __init__(self, data: LoopData, limits: Sequence[Limit]) -> None:
        self.data, self.limits, self.load_error = data, limits, LoadError(data)
        self.targets = np.ones(len(limits))  # the share of each limit that the search may use
        self.penalties = np.array([_PENALTIES[limit.is_given] for limit in limits])

    def evaluate(self, response: Response) -> Point:
        pairs = zip(self.limits, self.targets, strict=True)
        gauges = tuple(limit.gauge(response.closed) / target for limit, target in pairs)
        return Point(response, self.load_error(response), gauges, 0 * self.targets)

    def start(self, unit_gain: bool, is_stable: Callable[[Candidate], bool]) -> Point | None:
        """The best plain low-pass filter that is stable on every plant, if there is one."""
        data, top = self.data, 0.6 * self.data.fastest
        low = 20 * data.frequencies[0]
        rates = np.geomspace(low, top, max(2, int(3 * math.log10(top / low))))
        gain, spacing = None if unit_gain else 0.3, 2.0 * max(data.lags, 1)
        filters = [lowpass(rate, min(spacing * rate, top), data.lags, gain) for rate in rates]
        anchor = next(filter(is_stable, filters), None)
        if anchor is None:
            return None
        known = Response(data, anchor)
        points = [self.evaluate(Response(data, candidate)) for candidate in filters]
        # The grid cannot follow the ratio to a barely stable anchor, so the exact loop has a say.
        return next(
            point
            for point in sorted(points, key=lambda point: point.merit(_START_PRICE))
            if point.response.is_as_stable_as(known) or is_stable(point.candidate)
        )

    def by_order(self, start: Point, most_order: int) -> list[Point]:
        """The best filter of each order, until two more poles gain next to nothing."""
        points = [self._improve(start)]
        while points[-1].candidate.order < most_order:
            points.append(self._improve(self._raised(points[-1])))
            if len(points) > 3 and _cost(points[-3]) - _cost(points[-1]) < NEARLY / 2:
                break
        return points

    def settle(self, point: Point) -> Point:
        """The last steps, which put the limits before the error."""
        return self._improve(point, feasible=True)

    def _improve(self, point: Point, feasible: bool = False) -> Point:
        """Take steps until one gains next to nothing, and the limits hold if `feasible`."""
        caution, seen = _CAUTION, point
        for _ in range(_STEPS):
            step = self._step(point, seen, caution)
            if step is None:
                caution *= 5
                continue
            least, most = _LEAST_PRICE * point.discount, self.penalties * point.discount
            price = np.clip((3.0 if feasible else 1.2) * step.prices, least, most)
            promised = float(price @ (point.excess - step.excess)) - step.cost
            point, before = replace(point, prices=step.prices), point.merit(price)
            trials = []
            for share in (1.0, 0.5, 0.2):
                if trial := self._trial(point, share * step.x):
                    trials.append(trial)
                    if trial.merit(price) < before:
                        point = replace(trial, prices=step.prices)
                        break
            gained, seen = before - point.merit(price), trials[0] if trials else point
            is_good = share == 1 and gained > 0.6 * promised
            is_held_back = is_good and caution > _LITTLE_CAUTION and gained > _SETTLED / 10
            is_outside = feasible and point.excess.max() > _NEGLIGIBLE
            if max(promised, gained) < _SETTLED and not (is_held_back or is_outside):
                break
            if is_good:
                caution /= 5 if gained > 0.9 * promised else 2.5
            elif share < 1:
                caution *= 3 if gained else 8
        return point

    def _trial(self, point: Point, x: Array) -> Point | None:
        response = Response(self.data, point.candidate.moved(x).confined(self.data.fastest))
        return self.evaluate(response) if response.is_as_stable_as(point.response) else None

    def _step(self, point: Point, seen: Point, caution: float) -> Step | None:
        """The cones stand at the gauges' peaks, and at those of `seen`, the last trial."""
        response, groups = point.response, []
        for k, limit in enumerate(self.limits):
            places = [_peaks(point.gauges[k]), _peaks(seen.gauges[k]), _samples(point.gauges[k])]
            cones = limit.cones(response, np.unique(np.vstack(places), axis=0))
            cones[:, 1:] /= self.targets[k]
            groups.append(cones)
        g, R = self.load_error.model(response)
        # The model errs in proportion to the change in the denominator, so that change has a cost.
        change = response.slopes.denominator[:, ::3].reshape(-1, len(g))
        change = change * math.sqrt(3 * caution / len(change))
        R = np.vstack([math.sqrt(min(1.0, max(0.1, caution))) * R, change.real, change.imag])
        edge = point.candidate.slopes(point.candidate.boundary(self.data.fastest))[1].real
        floors = np.column_stack([np.full(len(edge), 1 - _POLE_FLOOR), edge])
        floors = np.vstack([floors, point.candidate.roll_off(self.data.fastest)])
        return convex_step(g, R, groups, self.penalties * point.discount, floors)

    def _raised(self, point: Point) -> Point:
        """The same filter with one more pole and zero, placed where they promise the most."""
        slowest, best, raised = abs(point.candidate.poles).min(), math.inf, point
        for rate in np.unique(np.minimum(slowest * _NEW_RATES, self.data.fastest / 2)):
            trial = replace(point, response=Response(self.data, point.candidate.raised(rate)))
            step = self._step(trial, trial, _CAUTION)
            cost = (
                step.cost + float(self.penalties * point.discount @ step.excess)
                if step
                else math.inf
            )
            if cost <= best:
                best, raised = cost, trial
        return raised


def lowest_order(points: Sequence[Point]) -> Point:
    """The first that comes nearly up to the best."""
    least = min(map(_cost, points))
    return next(point for point in points if _cost(point) <= least + NEARLY)


def _cost(point: Point) -> float:
    """About the logarithm of the error, once any excess is paid for."""
    return point.merit(point.prices)


def _peaks(gauge: Array) -> np.ndarray:
    """The places of the highest local maxima over frequency, and of their neighbours."""
    padded = np.concatenate([0 * gauge[:, :1], gauge, 0 * gauge[:, :1]], axis=1)
    is_peak = (gauge >= padded[:, :-2]) & (gauge > padded[:, 2:]) & (gauge >= _NEAR)
    most = _MOST_PEAKS if gauge.shape[1] > 1 else _MOST_SPREADS
    places = np.argwhere(is_peak)[np.argsort(-gauge[is_peak], kind="stable")[:most]]
    near = (places[:, None] + np.outer([-1, 0, 1], [0, 1, 0])).reshape(-1, 3)
    return near[(near[:, 1] >= 0) & (near[:, 1] < gauge.shape[1])]


def _samples(gauge: Array) -> np.ndarray:
    """The worst plant and branch at some frequencies: more of them where the limit is near."""
    flat = gauge.swapaxes(0, 1).reshape(gauge.shape[1], -1)
    points = np.arange(len(flat))
    points = points[points % np.where(flat.max(axis=1) > _NEAR, 2, 8) == 0]
    plants, branches = np.divmod(flat[points].argmax(axis=1), gauge.shape[2])
    return np.column_stack([plants, points, branches])
